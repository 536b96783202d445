import numpy as np
import pytest

import jaxad
from jaxad import InputError, detectors, metrics, usdr
from jaxad.usdr.refinement import check_share_removed, decide
from jaxad.usdr.segmentation import period_bounds

LASTING, SCATTERED = np.arange(1000) // 200 == 2, np.arange(1000) % 17 == 3


def plant(faulty, seed=0):
    """Eight sensors on any scales that follow two loads; a fault breaks their relation."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(len(faulty), 2)) @ np.random.default_rng(1).normal(size=(2, 8))
    values += 0.1 * rng.normal(size=values.shape) + np.outer(faulty, [2, -2, 2, 0, 0, 0, 0, 0])
    return values * 10.0 ** np.arange(-3, 5)


@pytest.mark.parametrize("faulty", [LASTING, SCATTERED, LASTING | SCATTERED], ids=sum)
def test_one_default_removes_both_kinds_of_fault(key, faulty):
    found = usdr.refine(key, plant(faulty))
    assert metrics.average_precision(found.score, faulty) > 0.97
    assert found.keep[faulty].mean() < 0.1 and found.keep[~faulty].mean() > 0.95
    assert found.contamination == pytest.approx(faulty.mean(), abs=0.03)
    np.testing.assert_allclose(found.periods(), [(400, 600)] * int(faulty[500]), atol=4)


@pytest.mark.parametrize("data", [plant(np.zeros(1000)), np.ones((1000, 8))], ids=["noisy", "idle"])
def test_clean_data_is_kept(key, data):
    found = usdr.refine(key, data)
    assert found.keep.mean() > 0.98 and not found.periods()


def test_noise_is_not_cut_into_periods(rng):
    assert sum(len(period_bounds(rng.standard_cauchy(1000))) > 2 for _ in range(300)) <= 6


def test_a_rate_or_a_cutoff_can_be_given(key):
    data = plant(SCATTERED)
    assert (~usdr.refine(key, data, rate=0.123).keep).sum() == 123
    found = usdr.refine(key, data, cutoff=1.0)
    np.testing.assert_array_equal(found.keep, found.score <= 1)
    with pytest.raises(InputError, match="not both"):
        usdr.refine(key, data, rate=0.1, cutoff=1.0)


def test_it_stops_at_a_third_unless_it_is_told_what_to_remove(key):
    faulty = (np.arange(1000) >= 300) & (np.arange(1000) < 700)
    where = r"\(300 to (699|700); \d here and there\)"
    with pytest.raises(InputError, match=rf"remove 4\d% of the samples {where}.*--cutoff 3"):
        usdr.refine(key, plant(faulty))
    assert not usdr.refine(key, plant(faulty), cutoff=3).keep[faulty].any()


def test_a_fault_that_is_too_faint_to_see_in_a_sample_outranks_the_published_score(key, rng):
    data = rng.normal(size=(1000, 8)) + 0.8 * LASTING[:, None] * [1, -1, 1, -1, 1, -1, 1, -1]
    published = usdr.usdr_scores(key, detectors.pca(components=4), data, smoothing=10)
    ours = metrics.average_precision(usdr.refine(key, data).score, LASTING)
    assert ours > max(0.97, metrics.average_precision(published, LASTING))


@pytest.mark.slow
@pytest.mark.parametrize(
    "member",
    [
        detectors.autoencoder(hidden=(16, 2, 16), epochs=3),
        detectors.regression(targets=[0, 1], epochs=2),
    ],
    ids=["ae", "regression"],
)
def test_other_members(key, member):
    assert metrics.average_precision(usdr.refine(key, plant(LASTING), member).score, LASTING) > 0.97


@pytest.mark.slow
def test_fitting_after_refining_wins_back_what_contamination_cost():
    unseen = plant(LASTING, seed=5)
    blind, refined = (
        metrics.auroc(jaxad.fit(plant(LASTING), method="knn", refine=on).score_all(unseen), LASTING)
        for on in (False, True)
    )
    assert blind < 0.85 and refined > 0.98


def test_a_stop_names_the_periods_and_counts_the_samples_outside_them():
    score = np.zeros(100)
    score[10:30] = 9
    score[40::3] = 9
    with pytest.raises(InputError, match=r"40% of the clips \(10 to 29; 20 here and there\)"):
        check_share_removed(decide(score), np.arange(100), "the clips")
