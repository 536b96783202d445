"""The scores are simulated as unit normal, so a threshold's true false-alarm rate is known."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxad.core.errors import InputError, NoPromiseWarning
from jaxad.thresholds import by_rule, xltt
from jaxad.thresholds.guarantee import solve_if_steady
from jaxad.thresholds.learn_then_test import Problem


def vouched(*given, **more):
    return by_rule("xltt", *given, independent=True, **more)


def days_of(rng, days, length):
    return (rng.normal(size=(days, length)) + rng.normal(size=(days, 1))).ravel() / np.sqrt(2)


@pytest.mark.filterwarnings("ignore:No guarantee")
def test_many_short_days_keep_the_promise_by_blocks(rng):
    found = [vouched(days_of(rng, 500, 20)) for _ in range(60)]
    promised = [each for each in found if each.guaranteed]
    assert len(promised) > 45 and all("blocks of" in each.promise for each in promised)
    rates = stats.norm.sf([each.upper for each in promised])
    assert (rates > 0.1).mean() <= 0.1 and rates.mean() > 0.04


def test_a_few_long_days_get_usable_thresholds_and_what_they_measured(rng):
    scores = days_of(rng, 10, 400)
    with pytest.warns(NoPromiseWarning, match="no blocks"):
        found = vouched(scores)
    assert not found.guaranteed and 0.08 < (rate := (scores > found.upper).mean()) < 0.1
    assert f"{rate:.1%} of normal samples alarm" in found.promise


def test_too_few_blocks_for_a_small_rate_say_so(rng):
    with pytest.warns(NoPromiseWarning, match="independent blocks of .* cannot support"):
        assert np.isfinite(vouched(days_of(rng, 500, 20), alpha=0.002).upper)


@pytest.mark.parametrize("solve", [xltt, vouched])
def test_groups_must_be_independent_too(rng, solve):
    scores, days = days_of(rng, 60, 20), rng.permutation(60).repeat(20)
    assert solve(scores, groups=days).guaranteed
    rising = scores + np.linspace(0, 3, len(scores))
    with pytest.warns(NoPromiseWarning, match="the groups of scores"):
        assert not solve(rising, groups=days).guaranteed
    with pytest.warns(NoPromiseWarning, match="overlap in time"):
        assert not solve(rising, groups=rng.permutation(days)).guaranteed


def test_groups_that_share_longer_spells_are_joined_into_blocks(rng):
    found = vouched(days_of(rng, 500, 20), groups=np.arange(10_000) // 5)
    assert found.guaranteed and "groups that each count equally" in found.promise
    assert "blocks of" in found.promise


def test_scores_from_a_memory_are_never_taken_one_by_one(rng):
    def found_for(count):
        problem = Problem.of(rng.normal(size=count))
        return solve_if_steady(problem, problem.timeline(), has_memory=True, independent=True)

    assert "blocks of" in found_for(4000).promise
    assert not (short := found_for(200)).guaranteed and "memory" in short.promise


def test_only_what_a_risk_counts_must_be_independent(rng):
    labels = np.arange(3000) // 300 % 3 == 1
    scores = rng.normal(size=3000) + 5 * labels
    assert xltt(scores, labels, ["fpr", "fnr"]).guaranteed
    with pytest.warns(NoPromiseWarning, match="the labels"):
        xltt(scores, labels, "precision")
    filed = np.argsort(labels, kind="stable")
    assert xltt(scores[filed], labels[filed], "precision").guaranteed
    scores[labels] += np.linspace(0, 3, labels.sum())
    assert xltt(scores, labels, "fpr").guaranteed
    with pytest.warns(NoPromiseWarning, match="the anomalous scores"):
        xltt(scores, labels, "fnr")


def test_the_command_says_once_that_there_is_no_guarantee(jaxad_command, tmp_path, rng):
    pd.DataFrame({"score": days_of(rng, 10, 400)}).to_csv(path := tmp_path / "s.csv", index=False)
    outcome = jaxad_command("threshold", path)
    assert outcome.status == 0 and not json.loads(outcome.out)["guaranteed"]
    assert outcome.err.count("No guarantee") == 1 and "confidence" not in outcome.err


def test_the_command_tests_the_readings_beside_the_scores(jaxad_command, tmp_path, rng):
    rows = np.arange(2000)
    others = {"id": rows, "day": rows // 50, "time": rows / 8, "flow": rng.normal(size=2000)}
    frame = pd.DataFrame({"score": rng.normal(size=2000), **others})
    frame["heat"] = rng.normal(size=2000) + rows / 1000
    frame.to_csv(path := tmp_path / "s.csv", index=False)

    drifting = jaxad_command("threshold", path)
    assert not json.loads(drifting.out)["guaranteed"] and "Testing flow, heat for" in drifting.err
    steady = jaxad_command("threshold", path, "--ignore", "heat")
    assert json.loads(steady.out)["guaranteed"] and "the next 2,000 samples" in steady.err
    alone = jaxad_command("threshold", path, "--ignore", "heat,flow")
    assert not json.loads(alone.out)["guaranteed"] and "--independent" in alone.err
    with pytest.raises(InputError, match="a row for each score"):
        by_rule("xltt", frame["score"], features=frame[:5])
