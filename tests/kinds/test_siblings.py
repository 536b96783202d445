"""What the other machines of a simulated fleet read, against a plain loop."""

import numpy as np
import pandas as pd
import pytest

from jaxad.data.formats.tables import decoding
from jaxad.kinds import Request, chunks_of, ordering, samples_of
from tests.fleet import simulate_panels

NO_WEATHER = Request(unit="panel", ignore=["sun"])
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


def explained(rows, request=NO_WEATHER):
    kind = samples_of(rows, request=request).preprocessing
    return [kind.names[feature] for feature in kind.siblings.features] if kind.siblings else []


def median_without_strays(levels):
    distances = np.abs(np.subtract(levels, np.median(levels)))
    return np.median(np.array(levels)[distances <= 5 * np.median(distances)])


@pytest.fixture(scope="module")
def kind():
    return samples_of(simulate_panels(300), request=NO_WEATHER).preprocessing


@pytest.fixture(scope="module")
def ragged():
    """With stamps that differ between machines, empty cells, and machines that fall silent."""
    rng = np.random.default_rng(1)
    rows = simulate_panels(80, seed=1)
    rows["time"] += pd.to_timedelta(rng.integers(0, 3, len(rows)) * 10, "s")
    rows.loc[rng.random(len(rows)) < 0.1, "power"] = np.nan
    is_silent = rows.panel.isin(["P1", "P2"]) & rows.index.isin(range(150, 250))
    return rows[~is_silent].sort_values("time", kind="stable")


def test_only_a_shared_sensor_that_nothing_else_explains_gets_siblings():
    rows = simulate_panels(300)
    assert explained(rows) == ["power"]
    assert explained(rows, Request(unit="panel", context=["sun"])) == []
    assert explained(rows[rows.panel < "P3"]) == []
    assert explained(rows.drop(columns="time")) == []
    strangers = [simulate_panels(300, 1, seed).assign(panel=f"P{seed}") for seed in range(5)]
    assert explained(pd.concat(strangers)) == []


def test_machines_that_report_in_turn_take_the_round_before(kind):
    rows = simulate_panels(300)
    rows["time"] += pd.to_timedelta(rows.index % 5, "s")
    samples = samples_of(rows, request=NO_WEATHER)
    assert not np.isnan(samples.siblings[5:]).any()
    assert (samples.preprocessing.siblings.patience, kind.siblings.patience) == (90, 30)


def test_a_rhythm_that_each_machine_shows_by_itself_needs_none():
    rows = simulate_panels(600)
    rows["time"] = rows.time[0] + 15 * (rows.time - rows.time[0])
    hours = rows.time.dt.hour + rows.time.dt.minute / 60
    rows["hum"] += 10 * np.sin(2 * np.pi * hours / 24)
    assert explained(rows) == ["power"]


def test_the_feature_is_the_median_of_the_others_latest_readings(kind, ragged):
    siblings = kind.siblings
    scales = {
        name: (centre, scale)
        for name, (centre,), (scale,) in zip(
            siblings.witnesses, siblings.centres, siblings.scales, strict=True
        )
    }
    read = list(ragged.dropna().itertuples())
    wanted = []
    for row in ragged.itertuples():
        levels = {
            other.panel: (other.power - scales[other.panel][0]) / scales[other.panel][1]
            for other in read
            if other.panel != row.panel and 0 <= (row.time - other.time).total_seconds() <= 30
        }
        wanted.append(median_without_strays(list(levels.values())) if len(levels) >= 3 else np.nan)
    assert 0.1 < np.isnan(wanted).mean() < 0.9
    series = kind.inputs(samples_of(ragged, kind))
    np.testing.assert_allclose(series.values[:, -1], wanted, atol=1e-5)
    assert kind.layout.context.tolist() == [len(kind.names)]


@pytest.mark.parametrize("order", [["time"], ["panel", "time"]])
def test_chunks_and_the_order_of_rows_change_nothing(kind, ragged, order, tmp_path, monkeypatch):
    whole = pd.Series(samples_of(ragged, kind).siblings[:, 0], ragged.index)
    rows = ragged.sort_values(order)
    rows.to_csv(tmp_path / "log.csv", index=False)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 4000)
    monkeypatch.setattr(ordering, "ROWS_AT_ONCE", 4)
    chunks = [chunk.siblings[:, 0] for chunk in chunks_of(tmp_path / "log.csv", kind)]
    assert len(chunks) > 4
    np.testing.assert_array_equal(np.concatenate(chunks), whole[rows.index])


def test_samples_that_were_read_without_the_model_get_its_siblings(kind):
    rows = simulate_panels(300, seed=2)
    alone = samples_of(rows, request=NO_WEATHER)
    np.testing.assert_array_equal(samples_of(alone, kind).siblings, samples_of(rows, kind).siblings)
