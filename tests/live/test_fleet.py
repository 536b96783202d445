"""A simulated fleet whose machines explain one another: in files, in arrays and in streams."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.kinds import Request
from jaxad.live import gathering
from tests.fleet import simulate_panels

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.DataWarning")]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("panels") / "model"
    history = simulate_panels().drop(columns=["sun", "total"])
    with warnings.catch_warnings(action="ignore"):
        jaxad.save(jaxad.fit(history, request=Request(unit="panel"), probes=0), path)
    return jaxad.load(path)


@pytest.fixture(scope="module")
def later():
    """Clouds dim the whole fleet from its row 100, and P1 alone loses a fifth from its row 200."""
    rows = simulate_panels(300, seed=1, start="2025-05-06")
    step = rows.index // 5
    rows["power"] *= np.interp(step, [100, 130], [1, 0.7])
    rows.loc[(rows.panel == "P1") & (step >= 200), "power"] *= 0.8
    return rows.drop(columns=["sun", "total"])


def as_csv(rows, header=True):
    return rows.to_csv(index=False, header=header).encode()


def test_only_the_faulty_machine_alarms_and_siblings_are_never_blamed(model, later):
    assert model.columns == ["power", "hum"]
    is_alarm = model.predict(later)["decision"] == "anomaly"
    is_faulty = (later.panel == "P1") & (later.index >= 1000)
    assert is_alarm[is_faulty].mean() > 0.9
    assert is_alarm[~is_faulty].mean() < 0.02
    worst = model.events(later).sort_values("severity").iloc[-1]
    assert worst.unit == "P1"
    assert worst.causes.startswith("power") and "(low)" in worst.causes


def test_a_machine_without_its_siblings_stays_quiet(model):
    rows = simulate_panels(600, seed=2).query("panel == 'P2'")
    table = model.predict(rows)
    assert (table["decision"] == "anomaly").mean() < 0.02
    values = rows[model.columns].to_numpy()
    reading = model.read(values, rows.time, unit="P2")
    np.testing.assert_allclose(reading.score, table["score"], rtol=2e-3)
    assert reading.parts.shape == reading.expected.shape == values.shape


@pytest.mark.parametrize("size", [150, 2**20])
def test_watch_agrees_with_a_file(model, later, watched, size):
    rows = later[900:1150].drop(index=[950, 1003]).reset_index(drop=True)
    watched(model, as_csv(rows), size).check_against(model, rows)


def test_watch_agrees_on_a_file_that_is_sorted_by_machine(model, later, watched):
    rows = later.sort_values(["panel", "time"], ignore_index=True)
    watched(model, as_csv(rows), 3000).check_against(model, rows)


def test_rows_wait_for_a_late_sibling_but_not_for_ever(model, later, tmp_path, monkeypatch):
    def count_lines():
        turns = itertools.count()
        lines = jaxad.watch(
            model, path, state=tmp_path / "state", samples=True, until=lambda: next(turns) > 5
        )
        return sum("id" in line for line in lines)

    path = tmp_path / "log.csv"
    path.write_bytes(as_csv(later[:23]))
    monkeypatch.setattr(gathering, "WAIT_SECONDS", np.inf)
    assert count_lines() == 20
    monkeypatch.setattr(gathering, "WAIT_SECONDS", 0)
    assert count_lines() == 3


def test_no_row_is_lost_over_restarts(model, later, tmp_path, watched, monkeypatch):
    monkeypatch.setattr(gathering, "WAIT_SECONDS", np.inf)
    rows = later[900:1150].reset_index(drop=True)
    path = tmp_path / "log.csv"
    lines = None
    for stop in (2, 103, 164):
        path.write_bytes(as_csv(rows[:stop]))
        turns = itertools.count()
        options = {"once": False, "until": lambda turns=turns: next(turns) > 3}
        lines = watched(model, path, then=lines, state=tmp_path / "state", **options)
    path.write_bytes(as_csv(rows))
    lines = watched(model, path, then=lines, state=tmp_path / "state")
    lines.ended(tmp_path / "state").check_against(model, rows)


def test_what_waits_is_bounded_while_a_machine_is_silent(model, monkeypatch):
    monkeypatch.setattr(gathering, "_MOST_HELD", 100)
    rows = simulate_panels(1000).query("panel != 'P0'")
    samples = jaxad.kinds.samples_of(rows, model.preprocessing)
    waiting = gathering.Gathering(model.preprocessing)
    ready = []
    sizes = []
    for start in range(0, len(samples), 40):
        waiting.add([samples[start : start + 40]])
        ready += waiting.take_ready(is_idle=False)
        sizes.append(len(str(waiting.to_dict())))
    assert max(sizes) < 1.1 * sizes[20]
    siblings = np.concatenate([chunk.siblings for chunk in [*ready, *waiting.take_all()]])
    np.testing.assert_array_equal(siblings, samples.siblings)


def test_an_update_keeps_the_siblings(model, later):
    updated = model.update(simulate_panels(200, seed=3, start="2025-05-07"), healthy=True)
    is_alarm = updated.predict(later)["decision"] == "anomaly"
    assert pd.unique(later.panel[is_alarm.groupby(later.panel).transform("mean") > 0.1]) == ["P1"]
