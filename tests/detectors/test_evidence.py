"""The parts of `cgae` that weigh what known faults show."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from jaxad.detectors.evidence.folds import folds_of
from jaxad.detectors.evidence.known_faults import distance_to_nearest, known_faults
from jaxad.detectors.evidence.signals import HeldOut
from jaxad.detectors.evidence.weighing import fit_weighing, weighed
from jaxad.features import Scaler


@pytest.mark.parametrize("faults", [0, 1, 2, 7, 40])
@pytest.mark.parametrize("groups", [None, 2, 3, 12])
def test_no_fold_judges_what_it_learned(faults, groups):
    is_anomalous = np.arange(240) < faults
    folds = folds_of(is_anomalous, groups and np.arange(240) * groups // 240, seed=0)
    for learned, judged in folds:
        assert not (learned & judged).any()
        assert (learned & is_anomalous).any() == bool(faults)
    assert folds[-1].learned[is_anomalous].all()
    assert (sum(fold.judged for fold in folds)[is_anomalous] == (faults > 1)).all()


def test_a_group_is_held_out_whole():
    groups = np.repeat(list("abcdefg"), 10)
    folds = folds_of(np.isin(np.arange(70), [0, 1, 50]), groups, seed=0)
    for learned, judged in folds:
        assert not set(groups[learned]) & set(groups[judged])
    assert (sum(fold.judged for fold in folds) == 1).all()


def test_the_distance_to_the_nearest_fault_equals_scipys(rng):
    rows, new = rng.normal(size=(2, 20, 3)).astype(np.float32)
    scale = np.float32([1, 2, 4])
    faults = known_faults(Scaler(np.ones(3, np.float32), scale), rows, np.arange(3))
    expected = cdist(new / scale, rows[:3] / scale, "cityblock").min(1)
    np.testing.assert_allclose(distance_to_nearest(faults, new), expected**2, rtol=1e-4)


def test_a_signal_becomes_minus_the_logarithm_of_its_tail(rng):
    weighing = fit_weighing(HeldOut(rng.gamma(2, size=(50_000, 4)), np.zeros((0, 4))), 0.5)
    values = np.linspace(0.5, 9, 20)
    surprise = weighed(weighing, np.tile(values[:, None], 4))[:, 0] * weighing.cut
    np.testing.assert_allclose(surprise, -stats.gamma(2).logsf(values), rtol=0.05, atol=0.02)
    assert weighing.false_alarms == pytest.approx(0.01, abs=1e-3)


@pytest.mark.parametrize("telling", [2, 3])
def test_only_a_signal_that_finds_held_out_faults_earns_weight(rng, telling):
    normals, faults = rng.normal(size=(2000, 4)), rng.normal(size=(40, 4))
    faults[:, telling] += 3
    weights = fit_weighing(HeldOut(normals, faults), 0.5).weights
    assert weights[telling] >= 1 and weights[5 - telling] <= 0.25
    assert fit_weighing(HeldOut(normals, faults), 1e6).weights[telling] == 0


@pytest.mark.parametrize(("faults", "rate"), [(5, 0.01), (40, 0.001)])
def test_only_many_distant_faults_raise_the_threshold(rng, faults, rate):
    held_out = HeldOut(rng.normal(size=(5000, 4)), rng.normal(20, size=(faults, 4)))
    weighing = fit_weighing(held_out, 0.5)
    assert weighing.false_alarms == pytest.approx(rate, abs=0.002) and weighing.found == faults
