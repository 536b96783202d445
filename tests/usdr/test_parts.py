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
from jaxad.usdr.drift import without_drift
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.scoring import suspicion

COUNT = 1000
PERIOD = np.arange(COUNT) // 200 == 2


def kept(key, data, **changes):
    return suspicion(key, as_inputs(data), None, Recipe(**changes)) <= Recipe.cutoff


def test_neighbour_distances_leave_out_the_row_itself(rng):
    table, trusted = rng.normal(size=(2500, 4)).astype("f4"), np.arange(2500) % 5 == 0
    expected = cdist(table, table[trusted])
    expected[expected == 0] = np.inf
    found = distances.neighbour_distances(table, trusted, 0.02)
    np.testing.assert_allclose(found, np.sort(expected)[:, :10].mean(1), rtol=1e-3)


def test_a_stretch_is_judged_by_the_covariance_of_the_others(rng):
    table, everyone = rng.normal(size=(200, 5)).astype("f4"), np.ones(200, bool)
    others = table[40:]
    inverse = np.linalg.inv(np.cov(others.T, bias=True))
    squares = cdist(table[:40], others.mean(0)[None], "mahalanobis", VI=inverse)[:, 0] ** 2
    found = np.exp(distances.held_out_mahalanobis(table, everyone, everyone))
    np.testing.assert_allclose(found[:40], squares, rtol=0.01, atol=0.06)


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
    assert not kept(key, data)[77] and kept(key, data, mahalanobis_handicap=1000)[77]


def test_a_drifting_sensor_is_kept_and_a_fault_beside_it_is_not(key, rng):
    data = rng.normal(size=(COUNT, 6))
    time = np.linspace(0, 1, COUNT)
    data[:, :2] = 0.02 * data[:, :2] + np.column_stack([np.exp(2.5 * time), np.sin(9 * time)])
    assert kept(key, data).mean() > 0.97 > 0.9 > kept(key, data, drift_reach=0).mean()
    data[PERIOD, 3] += 6
    keep = kept(key, data)
    assert keep[PERIOD].mean() < 0.05 and keep[~PERIOD].mean() > 0.95


def test_a_broken_relation_between_drifting_sensors_remains(key, rng):
    data = rng.normal(size=(COUNT, 1)).cumsum(0) * [1, 2, -1, 3] + 0.3 * rng.normal(size=(COUNT, 4))
    data[PERIOD, 0] += 6
    keep = kept(key, data)
    assert keep[PERIOD].mean() < 0.1 and keep[~PERIOD].mean() > 0.9


def test_steps_and_noise_are_not_drift(rng):
    data = (rng.normal(size=(COUNT, 6)) + 4 * (np.arange(COUNT) % 330 > 230)[:, None]).astype("f4")
    assert without_drift(data, 6, rng) is data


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
    with pytest.raises(InputError, match="squash=NUMBER"):
        ablation.parse_recipes(["squash=much"])


def test_a_healthy_pump_that_warms_up_for_an_hour_is_kept(key, real_data):
    log = pd.read_csv(real_data / "logs" / "skab" / "anomaly-free" / "train.csv.gz")
    assert usdr.refine(key, log.select_dtypes("number").to_numpy()).keep.mean() > 0.95
