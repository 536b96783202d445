import numpy as np
import pytest
from scipy.special import logit
from sklearn.metrics import f1_score, precision_score, recall_score

from jaxad import thresholds


@pytest.mark.parametrize(
    ("rule", "merit"),
    [
        (thresholds.best_f1, f1_score),
        (thresholds.oracle, f1_score),
        (thresholds.gmean_precision, lambda y, p: recall_score(y, p) * precision_score(y, p)),
        (
            thresholds.gmean_specificity,
            lambda y, p: recall_score(y, p) * recall_score(y, p, pos_label=0),
        ),
    ],
)
def test_a_best_cut_is_as_good_as_any(rng, rule, merit):
    labels = 1 * (rng.random(200) < 0.2)
    scores = (rng.normal(size=200) + labels).round(1)
    found = rule(scores, labels)
    best = max(merit(labels, 1 * (scores >= cut)) for cut in np.unique(scores))
    assert merit(labels, found.decide(scores)) == pytest.approx(best) and not found.guaranteed


def test_rules_on_normal_scores_ignore_the_anomalies(rng):
    normal = rng.normal(size=1000)
    scores, labels = np.append(normal, 99), np.append(np.zeros(1000), 1)
    assert thresholds.three_sigma(scores, labels).upper == normal.mean() + 3 * normal.std()
    assert thresholds.z_score(scores, labels, z=2).upper == normal.mean() + 2 * normal.std()
    assert (normal > thresholds.quantile(scores, labels, 0.95).upper).sum() == 50


def test_the_sigmoid_is_recovered_where_one_fits_exactly():
    scores = np.repeat(5 + 2 * logit([0.01, 0.25, 0.5]), [10, 80, 10])
    assert thresholds.sigmoid_fit(scores).upper == pytest.approx(5 + 2 * logit(0.6))
