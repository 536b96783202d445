import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxad import InputError, metrics


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(-5, 5), st.booleans()), max_size=40))
def test_metrics_match_their_definitions_with_ties(pairs):
    scores, labels = np.array([*pairs, (0, True), (1, False)]).T
    wins = np.sign(scores[labels == 1, None] - scores[labels == 0])
    assert metrics.auroc(scores, labels) == pytest.approx((wins.mean() + 1) / 2)
    precisions = [labels[scores >= cut].mean() for cut in scores[labels == 1]]
    assert metrics.average_precision(scores, labels) == pytest.approx(np.mean(precisions))
    _, true_alarms, false_alarms = metrics.alarm_counts(scores, labels)
    precision, recall = metrics.precision_recall(scores, labels)
    np.testing.assert_allclose(precision, true_alarms / (true_alarms + false_alarms))
    np.testing.assert_allclose(recall, true_alarms / labels.sum())
    expected = metrics.auroc(scores > 0, labels)
    assert metrics.balanced_accuracy(scores > 0, labels) == pytest.approx(expected)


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
