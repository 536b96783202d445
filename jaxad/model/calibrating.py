"""New thresholds for a model, from data that it has not seen."""

import dataclasses
from typing import Any

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError, warn
from jaxad.core.inputs import Inputs
from jaxad.core.samples import Samples
from jaxad.kinds import Request, samples_of
from jaxad.model.pure import PureModel
from jaxad.model.running import run
from jaxad.thresholds import XLTT_RULES, Thresholds, by_rule
from jaxad.thresholds.guarantee import solve_if_steady
from jaxad.thresholds.learn_then_test import DEFAULT_ALPHA, announced
from jaxad.thresholds.result import DEFAULT_RATE
from jaxad.thresholds.risks import percent
from jaxad.thresholds.rules import problem_of


def calibrate(
    model: PureModel,
    data: Any,
    labels: Any,
    rule: str,
    request: Request,
    promise: dict[str, Any],
) -> Thresholds:
    """See `Model.calibrate`."""
    samples = _read_with_groups(model, data, labels, request, promise.pop("groups", request.group))
    if samples.labels is None:
        progress.say("No labels are given, so every sample counts as normal.")
    target = model.thresholds.target_rate or DEFAULT_RATE
    risks = np.ravel(np.array(promise.get("risk", "fpr"), object)).tolist()
    keeps_target = promise.get("alpha") is None and "fpr" in risks
    if promise.get("alpha") is None:
        promise["alpha"] = [target if risk == "fpr" else DEFAULT_ALPHA for risk in risks]

    thresholds = _solve(model, samples, rule, promise)
    if keeps_target and thresholds.abstains_on_everything:
        raise InputError(
            f"the model keeps the thresholds that it had. {thresholds.promise} Its target is "
            f"{percent(target)} false alarms; --alpha (alpha=) sets another"
        )
    if model.thresholds.false_events:
        progress.say(
            f"This takes the place of the budget of {model.thresholds.false_events} false events: "
            "its promise is about rows, and every run of alarms is now an event."
        )
    thresholds = dataclasses.replace(thresholds, target_rate=thresholds.target_rate or target)
    return announced(thresholds) if rule in XLTT_RULES else thresholds


def warn_if_trained_on(model: PureModel, inputs: Inputs) -> float:
    """Gives the share that was trained on, or 0 if there is nothing to warn of."""
    share = model.fingerprint.overlap(inputs)
    if share:
        warn(
            f"about {share:.0%} of the calibration data is training data, which scores low, "
            "so no promise can hold. Calibrate on data that the model has not seen"
        )
    return share


def _read_with_groups(
    model: PureModel, data: Any, labels: Any, request: Request, groups: Any
) -> Samples:
    """Without blank rows. `groups` is a column's name, or has a value for each sample."""
    name = groups if isinstance(groups, str) else None
    request = dataclasses.replace(request, group=name, seeks_label=True)
    samples = samples_of(data, model.preprocessing, request, labels)
    if name and samples.groups is None:
        raise InputError(f"groups={name!r}: the data has no such column. Give one for each row")
    if name or groups is None:
        return samples.without_blanks()
    if len(groups) == len(samples):
        groups = np.asarray(groups)[~samples.is_blank]
    return samples.without_blanks().replace(groups=groups)


def _solve(model: PureModel, samples: Samples, rule: str, promise: dict[str, Any]) -> Thresholds:
    independent = promise.pop("independent", False)
    inputs = model.preprocessing.inputs(samples)
    trained_share = warn_if_trained_on(model, inputs)
    (verdicts,) = run(model, [samples])
    scores = verdicts.scores
    if rule not in XLTT_RULES:
        return by_rule(rule, scores, samples.labels, groups=samples.groups, **promise)

    problem = problem_of(rule, scores, samples.labels, groups=samples.groups, **promise)
    if not trained_share:
        timeline = problem.timeline(inputs.summary(), inputs.sequences())
        return solve_if_steady(problem, timeline, model.scorer.looks_back, independent)
    thresholds = problem.solve()
    if thresholds.abstains_on_everything:
        return thresholds
    flaw = f"about {trained_share:.0%} of the samples are training data, which scores low"
    advice = "Data that the model has not seen may give one."
    return problem.without_guarantee(thresholds, flaw, advice)
