import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score, roc_auc_score

from jaxad import InputError, metrics


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(-5, 5), st.booleans()), max_size=40))
def test_metrics_match_scikit_learn_with_ties(pairs):
    scores, labels = np.array([*pairs, (0, True), (1, False)]).T
    assert metrics.auroc(scores, labels) == pytest.approx(roc_auc_score(labels, scores))
    expected = average_precision_score(labels, scores)
    assert metrics.average_precision(scores, labels) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scores", "labels", "cause"),
    [
        ([1, np.nan], [0, 1], "NaN"),
        ([1, 2], [1, 1], "one class"),
        ([1, 2], [-1, 1], "not -1"),
        ([1, 2], [0], "shape"),
    ],
)
def test_bad_input_names_its_cause(scores, labels, cause):
    with pytest.raises(InputError, match=cause):
        metrics.auroc(scores, labels)
