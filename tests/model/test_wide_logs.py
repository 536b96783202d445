"""A log of over 128 sensors is judged in groups of related ones."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxad
from jaxad.detectors.logs import groups
from jaxad.kinds import Request

MACHINES = 40
EACH = 4
MACHINE = np.random.default_rng(0).permutation(MACHINES * EACH) // EACH  # of each column
FAULTS = {f"s{column}": 1000 + 250 * number for number, column in enumerate(range(3, 160, 22))}
LOAD = Request(context=["load"])


def plant(seed, rows):
    """The sensors of a machine follow its slow condition, and all follow the load."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(rows, MACHINES + 1))
    conditions = scipy.signal.lfilter([0.3], [1, -0.95], shocks, axis=0)
    load = conditions[:, -1]
    readings = conditions[:, MACHINE] + 0.5 * load[:, None]
    log = pd.DataFrame(readings + rng.normal(0, 0.1, readings.shape)).add_prefix("s")
    log.insert(70, "load", load)
    return log.assign(time=pd.date_range(f"202{seed}", periods=rows, freq="s"))


def with_faults():
    """Healthy for 1,000 rows. Each fault creeps up to a deviation, which a relation shows."""
    log = plant(1, 3000)
    for name, start in FAULTS.items():
        log.loc[start : start + 99, name] += np.linspace(0, 2, 100).clip(max=1)
    return log


def find_caught(events, log):
    starts = np.searchsorted(log.time, events.start)
    blamed = events.causes.str.split().str[0]
    is_true = (starts - blamed.map(FAULTS)).between(0, 100)
    return set(blamed[is_true]), (~is_true).sum()


@pytest.fixture(scope="module")
def model():
    return jaxad.fit(plant(0, 2000), request=LOAD, probes=0)


def test_the_sensors_of_a_machine_share_a_group_wherever_their_columns_are():
    readings = plant(0, 2000).filter(regex=r"s\d").to_numpy()
    found = groups.Groups.along(np.array(groups.order_by_relation(readings)))
    at_home = found.members[found.homes // groups.GROUP_SIZE]
    assert ((MACHINE[at_home] == MACHINE[:, None]).sum(1) == EACH).all()


@pytest.mark.parametrize("sensors", [129, 176, 177, 2000])
def test_every_group_has_the_context_and_every_column_a_home(sensors, rng):
    is_context = rng.permutation(sensors + 3) < 3
    found = groups.Groups.along(rng.permutation(sensors)).with_shared(is_context)
    assert (is_context[found.members].sum(1) == 3).all()
    values = rng.normal(size=(5, len(is_context)))
    np.testing.assert_array_equal(found.join(found.split(values)), values)


@pytest.mark.slow
def test_groups_catch_what_one_detector_does_with_no_more_false_events(model, monkeypatch):
    log = with_faults()
    assert find_caught(model.events(log), log) == (set(FAULTS), 0)

    monkeypatch.setattr(groups, "MOST_UNGROUPED", 1000)
    ungrouped = jaxad.fit(plant(0, 2000), request=LOAD, probes=0)
    assert find_caught(ungrouped.events(log), log) == (set(FAULTS), 0)
    sizes = [sum(map(np.size, jax.tree.leaves(one.state))) for one in (model, ungrouped)]
    assert sizes[0] < 0.6 * sizes[1]


@pytest.mark.slow
def test_missing_readings_are_drawn_from_their_group(model):
    log = plant(2, 600)
    log.loc[log.index % 20 >= 10, list(FAULTS)] = np.nan
    with warnings.catch_warnings(action="ignore", category=jaxad.DataWarning):
        assert model.predict(log).score.max() < 1


@pytest.mark.slow
def test_it_is_saved_and_learns_on(model, tmp_path):
    log = with_faults()
    jaxad.save(model, tmp_path / "model")
    loaded = jaxad.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(log).score, model.predict(log).score)

    updated = loaded.update(plant(3, 1000), healthy=True, probes=0)
    before, after = (one.state["detector"].relations.rows for one in (loaded, updated))
    assert (after > before).all()
    assert find_caught(updated.events(log), log) == (set(FAULTS), 0)


@pytest.mark.slow
def test_refining_judges_a_wide_log_in_its_groups_too():
    log = plant(0, 2000)
    log.loc[900:1099, "s3"] += 2
    refined = jaxad.refine(log, request=LOAD)
    assert refined.samples.preprocessing.layout.sensor_groups is not None
    keep = refined.refinement.keep
    assert not keep[900:1100].any() and keep.mean() > 0.85
