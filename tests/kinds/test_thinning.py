"""`fit` keeps only stretches of a very large file."""

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.formats.tables import decoding, thinning
from tests.plant import SENSORS, check, melted, pump, read, write

ROWS = 12_000
KEPT = 3000


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(thinning, "MOST_CELLS", 5 * KEPT)
    monkeypatch.setattr(thinning, "_FEWEST_ROWS", 200)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 2**15)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_stretches_are_the_files_own_rows_from_all_through_it(tmp_path, direction):
    log = pump(rows=ROWS)[::direction]
    samples, warned = read(write(tmp_path / "log.csv", log), may_thin=True)
    check(samples, log.iloc[samples.ids])
    assert 0.9 * KEPT < len(samples) <= KEPT and not warned
    assert samples.ids[[0, -1]].tolist() == [0, ROWS - 1]
    assert np.diff(samples.ids).max() < ROWS / 6

    series = samples.preprocessing.inputs(samples)
    steps = np.diff(samples.times[series.order]) / np.timedelta64(1, "m")
    assert (steps > 0).all()
    np.testing.assert_array_equal(series.is_first[1:], steps > 1)


def test_rows_without_times_start_afresh_in_each_stretch(tmp_path):
    path = write(tmp_path / "log.csv", pump(rows=ROWS)[SENSORS])
    samples, _ = read(path, may_thin=True, kind="log")
    is_first = samples.preprocessing.inputs(samples).is_first
    assert is_first.sum() > 10
    np.testing.assert_array_equal(is_first[1:], np.diff(samples.ids) > 1)


def test_a_folder_of_tables_keeps_its_labels_and_leaves_out_its_counter(tmp_path):
    table = pump(rows=ROWS)[SENSORS].assign(count=np.arange(ROWS), label=np.arange(ROWS) % 7 // 6)
    for day in range(12):
        write(tmp_path / f"{day}.csv", table[1000 * day : 1000 * (day + 1)])
    samples, _ = read(tmp_path, may_thin=True)
    places = [name.split(".csv:") for name in samples.ids]
    chosen = table.iloc[[1000 * int(day) + int(row) for day, row in places]]
    assert len(samples) < KEPT and len({day for day, _ in places}) > 8
    check(samples, chosen)
    np.testing.assert_array_equal(samples.labels, chosen.label)


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        (lambda log: melted(log, by_tag=True), {}),
        (lambda log: log.sample(frac=1, random_state=0), {}),
        (lambda log: log.assign(pump=np.arange(ROWS) // 100), {"unit": "pump"}),
    ],
    ids=["long", "shuffled", "fleet"],
)
def test_rows_that_belong_with_others_far_away_are_all_kept(tmp_path, change, flags):
    samples, _ = read(write(tmp_path / "log.csv", change(pump(rows=ROWS))), may_thin=True, **flags)
    assert len(samples) == ROWS


@pytest.mark.slow
def test_the_stretches_teach_what_the_whole_history_does(tmp_path, jaxad_command):
    path = write(tmp_path / "log.csv", pump(rows=ROWS))
    later = pump(seed=1, rows=4000, start="2024-04-01")
    later.loc[3000:3100, "flow"] += 12  # within its range
    for name, flags in {"thinned": [], "whole": ["--all-rows"]}.items():
        ran = jaxad_command("fit", path, "--out", tmp_path / name, "--probes=0", *flags)
        assert ("Kept" in ran.err) == (name == "thinned")
        assert "which is 2 a week at this log's pace" in ran.err
        model = jaxad.load(tmp_path / name)
        assert (model.record.history.item() == ROWS) == (name == "whole")
        (event,) = model.events(later).itertuples()
        assert event.causes.startswith("flow")
        assert pd.Timedelta(0) <= event.start - later.time[3000] < pd.Timedelta(minutes=20)
