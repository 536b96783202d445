"""The threshold that a model has straight from `fit`, and what it may promise."""

import dataclasses
import math

import numpy as np

from jaxad.core.errors import check_share, warn
from jaxad.core.inputs import Inputs
from jaxad.thresholds.dependence import TOO_FEW, dependence_in
from jaxad.thresholds.drift import rate_after, unseen_drift
from jaxad.thresholds.learn_then_test import Problem
from jaxad.thresholds.result import DEFAULT_RATE, Thresholds
from jaxad.thresholds.risks import percent
from jaxad.thresholds.simple import quantile

_MOST_RATE = 0.5  # a promise of more false alarms than this tells nobody anything


@dataclasses.dataclass(frozen=True)
class FirstThreshold:
    """The false-alarm promise that `fit` tries for.

    Attributes:
        alpha: the share of normal samples that may raise an alarm. Without it `fit` aims at 1%,
            and a method may take more where the data is too little for a steady threshold.
        delta: the chance that the promise is broken.
        held_back: the share of the data that sets the threshold, and is not trained on.
    """

    alpha: float | None = None
    delta: float = 0.1
    held_back: float = 0.2

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if (name, value) != ("alpha", None):
                check_share(name, value)

    @property
    def rate(self) -> float:
        """`alpha`, or the default."""
        return self.alpha or DEFAULT_RATE


def first_threshold(
    scores: np.ndarray,
    inputs: Inputs,
    is_held: np.ndarray,
    target: FirstThreshold,
    is_refined: bool,
    has_memory: bool,
) -> Thresholds:
    """From the scores of those of the `inputs` that were held out.

    Dependent data gets no guarantee, even by blocks: what was held out shares its days, or its
    stage of a drift, with what was trained on, so it is no sample of the data to come.
    """
    flaw = _flaw(scores, inputs, is_held, is_refined, has_memory)
    if flaw is None and (guaranteed := _guarantee(scores, inputs, target)):
        return guaranteed
    level = 1 - target.rate
    promise = (
        f"No guarantee: {flaw or 'the samples are too few to rule out a drift'}. The threshold is "
        f"above {percent(level)} of the held-back scores{_caveat(inputs, is_held)}. "
        "`jaxad calibrate` on later data may give one."
    )
    return dataclasses.replace(quantile(scores, level=level), promise=promise)


def _guarantee(scores: np.ndarray, inputs: Inputs, target: FirstThreshold) -> Thresholds | None:
    """For the target, or else for the least rate that a threshold above every score can keep."""
    drift = unseen_drift(inputs.summary(), np.concatenate(inputs.sequences()), None, target.delta)
    least = 1 - target.delta ** (1 / len(scores))
    steady_rate = _at_least(target.rate, least)
    rate = _at_least(target.rate, rate_after(least, drift))
    if target.alpha is not None and target.alpha < rate:
        warn(
            f"{len(scores)} held-back samples cannot promise {percent(target.alpha)} false alarms, "
            f"so the threshold promises {percent(rate) if rate <= _MOST_RATE else 'nothing'}"
        )
    if rate > max(_MOST_RATE, target.rate):
        return None
    problem = Problem.of(scores, alpha=rate, delta=target.delta)
    solved = dataclasses.replace(problem, drifts=(drift,), horizon=len(inputs)).solve()
    if steady_rate == rate:
        return solved
    steady = f" If nothing drifts, at most {percent(steady_rate)} of normal samples do."
    return dataclasses.replace(solved, promise=solved.promise + steady)


def _at_least(rate: float, least: float) -> float:
    """The rate, or the next tenth of a percent above the least."""
    return rate if least < rate else math.floor(1000 * least + 1) / 1000


def _flaw(
    scores: np.ndarray, inputs: Inputs, is_held: np.ndarray, is_refined: bool, has_memory: bool
) -> str | None:
    """Why the held-out samples are not an independent draw of the samples to come."""
    if is_refined:
        return "the held-back samples were picked for looking normal"
    if has_memory:
        return "the model has a memory, so its scores are correlated in time"
    sequences = inputs.sequences()
    if reason := dependence_in(inputs.summary(), sequences):
        return f"the samples {reason}"
    place = np.cumsum(is_held) - 1
    reason = dependence_in(scores, [place[each[is_held[each]]] for each in sequences])
    return None if reason in (None, TOO_FEW) else f"the held-back scores {reason}"


def _caveat(inputs: Inputs, is_held: np.ndarray) -> str:
    in_time = is_held[np.concatenate(inputs.sequences())]
    if in_time[in_time.argmax() :].all():
        return ", which are the latest; data that differs from them may alarm more"
    return (
        ", but those lie among the training samples, so that is no measure of later data, which "
        "may alarm far more"
    )
