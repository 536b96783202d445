import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad import DataWarning, FirstThreshold, InputError
from jaxad.thresholds import ABSTAIN, NORMAL


@pytest.fixture
def frame(rng):
    values = rng.normal(size=(900, 3)) + np.array([0, 50, 900])
    modes = rng.choice(["run", "idle"], 900)
    return pd.DataFrame(values, columns=["heat", "flow", "speed"]).assign(mode=modes)


@pytest.fixture
def model(frame):
    return jaxad.fit(frame[:500], method="mahalanobis")


def test_a_row_of_a_data_frame_is_matched_by_name(model, frame):
    shuffled = frame.iloc[:4, ::-1]
    one_by_one = [model.score(row) for _, row in shuffled.iterrows()]
    np.testing.assert_allclose(one_by_one, model.score(frame[:4]), rtol=1e-4)
    assert model.explain(shuffled.iloc[0]).shape == (4,)


@pytest.mark.filterwarnings("ignore:.*empty cell")
def test_a_row_without_readings_abstains_and_is_not_learned_from(model, frame):
    gappy = frame[:500].reindex([*range(250), *range(1000, 1100), *range(250, 500)])
    assert model.decide(gappy)[249:251].tolist() == [NORMAL, ABSTAIN]
    assert model.decide(gappy.iloc[250]) == ABSTAIN
    assert jaxad.fit(gappy, method="mahalanobis").thresholds == model.thresholds
    unseen, groups = frame[500:], np.arange(500) // 2
    padded = unseen.reindex(range(500, 1000))
    found = model.calibrate(padded, groups=groups, alpha=0.1).thresholds
    assert found == model.calibrate(unseen, groups=groups[:400], alpha=0.1).thresholds


def test_labels_may_be_a_column(model, frame):
    labels = np.arange(900) % 5 == 0
    frame.loc[labels, "heat"] += 20
    by_name = jaxad.fit(frame.assign(bad=labels), "bad", method="mahalanobis")
    assert by_name.thresholds == jaxad.fit(frame, labels, method="mahalanobis").thresholds
    told = model.calibrate(frame[500:], labels[500:], alpha=0.1).thresholds
    assert model.calibrate(frame.assign(label=labels)[500:], alpha=0.1).thresholds == told
    with pytest.warns(DataWarning, match="No guarantee: the samples echo"):  # every fifth row
        assert model.calibrate(frame[500:], alpha=0.1).thresholds.upper > told.upper


@pytest.mark.slow
def test_targets_may_be_names(frame):
    model = jaxad.fit(frame, method="regression", targets=["Flow"], epochs=1)
    assert np.flatnonzero(model.explain(frame.iloc[0])).tolist() == [1]


def test_a_rate_that_too_few_rows_cannot_promise_is_a_warning(frame):
    with pytest.warns(DataWarning, match="180 held-back samples cannot promise 0.1%"):
        jaxad.fit(frame, method="mahalanobis", threshold=FirstThreshold(alpha=0.001))


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ("history.csv", {}, "no such file"),
        ([["a", "b"]], {}, "of numbers"),
        ([[1.0, 2.0]], {"threshold": 0.05}, "FirstThreshold"),
    ],
)
def test_mistakes_are_named(data, options, cause):
    with pytest.raises(InputError, match=cause):
        jaxad.fit(data, **options)
