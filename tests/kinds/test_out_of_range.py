"""Readings beyond a sensor's range in a simulated log: no number to learn from, and yet no gap."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning, InputError
from jaxad.core.samples import Samples
from jaxad.data import Dialect
from jaxad.events.causes import MOVEMENTS, vote
from jaxad.events.table import EventTable
from jaxad.kinds import Request, samples_of
from jaxad.kinds.views import Comparison

ABOVE = ["OVER", "Over Range", "OverRange", "OVF", "OL", "burnout", "+OVER", "++++", "inf", "+INF"]
BELOW = ["UNDER", "under range", "-OVER", "Underflow", "-inf"]
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


def simulate(rows=200, sensors=("heat", "flow"), **cells):
    """With the last `cells` of some columns replaced."""
    rng = np.random.default_rng(rows)
    log = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=rows, freq="min")})
    for name in sensors:
        last = cells.get(name, [])
        log[name] = [*rng.normal(60, 1, rows - len(last)), *last]
    return log


def scored_values(kind, samples):
    ((batch, count),) = kind.inputs(samples).batches()
    return batch.values[:count]


def test_each_mark_is_an_infinity_in_files_frames_and_streams(tmp_path):
    kind = samples_of(simulate()).preprocessing
    marks = [*ABOVE, *BELOW, "Bad", None]
    wanted = [np.inf] * len(ABOVE) + [-np.inf] * len(BELOW) + [np.nan] * 2
    rows = simulate(heat=marks)
    rows.to_csv(tmp_path / "new.csv", index=False)
    for data in (rows, tmp_path / "new.csv"):
        with pytest.warns(DataWarning, match="15 cell.* beyond their sensor's range.* in heat"):
            samples = samples_of(data, kind)
        assert np.isnan(samples.data[-len(marks) :, 0]).all()
        np.testing.assert_array_equal(scored_values(kind, samples)[-len(marks) :, 0], wanted)
        assert not np.isinf(kind.inputs(samples).as_batch().values).any()
    prepared = kind.prepare(rows, None, None, True)
    np.testing.assert_array_equal(prepared.values[-len(marks) :, 0], wanted)


def test_chunks_with_and_without_marks_are_joined():
    kind = samples_of(simulate()).preprocessing
    chunks = [samples_of(simulate(20, heat=last), kind) for last in ([], ["UNDER"], [])]
    assert np.argwhere(Samples.joined(chunks).out_of_range == -1).tolist() == [[39, 0]]


@pytest.mark.parametrize("mark", ["OVER", np.inf])
def test_a_history_may_hold_them_and_they_still_count_later(mark):
    samples = samples_of(simulate(sensors=["heat"], heat=[mark] * 5))
    kind = samples.preprocessing
    assert kind.schema.used[0].spelling.span[1] < 70
    assert len(samples.within_range().without_blanks()) == 195
    later = samples_of(simulate(20, ["heat"], heat=[mark, "Bad"]), kind)
    assert later.is_blank[-2:].tolist() == kind.inputs(later).is_blank[-2:].tolist() == [0, 1]


@pytest.mark.parametrize("mark", ["OVER", "inf"])
def test_the_user_can_call_a_mark_missing(mark):
    kind = samples_of(simulate(), request=Request(dialect=Dialect(missing=[mark]))).preprocessing
    assert samples_of(simulate(heat=[mark]), kind).out_of_range is None


def test_context_beyond_its_range_is_only_unknown():
    kind = samples_of(simulate(), request=Request(context=["heat"])).preprocessing
    assert np.isnan(scored_values(kind, samples_of(simulate(heat=["OVER"]), kind))[-1, 0])


def test_a_table_still_refuses_an_infinity():
    with pytest.raises(InputError, match="expected a finite number"):
        samples_of(simulate(heat=[np.inf]).drop(columns="time"))


def test_a_slow_sensor_is_not_missing_between_its_readings():
    seen = np.where(np.arange(40) % 10, np.nan, 5.0)
    votes = vote(Comparison(seen, np.zeros(40), 1.0, patience=9), np.arange(40))
    assert MOVEMENTS[votes.argmax()] == "high"
    assert not votes[MOVEMENTS.index("missing")]


@pytest.fixture(scope="module")
def model():
    with warnings.catch_warnings(action="ignore"):
        return jaxad.fit(simulate(600, ["heat"]), probes=0)


@pytest.mark.slow
def test_a_lone_sensor_over_its_range_is_scored(model):
    rows = simulate(40, ["heat"], heat=["OVER", "inf", "Bad"])
    lines = jaxad.watch(model, io.BytesIO(rows.to_csv(index=False).encode()), samples=True)
    streamed = np.array([line["score"] for line in lines if "id" in line], float)
    for scores in (model.predict(rows)["score"], model.score(rows), streamed):
        assert np.isfinite(np.asarray(scores)[-3:]).tolist() == [True, True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mark", "words"), [("OVER", "over range"), ("-inf", "under range"), (None, "missing")]
)
def test_an_event_says_what_became_of_the_sensor(model, mark, words):
    samples = samples_of(
        simulate(300, ["heat"], heat=[70.0] * 5 + [mark] * 95), model.preprocessing
    )
    is_alarm = np.arange(300) >= 200
    events = EventTable(model)
    for rows in np.split(np.arange(300), [203, 250]):
        scores = np.where(is_alarm[rows], 50.0, 0)
        events.add(samples[rows], scores, is_alarm[rows], scores[is_alarm[rows], None])
    assert events.to_frame()["causes"].tolist() == [f"heat 100% ({words})"]
