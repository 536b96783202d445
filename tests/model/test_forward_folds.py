import itertools

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning, InputError
from jaxad.core.limits import Limit
from jaxad.detectors.logs.folds import CUTS


def log_of(values):
    times = pd.date_range("2026-01-01", periods=len(values), freq="s")
    return pd.DataFrame(values, columns=list("abc")).assign(time=times)


def test_the_threshold_is_that_of_a_plain_loop_over_the_folds(rng, key):
    values = np.cumsum(rng.normal(size=(1600, 3)), 0) * 0.05 + rng.normal(size=(1600, 3))
    model = jaxad.fit(log_of(values), method="mahalanobis", threshold=jaxad.FirstThreshold(0.01))
    detector, bounds = jaxad.detectors.mahalanobis(), [int(c * 1600) for c in (*CUTS, 1)]
    scores = np.concatenate(
        [
            detector.score(detector.fit(key, values[:cut]), values[cut:stop])
            for cut, stop in itertools.pairwise(bounds)
        ]
    )
    median, high = np.quantile(scores, [0.5, 0.99], method="higher")
    assert model.thresholds.upper == pytest.approx(high + (high - median) / 2, rel=1e-3)
    assert "No guarantee" in model.thresholds.promise


@pytest.mark.slow
def test_a_steady_machine_keeps_the_rate(rng):
    rows = log_of(rng.normal(size=(14000, 3)))
    model = jaxad.fit(rows[:4000], threshold=jaxad.FirstThreshold(0.01))
    assert 0.002 < (model.predict(rows[4000:])["decision"] == "anomaly").mean() < 0.0125


def test_a_history_whose_end_has_drifted_is_a_warning(rng):
    values = rng.normal(size=(4000, 3))
    values[3600:, 0] += 6
    with pytest.warns(DataWarning, match="drifts"):
        jaxad.fit(log_of(values))


def test_a_short_history_is_a_warning_and_a_few_rows_are_an_error(rng):
    with pytest.warns(DataWarning, match="too short.*400 rows"):
        jaxad.fit(log_of(rng.normal(size=(60, 3))), method="linear")
    with pytest.raises(InputError, match="at least 8"):
        jaxad.fit(log_of(rng.normal(size=(5, 3))))


@pytest.mark.parametrize("count", [3, 101, 1000])
def test_a_limit_is_that_of_numpys_quantiles(rng, count):
    values = np.append(rng.exponential(size=count), np.nan)
    median, high = np.nanquantile(values, [0.5, 0.995], method="higher")
    expected = high + (high - median) / 2
    assert Limit("score", 0.5, 0.5).of(values, 0.01) == pytest.approx(expected)


def test_a_signal_that_never_moved_stays_below_its_limit():
    assert Limit("still", 1, 0).of(np.full(50, 0.3), 0.01) > 0.3


@pytest.mark.slow
def test_refining_recovers_a_fault_that_the_history_also_holds(rng):
    values = rng.normal(size=(5000, 3))
    for start in (500, 1500, 2500, 3300, 4500):
        values[start : start + 80, 1] += 4
    rows = log_of(values)
    blind, refined = (jaxad.fit(rows[:4000], refine=refine) for refine in (False, True))
    found = [
        (model.predict(rows[4000:])["decision"] == "anomaly").to_numpy()
        for model in (blind, refined)
    ]
    assert found[0][500:580].mean() < 0.3 < 0.9 < found[1][500:580].mean()
    assert found[1][:500].mean() < 0.03
