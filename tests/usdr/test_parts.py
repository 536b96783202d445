"""Each part of `refine`: against plain formulas, and on data that the rest would get wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score

from jaxad import InputError, usdr
from jaxad.core.inputs import as_inputs
from jaxad.experiments.usdr import ablation
from jaxad.usdr import distances
from jaxad.usdr.periods import measure_periods
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.rows import score_rows

COUNT = 1000
PERIOD = np.arange(COUNT) // 200 == 2


def kept(key, data, **changes):
    return score_rows(key, as_inputs(data), None, Recipe(**changes)) <= Recipe.cutoff


def test_neighbour_distances_leave_out_the_row_itself(rng):
    table, trusted = rng.normal(size=(2500, 4)).astype("f4"), np.arange(2500) % 5 == 0
    expected = cdist(table, table[trusted])
    expected[expected == 0] = np.inf
    found = distances.neighbour_distances(table, trusted, 0.02)
    np.testing.assert_allclose(found, np.sort(expected)[:, :10].mean(1), rtol=1e-3)


@pytest.mark.parametrize("count", [COUNT, 6000], ids=["all searched", "some searched"])
def test_like_faults_hidden_by_long_tails_are_found_as_a_group(key, rng, count):
    is_fault = rng.random(count) < 0.08
    noise = rng.normal(size=(count, 4)) * rng.lognormal(0, 0.5, (count, 1))
    data = noise @ rng.normal(size=(4, 30)) + 0.3 * rng.normal(size=(count, 30))
    data[is_fault] += 1.5 * rng.normal(size=30)
    found = usdr.refine(key, data)
    forest = -IsolationForest(random_state=0).fit(data).score_samples(data)
    assert average_precision_score(is_fault, forest) < 0.6
    assert average_precision_score(is_fault, found.score) > 0.95
    assert found.keep[is_fault].mean() < 0.05 and found.keep[~is_fault].mean() > 0.95
    assert kept(key, data, group_searches=0)[is_fault].mean() > 0.3


def test_one_sample_that_breaks_a_tight_relation_is_removed(key, rng):
    data = rng.normal(size=(COUNT, 6)) @ rng.normal(size=(6, 12))
    data += 0.02 * rng.normal(size=data.shape)
    data[77] = 1.5 * rng.choice([-1, 1], 12)
    forest = -IsolationForest(random_state=0).fit(data).score_samples(data)
    assert not kept(key, data)[77] and (forest > forest[77]).sum() > 5


def test_a_drifting_sensor_is_kept_and_a_fault_beside_it_is_not(key, rng):
    data = rng.normal(size=(COUNT, 6))
    time = np.linspace(0, 1, COUNT)
    data[:, :2] = 0.02 * data[:, :2] + np.column_stack([np.exp(2.5 * time), np.sin(9 * time)])
    assert kept(key, data).mean() > 0.97
    data[PERIOD, 3] += 6
    keep = kept(key, data)
    assert keep[PERIOD].mean() < 0.05 and keep[~PERIOD].mean() > 0.95


def test_a_broken_relation_between_drifting_sensors_remains(key, rng):
    data = rng.normal(size=(COUNT, 1)).cumsum(0) * [1, 2, -1, 3] + 0.3 * rng.normal(size=(COUNT, 4))
    data[PERIOD, 0] += 6
    keep = kept(key, data)
    assert keep[PERIOD].mean() < 0.1 and keep[~PERIOD].mean() > 0.9


def test_a_reading_that_does_not_fit_its_time_is_removed(key, rng):
    data = rng.normal(size=(COUNT, 4))
    data[:, 0] = np.linspace(0, 10, COUNT) + 0.05 * data[:, 0]
    data[300, 0] = 5  # the middle of its range
    assert not kept(key, data)[300] and kept(key, data, smoothness=0)[300]


def stops(count, rows=40):
    return np.arange(COUNT) % (COUNT // count) // rows == 1


@pytest.mark.parametrize("rows", [15, 40])
def test_what_recurs_is_a_way_of_running_and_what_came_three_times_is_a_fault(key, rng, rows):
    noise = rng.normal(size=(COUNT, 6))
    often = kept(key, noise - 10 * stops(8, rows)[:, None])
    assert often[stops(8, rows)].mean() > 0.95 and often[~stops(8, rows)].mean() > 0.95
    seldom = kept(key, noise - 10 * stops(3, rows)[:, None])
    assert not seldom[stops(3, rows)].any() and seldom[~stops(3, rows)].mean() > 0.95


TIME = np.arange(COUNT)
COURSES = {  # each with the samples that must go, and those that may
    "warming up": (12 * np.exp(-TIME / 80), slice(0), slice(0)),
    "drifting": (TIME / 100, slice(0), slice(0)),
    "faulty at first": (5.0 * (TIME < 200), slice(2, 198), slice(0, 204)),
    "faulty at last": (5.0 * (TIME >= 800), slice(802, None), slice(796, None)),
    "growing until mended": (PERIOD * (TIME - 400) / 20, slice(510, 598), slice(400, 604)),
    "coming and going": (
        10 * np.exp(-(((TIME - 500) / 60) ** 2)),
        slice(460, 540),
        slice(400, 600),
    ),
}


@pytest.mark.parametrize("name", COURSES)
def test_a_period_needs_an_edge_or_a_way_back(rng, name):
    course, must, may = COURSES[name]
    is_removed = measure_periods(course + rng.normal(size=COUNT), 1, Recipe(), memory=5) > 1
    assert is_removed[must].all() and not np.delete(is_removed, may).any()


def test_a_long_history_is_judged_in_blocks_and_loses_no_faulty_sample(rng):
    scores = rng.normal(size=100_003)
    scores[40_001:50_004] += 8
    first, *_, last = removed = np.flatnonzero(measure_periods(scores, 1, Recipe()) > 1)
    assert 39_970 < first <= 40_001 and 50_003 <= last < 50_035 and len(removed) == last - first + 1


@pytest.mark.parametrize("shape", [(4, 1), (5, 3), (31, 200), (120, 1)], ids=str)
@pytest.mark.filterwarnings("ignore:.*are few")
def test_small_wide_and_tied_tables_get_finite_scores(key, rng, shape):
    data = rng.normal(size=shape)
    for table in (data, data > 0, 1e-20 * data, np.zeros(shape)):
        assert np.isfinite(usdr.refine(key, table.astype(float)).score).all()


def test_a_recipe_is_chosen_without_the_set_or_its_other_noise_levels():
    def table(*rows):
        return pd.DataFrame(rows, ["a", "b", "c"], ["fan/0dB", "fan/6dB", "pump"])

    precision = table([90, 90, 10], [10, 10, 20], [99, 99, 99])
    chosen = ablation.left_out(precision, precision, table([99] * 3, [99] * 3, [80] * 3))
    assert list(chosen.index) == [("fan/0dB", "b"), ("fan/6dB", "b"), ("pump", "a")]
    assert list(chosen["scattered"]) == [10, 10, 10]
    with pytest.raises(InputError, match="cutoff=NUMBER"):
        ablation.parse_recipes(["edges=0&cutoff=much"])


def test_a_healthy_pump_that_warms_up_for_an_hour_is_kept(key, real_data):
    log = pd.read_csv(real_data / "logs" / "skab" / "anomaly-free" / "train.csv.gz")
    assert usdr.refine(key, log.select_dtypes("number").to_numpy()).keep.mean() > 0.95
