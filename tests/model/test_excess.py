import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad import thresholds
from jaxad.report.promise import promise_beside

NAMES, LOG = ["heat", "flow", "speed"], jaxad.data.Request(kind="log")
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


def healthy(rng, rows):
    return pd.DataFrame(rng.normal(size=(rows, 3)), columns=NAMES)


@pytest.fixture(scope="module")
def model():
    return jaxad.fit(healthy(np.random.default_rng(1), 5000), method="mahalanobis")


def test_every_rule_that_aims_at_a_rate_tells_it(rng):
    scores, target = rng.normal(size=5000), jaxad.FirstThreshold(alpha=0.02)
    walk = healthy(rng, 2000).cumsum()
    found = [
        thresholds.xltt(scores, alpha=0.02),
        thresholds.quantile(scores, level=0.98),
        jaxad.fit(walk.to_numpy(), method="mahalanobis", threshold=target).thresholds,
        jaxad.fit(walk, method="mahalanobis", threshold=target, request=LOG).thresholds,
    ]
    assert len({each.promise for each in found}) == len(found)
    assert {(each.false_alarm_rate, each.target_rate) for each in found} == {(0.02, 0.02)}
    assert thresholds.Thresholds(1, 1).false_alarm_rate is None


@pytest.mark.parametrize("rows", [1, 30, 3000])
def test_healthy_data_has_no_excess(model, rng, rows):
    assert all(model.assess(healthy(rng, rows)).excess is None for _ in range(20))


@pytest.mark.parametrize("rows, onset", [(1000, 300), (1000, 900), (50_000, 49_600)])
def test_a_lasting_change_is_dated_and_explained(model, rng, rows, onset):
    frame = healthy(rng, rows)
    frame.loc[onset - 100 : onset - 90, "speed"] += 10  # a stray burst must not move the date
    frame.loc[onset:, "flow"] -= 10
    excess = model.assess(frame).excess
    assert (excess.since, excess.until) == (onset, None)
    assert excess.alarms == excess.samples == rows - onset
    assert excess.causes.startswith("flow") and excess.causes.endswith("(low)")
    assert f"since id {onset}" in str(excess) and "lasting fault or a new normal" in str(excess)


def test_a_change_that_passed_is_not_called_lasting(model, rng):
    frame = healthy(rng, 1000)
    frame.loc[200:499, "heat"] += 10
    notice = str(model.assess(frame).excess)
    assert "from id 200 to id 499" in notice and "lasting" not in notice


def test_what_is_too_many_depends_on_the_threshold(model, rng):
    frame = healthy(rng, 3000)
    frame.loc[::12, "heat"] += 10
    loose = model.thresholds.aimed_at(0.1)
    assert model.assess(frame).excess is not None
    assert dataclasses.replace(model, thresholds=loose).assess(frame).excess is None


def test_a_promise_is_repeated_only_where_the_data_bears_it_out(model):
    def is_repeated(alarms, labels=None):
        is_alarm = np.arange(2000) < alarms
        text = promise_beside(model.thresholds, is_alarm, labels, has_excess=False)
        return "confidence" in text

    assert model.thresholds.guaranteed and is_repeated(0) and is_repeated(18)
    assert not is_repeated(22) and not is_repeated(60)
    assert not is_repeated(18, labels=(np.arange(2000) >= 100).astype(int))
