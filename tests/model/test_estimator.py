import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from sklearn.utils.estimator_checks import check_estimator

from jaxad import Estimator, detectors


@pytest.mark.filterwarnings("ignore")
def test_it_passes_scikit_learns_own_checks():
    check_estimator(Estimator("mahalanobis", alpha=0.3))


@pytest.mark.parametrize("method", ["knn", detectors.mahalanobis()], ids=["named", "own"])
def test_it_works_in_a_pipeline(method, rng):
    rows = rng.normal(size=(3000, 3))
    steps = clone(make_pipeline(RobustScaler(), Estimator(method))).fit(rows[:2000])
    assert (steps.predict(rows[2000:]) == 1).mean() > 0.97 and (
        steps.predict(rows[:9] + 9) == -1
    ).all()
    if isinstance(method, str):
        np.testing.assert_array_equal(
            pickle.loads(pickle.dumps(steps)).predict(rows), steps.predict(rows)
        )


@pytest.mark.slow
def test_a_search_scores_a_method_that_learns_from_faults_the_right_way_up(rng):
    labels = np.resize([1, 1, 1, -1], 400)
    rows = rng.normal(size=(400, 3)) + 6 * (labels == -1)[:, None]
    estimator = Estimator("cgae", random_state=np.random.RandomState(0), options={"epochs": 5})
    assert cross_val_score(estimator, rows, labels, scoring="roc_auc", cv=2).min() > 0.9


def test_a_method_that_needs_an_option_takes_it(rng):
    rows = rng.normal(size=(200, 3))
    fitted = Estimator("regression", options={"targets": (1,), "hidden": (), "epochs": 1}).fit(rows)
    assert fitted.predict(np.array([[0.0, 100.0, 0.0]])).tolist() == [-1]
