"""Refining a log keeps its ways of running, and removes what `fit --refine` does."""

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.datasets.logs import read_machine
from jaxad.data.simulated.habits import simulate_habit
from jaxad.detectors.logs.forward_folds import ForwardFolds
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.modes import find_split
from jaxad.kinds import Request

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.core.errors.DataWarning")


def kept(history, **arguments):
    return jaxad.refine(history, **arguments).refinement.keep


def across_a_stop(history):
    stop = np.flatnonzero(np.diff(history["flow"] > 0))[4]
    return (history.index >= stop - 100) & (history.index < stop + 300)


def test_a_fault_that_a_stop_cuts_in_two_is_no_mode(rng):
    time = np.arange(3000)
    is_running = time % 400 < 340
    rows = is_running[:, None] + 0.02 * rng.normal(size=(3000, 3))
    rows[1000:1400, 0] += 2 * is_running[1000:1400]
    np.testing.assert_array_equal(find_split(Layout((False,) * 3, False), rows), is_running)


def test_two_stops_are_a_mode_beside_a_sensor_that_alternates(rng):
    time = np.arange(3000)
    is_running = ~(((time >= 410) & (time < 590)) | ((time >= 1810) & (time < 1990)))
    rows = np.column_stack([is_running, time // 200 % 2]) + rng.normal(size=(3000, 2)) * [0.01, 0.1]
    rows[:, 1] = np.where(is_running, time // 20 % 2, rows[:, 1].round()) + 0.02 * rows[:, 1]
    np.testing.assert_array_equal(find_split(Layout((False,) * 2, False), rows), is_running)


@slow
def test_every_stop_is_kept_and_a_fault_across_one_is_removed():
    history, _ = simulate_habit("stops", 0)
    is_running = history["flow"] > 0
    keep = kept(history)
    assert keep[is_running].mean() > 0.95 and keep[~is_running].mean() > 0.95

    is_fault = across_a_stop(history) & is_running
    keep = kept(history.assign(pressure=history["pressure"] + 1.0 * is_fault))
    assert keep[is_fault].mean() < 0.05 and keep[~across_a_stop(history)].mean() > 0.95


@slow
def test_refine_and_fit_remove_the_same_rows_of_a_shuffled_fleet(monkeypatch, rng):
    machines = [
        simulate_habit("stops", seed)[0].assign(pump=name) for seed, name in enumerate("ab")
    ]
    machines[1].loc[1000:1299, "current"] += 4
    machines[0].loc[2000:2004, "flow":"temperature"] = np.nan
    fleet = pd.concat(machines).sample(frac=1, random_state=0)
    request = Request(unit="pump")
    refined = jaxad.refine(fleet, request=request)
    keep = refined.refinement.keep
    is_fault = (fleet["pump"] == "b") & (fleet.index >= 1000) & (fleet.index < 1300)
    assert keep[is_fault].mean() < 0.05 and keep[fleet["pump"] == "a"].mean() > 0.97
    assert refined.summary().count(" of b to ") == 1

    def record(self, key, training, target):
        np.testing.assert_array_equal(training.is_normal, keep[fleet["flow"].notna()])
        raise KeyboardInterrupt

    monkeypatch.setattr(ForwardFolds, "__call__", record)
    with pytest.raises(KeyboardInterrupt):
        jaxad.fit(fleet, method="linear", refine=True, request=request)


@slow
def test_a_spike_that_is_a_habit_is_kept_and_a_lone_one_is_removed():
    history, _ = simulate_habit("steady", 0)
    history.loc[100::300, "flow"] += 60
    history.loc[1234, "pressure"] += 30
    keep = kept(history)
    assert keep[100::300].all() and not keep[1234] and keep.mean() > 0.97


@slow
@pytest.mark.parametrize("member", ["pca", "linear"])
def test_another_member_finds_a_short_period_too(member):
    history = simulate_habit("steady", 0)[0][:1000].copy()
    history.loc[400:499, "pressure"] += 1
    keep = kept(history, method=member)
    assert not keep[400:500].any() and keep[:350].all() and keep[600:].all()


@slow
@pytest.mark.parametrize("fault", ["step", "noise"])
def test_the_rows_in_which_a_fault_only_echoes_are_kept(fault, rng):
    history, _ = simulate_habit("steady", 0)
    history.loc[1000:1299, "pressure"] += 3 if fault == "step" else rng.normal(0, 3, 300)
    keep = kept(history)
    assert not keep[1000:1300].any() and keep[1316:].all()


@slow
def test_a_change_that_lasts_to_the_end_is_how_the_machine_runs_now():
    history, _ = simulate_habit("steady", 0)
    history.loc[2500:, "pressure"] += 1
    with pytest.warns(jaxad.DataWarning, match=r"last 5\d\d rows are unlike the rest"):
        assert kept(history)[2520:].all()


@slow
def test_a_pause_at_the_end_is_no_recovery_but_a_longer_calm_is():
    history, _ = simulate_habit("steady", 0)
    history.loc[2600:2989, "pressure"] += 1
    with pytest.warns(jaxad.DataWarning, match="rows are unlike the rest"):
        assert kept(history)[2620:].all()
    history.loc[2850:2989, "pressure"] -= 1
    assert not kept(history)[2600:2850].any()


@slow
def test_the_command_names_the_machine_that_would_lose_too_much(jaxad_command, tmp_path):
    machines = [simulate_habit("steady", 0)[0].assign(pump=name) for name in ("north", "south")]
    machines[1].loc[900:2000, "pressure"] += 3
    pd.concat(machines).to_csv(path := tmp_path / "fleet.csv", index=False)
    for job in ("refine",), ("fit", "--refine"):
        outcome = jaxad_command(*job, path, "--unit=pump", "--out", tmp_path / "out")
        assert outcome.refused("% of south", "stops at a third") and not (tmp_path / "out").exists()


@slow
def test_real_inverters_keep_their_daylight(real_data):
    solar = read_machine(real_data / "machines" / "solar" / "1" / "history.csv.gz", "solar")
    units = solar.history[solar.unit]
    history = solar.history[units.isin(units.unique()[:3])]
    keep = kept(history, request=Request(unit=solar.unit, context=solar.context))
    is_day = history["IRRADIATION"] > 0
    assert keep[is_day].mean() > 0.95 and keep[~is_day].mean() > 0.95
