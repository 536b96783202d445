import itertools
import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxad import DataWarning, InputError
from jaxad.thresholds import Thresholds, p_values, xltt
from jaxad.thresholds.calibration import Calibration
from jaxad.thresholds.procedures import pilot_of


def draw(rng, days=40, per_day=50, shared=0.0, separation=2.0):
    noise = np.sqrt(1 - shared) * rng.normal(size=(days, per_day)) + np.sqrt(shared) * rng.normal(
        size=(days, 1)
    )
    labels = rng.random(noise.size) < 0.3
    return noise.ravel() + separation * labels, labels, np.repeat(np.arange(days), per_day)


def costly_misses(decisions, labels):
    return np.where(decisions == -1, 0.15, (decisions != labels) * np.where(labels, 1.0, 0.5))


def true_risk(risk, found):
    fpr, fnr = stats.norm.sf(found.upper), stats.norm.cdf(found.lower - 2)
    fp, fn, tp = 0.7 * fpr, 0.3 * fnr, 0.3 * stats.norm.sf(found.upper - 2)
    if risk is costly_misses:
        return fn + 0.5 * fp + 0.15 * (1 - fp - fn - tp - 0.7 * stats.norm.cdf(found.lower))
    shares = {
        "precision": (fp, fp + tp),
        "f1": (fp + fn, fp + fn + 2 * tp),
        "fpr": (fpr, 1),
        "fnr": (fnr, 1),
    }
    return shares[risk][0] / (shares[risk][1] or 1)


@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize("shared", [0.0, pytest.param(0.5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("risk", ["fpr", "fnr", "precision", "f1", costly_misses])
def test_the_promise_holds_without_abstaining_on_everything(rng, risk, shared):
    found = []
    for _ in range(100):
        scores, labels, days = draw(rng, *((1500, 10) if shared else (40, 50)), shared)
        found.append(xltt(scores, labels, risk, groups=days if shared else None, grid=40))
    # At a true rate of 0.1, more than 17 in 100 has a chance of 1%.
    assert sum(each.guaranteed and true_risk(risk, each) > 0.1 for each in found) <= 17
    assert np.mean([each.guaranteed for each in found]) > 0.7


def test_the_pilot_is_not_the_same_ranks_in_every_data_set(rng):
    sets = [Calibration(*draw(rng, 4)[:2], None) for _ in range(400)]
    shares = np.mean([pilot_of(data, seed=0) for data in sets], axis=0)
    assert shares.min() > 0.2 and shares.max() < 0.4
    again = Calibration(sets[0].scores[::-1], sets[0].anomalous[::-1], None)
    np.testing.assert_array_equal(pilot_of(again, seed=0), pilot_of(sets[0], seed=0))


def test_without_groups_correlated_days_break_it_and_it_says_so(rng):
    with pytest.warns(DataWarning, match="No guarantee: the scores.*groups="):
        found = [xltt(draw(rng, shared=0.5, separation=0)[0], grid=2) for _ in range(200)]
    assert np.mean([true_risk("fpr", each) > 0.1 for each in found]) > 0.3
    assert not any(each.guaranteed for each in found)


@pytest.mark.parametrize(("procedure", "rate"), [("sequence", 0.08), ("paper", 0.04)])
def test_what_500_normals_can_accept(rng, procedure, rate):
    scores = rng.normal(size=500)
    assert (scores > xltt(scores, procedure=procedure).upper).mean() == rate


@pytest.mark.parametrize("groups", [False, True])
def test_the_published_procedure_equals_a_loop_over_pairs(rng, groups):
    scores, labels, days = draw(rng, 400, 10)
    grid, passed = np.linspace(-1, 4, 12), []
    for lower, upper in itertools.combinations_with_replacement(grid, 2):
        alarms = pd.Series(scores > upper)[~labels]
        units = alarms.groupby(days[~labels]).mean() if groups else alarms
        if p_values.hoeffding_bentkus(units.sum(), len(units), 0.1) <= 0.1 / 78:
            doubted = ((lower <= scores) & (scores <= upper)).mean()
            passed.append(((scores[labels] < lower).mean() + alarms.mean() + doubted, lower, upper))
    found = xltt(scores, labels, groups=days if groups else None, procedure="paper", grid=grid)
    assert (found.lower, found.upper) == min(passed)[1:]


def test_several_risks_hold_together_by_abstaining(rng):
    scores, labels, _ = draw(rng, 200)
    found = xltt(scores, labels, ["fpr", "fnr"], [0.02, 0.05])
    assert (
        found.lower < found.upper
        and "2% of normal" in found.promise
        and "5% of anom" in found.promise
    )
    assert (scores[~labels] > found.upper).mean() < 0.02 and (
        scores[labels] < found.lower
    ).mean() < 0.05


def test_tied_scores_count_together(rng):
    scores = rng.permutation(np.repeat([0.0, 1.0, 2.0], [800, 150, 50]))
    assert xltt(scores).decide(np.array([0.0, 1.0, 2.0])).tolist() == [0, 0, 1]


@pytest.mark.parametrize("grouped", [False, True])
def test_the_stated_need_is_exactly_enough(rng, grouped):
    def calibrate(count):
        return xltt(rng.normal(size=count), groups=np.arange(count) if grouped else None)

    with pytest.warns(DataWarning, match="at least") as caught:
        assert calibrate(5).abstains_on_everything
    need = int(str(caught[0].message).split("at least ")[1].split()[0])
    assert (grouped or need == 22) and calibrate(need).guaranteed
    with warnings.catch_warnings(action="ignore"):
        assert not calibrate(need - 1).guaranteed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scores": [1, np.nan]}, "NaN"),
        ({"labels": [0, 0], "risk": "f1"}, "one class"),
        ({"labels": [1, 1]}, "one class"),
        ({"alpha": 5}, "alpha must be between"),
        ({"delta": 0}, "delta must be between"),
        ({"groups": ["a", None]}, "no group"),
        ({"risk": lambda decisions, _: 2 * decisions}, r"in \[0, 1\]"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        xltt(**{"scores": [1, 2], "labels": [0, 1], **arguments})


def test_the_jitted_decision_is_exact_in_float32():
    scores = np.float32([1, 1 + 2**-23, 2 - 2**-23, 2, np.nan])
    found = Thresholds(1 + 1e-12, 2 - 1e-12)
    assert jax.jit(found.decide)(scores).tolist() == [0, -1, -1, 1, -1]


def test_the_command_agrees_with_the_function(jaxad_command, tmp_path, rng):
    scores, labels, days = draw(rng, 100, shared=0.5)
    frame = pd.DataFrame({"Score": scores, "label": 1 * labels, "day": [f"d{day}" for day in days]})
    frame.to_csv(path := tmp_path / "scores.csv", index=False, sep=";", decimal=",")
    outcome = jaxad_command("threshold", path, "--risk", "fpr", "--group", "day", "--independent")
    printed, found = json.loads(outcome.out), xltt(scores, labels, groups=days)
    assert (printed["lower"], printed["upper"]) == pytest.approx((found.lower, found.upper))
    assert found.promise in outcome.err
    assert json.loads(jaxad_command("threshold", path, "--alpha", 1e-6).out)["upper"] == np.inf
    assert jaxad_command("threshold", path, "--delta", 2).refused("delta")
