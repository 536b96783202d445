"""The default for logs, with no flag, on simulated machines with the habits of real ones."""

import functools
import re

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core import progress
from jaxad.data.simulated.habits import FAULT, HABITS, HISTORY, simulate_habit
from jaxad.kinds import Request, samples_of
from jaxad.model.running import run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.core.errors.DataWarning")]

START = FAULT.start - HISTORY
STOP = FAULT.stop - HISTORY
# The sensor that is blamed first, and the share of the fault's rows in which it is wrong.
FAULTS = {
    "steady": ("pressure", 0.8),
    "noisy": ("tag3", 0.8),
    "stops": ("pressure", 0.8),
    "loads": ("pressure", 0.8),
    "curve": ("", 0.8),  # of two sensors, either may be the wrong one
    "cycle": ("force", 0.3),
    "cycle_and_stops": ("force", 0.3),
    "uneven_cycle": ("force", 0.3),
    "stall": ("", 0.8),
    "shape": ("level", 0.3),
    "counter": ("energy", 0.8),
    "angles": ("nacelle", 0.8),
    "on_change": ("tank", 0.8),
    "power_on": ("temperature", 0.8),
    "earlier_fault": ("pressure", 0.8),
    "gross": ("leak", 0.8),
    "wide": ("tag17", 0.8),
}


@functools.cache
def fitted(name):
    history, new = simulate_habit(name, 0)
    return jaxad.fit(history, probes=0), new.drop(columns="label")


def alarms(model, rows):
    return (model.predict(rows)["decision"] == "anomaly").to_numpy()


@pytest.mark.parametrize("name", HABITS)
def test_the_habit_is_quiet_and_the_fault_is_one_event_that_ends(name):
    model, new = fitted(name)
    sensor, share = FAULTS[name]
    is_alarm = alarms(model, new)
    assert is_alarm[:START].mean() < 0.02
    assert is_alarm[START:STOP].mean() > share
    assert is_alarm[STOP + 70 :].mean() < 0.05
    (causes,) = model.events(new)["causes"]
    assert causes.startswith(sensor)


@pytest.mark.parametrize("name", ["cycle_and_stops", "counter", "shape"])
def test_a_saved_model_scores_any_chunks_as_it_did_the_whole(name, tmp_path):
    model, new = fitted(name)
    jaxad.save(model, tmp_path / "model")
    loaded = jaxad.load(tmp_path / "model")
    samples = samples_of(new, loaded.preprocessing)
    chunks = [samples[start : start + 77] for start in range(0, len(new), 77)]
    scores = np.concatenate([verdicts.scores for verdicts in run(loaded, chunks)])
    np.testing.assert_allclose(scores, model.predict(new)["score"], rtol=1e-5)


@pytest.mark.parametrize("name", ["stops", "shape"])
def test_an_update_keeps_the_states_size_and_the_fault(name):
    model, new = fitted(name)
    updated = model.update(new[:600].assign(label=0))
    sizes = [[leaf.shape for leaf in jax.tree.leaves(each.state)] for each in (model, updated)]
    assert sizes[0] == sizes[1]
    assert alarms(updated, new)[START:STOP].mean() > FAULTS[name][1]


@pytest.mark.parametrize("name", ["stops", "cycle"])
def test_empty_cells_are_drawn_for_the_state_that_the_machine_is_in(name, rng):
    model, new = fitted(name)
    rows = new[:START].copy()
    sensors = rows.columns[1:]
    rows[sensors] = rows[sensors].mask(rng.random((START, len(sensors))) < 0.1)
    assert alarms(model, rows).mean() < 0.03


@pytest.mark.parametrize("rows_after_the_change", [5, 30])
def test_a_file_that_starts_while_the_casing_warms_or_cools_is_quiet(rows_after_the_change):
    model, new = fitted("stops")
    changes = np.flatnonzero(np.diff(new["flow"][:START] > 0))
    assert len(changes) >= 2
    for change in changes[:2]:
        assert not alarms(model, new[change + rows_after_the_change :])[:100].any()


def test_a_stop_may_last_but_a_reading_may_not_freeze_while_it_runs():
    model, new = fitted("stops")
    stopped = new.assign(flow=0.0, pressure=0.0, current=0.0)
    stopped["temperature"] = fitted("steady")[1]["temperature"] - 40
    assert not alarms(model, stopped).any()
    frozen = new.assign(flow=new["flow"].mask(new.index >= START - 80, 141.0))
    assert alarms(model, frozen)[START - 60 : START].all()


def test_a_large_totaliser_keeps_its_digits_after_a_reset():
    history, new = simulate_habit("steady", 0)
    total = 4.8e7 + np.cumsum(np.append(history["current"], new["current"])) / 100
    total[HISTORY + 200 :] -= total[HISTORY + 200]
    model = jaxad.fit(history.assign(total=total[:HISTORY]), probes=0)
    assert alarms(model, new.assign(total=total[HISTORY:]))[:START].mean() < 0.02


def test_a_lost_sensor_is_an_event_of_its_own_and_hides_no_later_fault():
    model, new = fitted("steady")
    rows = new.assign(temperature=new["temperature"].mask(new.index >= 300))
    lost, fault = model.events(rows)["causes"]
    assert lost.startswith("temperature") and "(missing)" in lost
    assert fault.startswith("pressure")


def test_a_first_stop_is_an_unseen_mode_and_one_wrong_sensor_is_not():
    model, new = fitted("steady")
    rows = new.copy()
    rows.loc[200:300, ["flow", "pressure", "current"]] = 0
    stop, fault = model.events(rows)["causes"]
    assert stop.endswith("an unseen mode") and "unseen" not in fault


def test_an_event_gives_what_a_sensor_should_read_in_its_mode():
    model, new = fitted("loads")
    reading, expected = re.findall(r"[\d.]+", model.events(new)["readings"][0])[:2]
    assert float(reading) - float(expected) == pytest.approx(0.6, abs=0.25)


def test_fit_tells_what_it_found_and_what_it_left_out(capsys):
    with progress.shown(True):
        for name in "cycle_and_stops", "earlier_fault":
            jaxad.fit(simulate_habit(name, 0)[0], probes=0)
    told = capsys.readouterr().err
    assert "Found 2 modes and a cycle of 40 phases" in told
    assert "Left out 216 rows" in told  # the fault's 200, and 8 on each side


def test_a_dead_machine_alarms_for_as_long_as_its_command_is_on():
    history, new = simulate_habit("stops", 0)
    history, new = (rows.assign(on=(rows["flow"] > 0) * 1) for rows in (history, new[:START]))
    model = jaxad.fit(history, request=Request(context=["on"]), probes=0)
    assert alarms(model, new).mean() < 0.02
    is_stopped = new["on"] == 0
    assert is_stopped.sum() > 50 and alarms(model, new.assign(on=1))[is_stopped].mean() > 0.95


def test_machines_of_one_fleet_may_differ_in_their_modes():
    names = ["stops", "steady"]
    pairs = [[rows.assign(pump=name) for rows in simulate_habit(name, 0)] for name in names]
    history, new = (pd.concat(rows, ignore_index=True) for rows in zip(*pairs, strict=True))
    model = jaxad.fit(history, request=Request(unit="pump"), probes=0)
    scores = model.predict(new)["score"].to_numpy()
    for name in names:
        alone = fitted(name)[0].predict(fitted(name)[1])["score"]
        np.testing.assert_allclose(scores[new["pump"] == name], alone, rtol=0.02)
