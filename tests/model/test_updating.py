"""Feedback: what `Model.update` learns, and what it must not."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning, InputError
from jaxad.data import Request

pytestmark = pytest.mark.slow

SHIFT = np.array([4.0, 0, 0])
STORED = sorted((Path(__file__).parents[1] / "store" / "fixtures").glob("v*/*"))


def log_of(values, day=0):
    start = pd.Timestamp("2026-01-01") + pd.Timedelta(days=day)
    times = pd.date_range(start, periods=len(values), freq="s")
    return pd.DataFrame(values, columns=list("abc")).assign(time=times)


def alarms(model, data):
    return (model.predict(data)["decision"] == "anomaly").to_numpy()


@pytest.fixture(scope="module")
def table_model():
    return jaxad.fit(np.random.default_rng(1).normal(size=(2000, 3)), method="mahalanobis")


@pytest.fixture(scope="module")
def log_model():
    return jaxad.fit(log_of(np.random.default_rng(1).normal(size=(2000, 3))))


def test_the_record_counts_the_healthy_alarms_of_the_model_as_it_was(table_model, rng):
    rows, labels = rng.normal(size=(500, 3)) + SHIFT, np.arange(500) % 5 == 0
    updated = table_model.update(rows, labels, force=True)  # as the faults are like the rest
    tracker, expected = updated.record.tracker, alarms(table_model, rows)[~labels]
    assert (tracker.healthy, tracker.false_alarms) == (400, expected.sum())
    assert f"{expected.mean():.2%} alarmed" in updated.thresholds.promise
    assert tracker.bound == 1 and "bound" not in updated.thresholds.promise
    assert table_model.record.tracker is None


def test_a_table_learns_the_mean_of_all_its_healthy_rows(table_model, rng):
    rows, labels = rng.normal(size=(600, 3)) + SHIFT, np.arange(600) < 100
    rows[labels] += 100
    old, count = np.asarray(table_model.state.scaler.mean), table_model.record.history[0]
    new = np.asarray(table_model.preprocessing.schema.centre(rows[~labels]))
    expected = (count * old + new.sum(0)) / (count + 500)
    found = table_model.update(rows, labels).state.scaler.mean
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_confirmed_new_normal_stops_alarming_and_a_fault_still_does(log_model, rng):
    model, later = log_model, log_of(rng.normal(size=(1000, 3)) + SHIFT, 30)
    assert alarms(model, later).mean() > 0.9
    for day in range(1, 5):
        model = model.update(log_of(rng.normal(size=(1000, 3)) + SHIFT, day), healthy=True)
    assert alarms(model, later).mean() < 0.02
    later.loc[500:, "b"] += 6
    assert alarms(model, later)[520:].mean() > 0.9


def test_what_is_marked_as_a_fault_is_not_learnt(log_model, rng):
    values, labels = rng.normal(size=(1000, 3)), np.arange(1000) >= 600
    first, second = (
        log_model.update(log_of(values + size * labels[:, None], 1), labels) for size in (5, 50)
    )
    jax.tree.map(np.testing.assert_array_equal, first.state["detector"], second.state["detector"])
    assert alarms(first, log_of(values + 5, 2)).mean() > 0.9


def test_the_size_is_bounded(table_model, rng):
    model, sizes = table_model, []
    for _ in range(6):
        model = model.update(rng.normal(size=(20_000, 3)), healthy=True)
        sizes.append(sum(np.asarray(x).nbytes for x in jax.tree.leaves((model, model.record))))
    assert sizes[-1] == sizes[-2] < 2**20


def test_one_units_feedback_leaves_the_others_normal_alone(rng):
    def fleet(day, shift=0):
        logs = [log_of(rng.normal(size=(1000, 3)) + shift, day).assign(pump=n) for n in "AB"]
        return pd.concat(logs, ignore_index=True)

    model = jaxad.fit(fleet(0), request=Request(unit="pump"))
    updated = model.update(fleet(1, SHIFT).query("pump == 'A'"), healthy=True)
    later = fleet(2, SHIFT)
    before, after = (m.predict(later)["score"].to_numpy() for m in (model, updated))
    np.testing.assert_allclose(after[1000:], before[1000:], rtol=1e-5)
    assert np.median(after[:1000]) < 0.5 * np.median(before[:1000])


class TestTheSameDataTwice:
    def test_it_changes_nothing(self, log_model, rng):
        data = log_of(rng.normal(size=(300, 3)), 1)
        once = log_model.update(data, healthy=True)
        with pytest.warns(DataWarning) as said:
            assert once.update(data) is once
        assert "left out 300 of 300" in str(said[0].message)

    def test_only_the_new_end_of_a_grown_log_counts(self, log_model, rng):
        data = log_of(rng.normal(size=(500, 3)), 1)
        with pytest.warns(DataWarning, match="left out 300 of 500"):
            grown = log_model.update(data[:300], healthy=True).update(data, healthy=True)
        assert grown.record.tracker.healthy == 500

    @pytest.mark.parametrize(("old", "new"), [(2000, 100), (50_000, 1000)])
    def test_only_what_follows_the_history_counts(self, old, new, rng):
        rows = rng.normal(size=(old + new, 3))
        model = jaxad.fit(rows[:old], method="mahalanobis")
        with pytest.warns(DataWarning, match="left out"):
            healthy = model.update(rows, healthy=True).record.tracker.healthy
        assert new - 20 <= healthy <= new + 0.02 * old  # the last run may have been held back

    def test_a_logs_history_is_known(self, log_model):
        history = log_of(np.random.default_rng(1).normal(size=(2000, 3)))
        with pytest.warns(DataWarning):
            assert log_model.update(history) is log_model

    def test_a_file_longer_than_the_record_counts_once(self, table_model, rng):
        rows = rng.normal(size=(100_000, 3))
        with pytest.warns(DataWarning, match="left out 90000 of"):
            table_model.update(rows[:90_000], healthy=True).update(rows)

    def test_coarse_readings_that_recur_by_chance_are_new(self, rng):
        first, second, third = rng.integers(0, 3, (3, 1000, 3)).astype(float)
        model = jaxad.fit(first, method="mahalanobis").update(second, healthy=True)
        model = model.update(third, healthy=True)
        assert model.record.tracker.healthy == 2000


class TestReviewedEvents:
    @pytest.fixture
    def day(self, rng):
        values = rng.normal(size=(1500, 3))
        values[300:400, 0] += 9
        values[900:1000, 1] += 9
        return log_of(values, 1)

    def test_they_equal_labels_on_their_rows(self, log_model, day):
        events = log_model.events(day)
        events["real"] = events["causes"].str.startswith("b") & (events["samples"] > 90)
        (real,) = events[events["real"]].itertuples()
        by_labels = log_model.update(day, day["time"].between(real.start, real.end).to_numpy())
        by_events = log_model.update(day, events=events)
        jax.tree.map(
            np.testing.assert_array_equal,
            *(model.known_faults[0].inputs for model in (by_labels, by_events)),
        )
        trackers = by_labels.record.tracker, by_events.record.tracker
        assert [tracker.healthy for tracker in trackers] == [1500 - real.samples, 900]

    def test_a_table_without_times_goes_by_ids(self, table_model, rng):
        events = pd.DataFrame({"start": [10, 50.0], "end": [19, 59.0], "Real": ["Yes", None]})
        updated = table_model.update(rng.normal(size=(100, 3)), events=events, healthy=True)
        assert updated.record.tracker.healthy == 90

    def test_a_spreadsheet_that_dropped_the_seconds_keeps_the_whole_fault_out(self, log_model, day):
        events = pd.DataFrame({"start": ["2026-01-02 00:15"], "end": ["2026-01-02 00:16"]})
        updated = log_model.update(day, events=events.assign(real=1), healthy=True)
        assert updated.record.tracker.healthy == 1380

    @pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
    def test_a_quiet_week_has_nothing_to_mark(self, log_model, day, tmp_path, encoding):
        review = tmp_path / "review.csv"
        review.write_text("unit,start,end,samples,peak_score,causes\n", encoding)
        assert log_model.update(day, events=review, healthy=True).record.tracker.healthy == 1500
        review.write_bytes(b"")
        with pytest.raises(InputError):
            log_model.update(day, events=review)

    @pytest.mark.parametrize(
        ("change", "cause"),
        [
            ({}, "no column 'real'"),
            ({"real": "maybe"}, "expected 1, 0 or nothing"),
            ({"real": 1, "start": "2025-01-01 10:00", "end": "2025-01-01 11:00"}, "no sample"),
        ],
    )
    def test_a_doubtful_review_is_refused(self, log_model, day, change, cause):
        with pytest.raises(InputError, match=cause):
            log_model.update(day, events=log_model.events(day).assign(**change))


def test_a_new_target_starts_a_new_count(table_model, rng):
    first, second = rng.normal(size=(2, 3000, 3))
    model = table_model.update(first).update(second, healthy=True, alpha=0.1)
    assert (model.record.tracker.alpha, model.record.tracker.healthy) == (0.1, 3000)
    assert 0.03 < alarms(model, rng.normal(size=(5000, 3))).mean() < 0.1
    with pytest.raises(InputError, match="alpha"):
        model.update(first, alpha=1.0)


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_model_of_any_kind_takes_feedback_and_saves(folder, tmp_path, rng):
    model, given = jaxad.load(folder), np.load(folder / "expected.npz")
    is_reading = ~np.isin(given["arr_0"], (0, 1))  # and not a category's code
    data = given["arr_0"] + 3 * rng.normal(size=given["arr_0"].shape) * is_reading
    if model.preprocessing.name == "frames":
        data = jaxad.features.Video.of(data, given.get("arr_1"))
    elif data.ndim == 3:
        data = jaxad.features.Clips.of(list(data), model.preprocessing.context)
    jaxad.save(
        updated := model.update(data, healthy=True, force=True, probes=1), tmp_path / "model"
    )
    loaded = jaxad.load(tmp_path / "model")
    earlier = model.record and model.record.tracker
    assert loaded.record.tracker.healthy == len(data) + (earlier.healthy if earlier else 0)
    assert loaded.thresholds == updated.thresholds and loaded.thresholds.rule == "tracking"
    np.testing.assert_allclose(loaded.score_all(data), updated.score_all(data), rtol=1e-5)
