"""Every threshold rule, by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.errors import InputError, check_choice, check_share
from jaxad.thresholds import simple
from jaxad.thresholds.guarantee import solve_if_steady
from jaxad.thresholds.learn_then_test import DEFAULT_ALPHA, Problem, announced
from jaxad.thresholds.result import Thresholds

XLTT_RULES = {"xltt": "sequence", "xltt_paper": "paper"}
"""Each one's `procedure`."""

SIMPLE_RULES: dict[str, Callable[..., Thresholds]] = {
    "best_f1": simple.best_f1,
    "gmean_specificity": simple.gmean_specificity,
    "gmean_precision": simple.gmean_precision,
    "z_score": simple.z_score,
    "three_sigma": simple.three_sigma,
    "sigmoid_fit": simple.sigmoid_fit,
    "quantile": simple.quantile,
}
"""Each takes `(scores, labels)`."""


def by_rule(
    rule: str,
    scores: ArrayLike,
    labels: ArrayLike | None = None,
    z: float = 3.0,
    *,
    features: ArrayLike | None = None,
    independent: bool = False,
    **promise: Any,
) -> Thresholds:
    """Finds thresholds by a rule's name, as `jaxad threshold` does.

    Where the samples are dependent, xLTT takes blocks of them as its units, or else warns and
    gives no guarantee. Scores can hide a drift, so a guarantee needs `features` or `independent`.

    Args:
        rule: one of `XLTT_RULES`, which give a guarantee, or of `SIMPLE_RULES`, which do not.
        scores: `[samples]` in time order, higher for more anomalous.
        labels: 1 for anomalous. Leave them out if every sample is normal.
        z: for `z_score`.
        features: `[samples, features]`, the data that was scored. xLTT then tests it for dependence
            too, and allows for the drift that it cannot rule out, over as many samples again.
        independent: you vouch that the data is steady, so no drift is allowed for.
        **promise: for `xltt`. Of the simple rules, `quantile` takes `alpha` as its share of alarms.

    Returns:
        The thresholds.

    Examples:
        >>> by_rule("quantile", np.arange(101), alpha=0.05).decide([94, 97]).tolist()
        [0, 1]
    """
    check_choice("rule", rule, [*XLTT_RULES, *SIMPLE_RULES])
    if rule in XLTT_RULES:
        problem = problem_of(rule, scores, labels, z, **promise)
        values = None if features is None else np.asarray(features, float)
        if values is not None and (values.ndim != 2 or len(values) != len(problem.scores)):
            raise InputError(f"features must have a row for each score, not shape {values.shape}")
        timeline = problem.timeline(values)
        return announced(solve_if_steady(problem, timeline, independent=independent))
    alpha = np.ravel(promise.get("alpha", DEFAULT_ALPHA))[0]
    check_share("alpha", alpha)
    if labels is None:
        labels = np.zeros(np.shape(scores))
    if rule == "quantile":
        return simple.quantile(scores, labels, level=1 - float(alpha))
    if rule == "z_score":
        return simple.z_score(scores, labels, z)
    return SIMPLE_RULES[rule](scores, labels)


def problem_of(
    rule: str, scores: ArrayLike, labels: ArrayLike | None, z: float = 3.0, **promise: Any
) -> Problem:
    """Checks the arguments of `by_rule` for one of `XLTT_RULES`, which have no use for `z`."""
    return Problem.of(scores, labels, **{"procedure": XLTT_RULES[rule], **promise})
