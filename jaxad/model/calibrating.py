"""New thresholds for a model, from data that it has not seen."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.kinds import Request, samples_of
from jaxad.thresholds import XLTT_RULES, Thresholds, by_rule
from jaxad.thresholds.guarantee import solve_if_steady
from jaxad.thresholds.learn_then_test import DEFAULT_ALPHA, announced
from jaxad.thresholds.result import DEFAULT_RATE
from jaxad.thresholds.risks import percent
from jaxad.thresholds.rules import problem_of

if TYPE_CHECKING:
    from jaxad.model.model import Model


def calibrate(
    model: "Model",
    data: Any,
    labels: Any,
    rule: str,
    request: Request,
    promise: dict[str, Any],
    looks_back: bool,
) -> Thresholds:
    """See `Model.calibrate`."""
    samples = _grouped_samples(model, data, labels, request, promise.pop("groups", request.group))
    if samples.labels is None:
        progress.say("No labels are given, so every sample counts as normal.")
    target = model.thresholds.target_rate or DEFAULT_RATE
    risks = np.ravel(np.array(promise.get("risk", "fpr"), object)).tolist()
    keeps_target = promise.get("alpha") is None and "fpr" in risks
    if promise.get("alpha") is None:
        promise["alpha"] = [target if risk == "fpr" else DEFAULT_ALPHA for risk in risks]

    thresholds = _solve(model, samples, rule, promise, looks_back)
    if keeps_target and thresholds.abstains_on_everything:
        raise InputError(
            f"the model keeps the thresholds that it had. {thresholds.promise} Its target is "
            f"{percent(target)} false alarms; --alpha (alpha=) sets another"
        )
    thresholds = dataclasses.replace(thresholds, target_rate=thresholds.target_rate or target)
    return announced(thresholds) if rule in XLTT_RULES else thresholds


def _grouped_samples(
    model: "Model", data: Any, labels: Any, request: Request, groups: Any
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
    return samples.without_blanks()._replace(groups=groups)


def _solve(
    model: "Model", samples: Samples, rule: str, promise: dict[str, Any], looks_back: bool
) -> Thresholds:
    independent = promise.pop("independent", False)
    trained_share = model.warn_if_trained_on(samples)
    scores = model.score_all(samples)
    if rule not in XLTT_RULES:
        return by_rule(rule, scores, samples.labels, groups=samples.groups, **promise)

    problem = problem_of(rule, scores, samples.labels, groups=samples.groups, **promise)
    if not trained_share:
        inputs = model.preprocessing.inputs_of(samples)
        timeline = problem.timeline(inputs.summary(), inputs.sequences())
        return solve_if_steady(problem, timeline, looks_back, independent)
    if (thresholds := problem.solve()).abstains_on_everything:
        return thresholds
    flaw = f"about {trained_share:.0%} of the samples are training data, which scores low"
    advice = "Data that the model has not seen may give one."
    return problem.without_guarantee(thresholds, flaw, advice)
