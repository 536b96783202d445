"""Deciding which samples to keep, with no labels and no contamination rate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.inputs import Inputs, as_inputs
from jaxad.core.stretches import runs_of
from jaxad.usdr.ensemble import usdr_scores
from jaxad.usdr.recipe import DEFAULT, MOST_REMOVED
from jaxad.usdr.rows import score_rows
from jaxad.usdr.windows import FEWEST_SAMPLES

_PUBLISHED_CUTOFF = 3.5  # deviations of the published score, which has longer tails
_ONE_DEVIATION_BELOW = 0.16  # the quantile of a normal variable there
_FEWEST_FOR_CONFIDENCE = 30  # samples; the usual rule of thumb for estimating a spread


class TooManySuspectsError(InputError):
    """Refining would remove so much that the rest need not be the normal."""


class Refinement(NamedTuple):
    """What refining found.

    Attributes:
        score: `[samples]`, higher for more suspect.
        keep: `[samples]`, whether the score is at most the cut-off.
        cutoff: the cut-off.
    """

    score: np.ndarray
    keep: np.ndarray
    cutoff: float

    @property
    def contamination(self) -> float:
        """The share that is removed, which estimates the share of faults that stand out."""
        return float(1 - self.keep.mean())

    def take(self, positions: np.ndarray) -> "Refinement":
        """Picks some of the samples.

        Args:
            positions: `[chosen]`, in the order wanted.

        Returns:
            What was found of those.
        """
        return Refinement(self.score[positions], self.keep[positions], self.cutoff)

    def periods(self, shortest: int = 5) -> list[tuple[int, int]]:
        """Finds the suspect periods: runs of removed samples.

        Args:
            shortest: the fewest samples in a run.

        Returns:
            Each one's `(start, stop)`.
        """
        edges = runs_of(~self.keep)
        return [(start, stop) for start, stop in edges.tolist() if stop - start >= shortest]


def refine(
    key: jax.Array,
    data: Any,
    detector: Detector | None = None,
    *,
    rate: float | None = None,
    cutoff: float | None = None,
) -> Refinement:
    """Scores contaminated data for lasting and scattered faults alike, and says what to keep.

    USDR finds the periods that the rest of the history does not explain. Those with an abrupt edge
    are faults, unless their like comes back all through it. A lone sample is judged by its distance
    from the densest samples, and so is a small group that a gap parts from them. For a log, with
    its modes and its context, and for stills, use `jaxad.refine`.

    Args:
        key: for everything random.
        data: `[samples, features]` on any scales, `Clips` or a `Video`; in time order, if it has
            one. If over a third of them would be removed, that is an error.
        detector: USDR's member. By default it is a Gaussian.
        rate: remove this share of the samples, in place of the automatic cut-off.
        cutoff: or remove the samples that score above this. With either, any share may go.

    Returns:
        Each sample's score, in robust standard deviations, and whether to keep it.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.

    Examples:
        >>> data = np.random.default_rng(0).normal(size=(1000, 8))
        >>> data[400:600] += 2
        >>> data[77, 3] = 30
        >>> refinement = refine(jax.random.key(0), data)
        >>> refinement.periods(), bool(refinement.keep[77])
        ([(400, 600)], False)
    """
    check_decision(rate, cutoff)

    def score_machine(samples: Inputs) -> np.ndarray:
        return score_rows(key, samples.for_refining(), detector)

    refinement = decide(score_machines(score_machine, as_inputs(data)), rate, cutoff)
    if rate is None and cutoff is None:
        check_share_removed(refinement, np.arange(len(refinement.keep)), "the samples")
    return refinement


def refine_as_published(
    key: jax.Array,
    detector: Detector,
    data: Any,
    *,
    rate: float | None = None,
    cutoff: float | None = None,
    **settings: int,
) -> Refinement:
    """Keeps samples by `usdr_scores` as they are.

    The paper sets no cut-off, so a sample is removed 3.5 robust deviations above their median.

    Args:
        key: for everything random.
        detector: the ensemble's member.
        data: `[samples, features]`, `Clips` or a `Video`, in time order.
        rate: remove this share of the samples, in place of the automatic cut-off.
        cutoff: or remove the samples that score above this.
        **settings: for `usdr_scores`.

    Returns:
        Each sample's score, and whether to keep it.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.
    """

    def score_machine(samples: Inputs) -> np.ndarray:
        return usdr_scores(key, detector, samples.for_refining(True), **settings)

    score = _score_each_machine(score_machine, as_inputs(data))
    if rate is None and cutoff is None:
        low, median = np.quantile(score, [_ONE_DEVIATION_BELOW, 0.5])  # the side without faults
        cutoff = float(median + _PUBLISHED_CUTOFF * (median - low))
    return decide(score, rate, cutoff)


def check_decision(rate: float | None, cutoff: float | None) -> None:
    if rate is not None and cutoff is not None:
        raise InputError("give a rate or a cutoff, not both")
    if rate is not None and not 0 <= rate < 1:
        raise InputError(f"rate must be at least 0 and below 1 (0.05 means 5%), not {rate:g}")
    if cutoff is not None and math.isnan(cutoff):
        raise InputError("cutoff must be a number")


def decide(score: np.ndarray, rate: float | None = None, cutoff: float | None = None) -> Refinement:
    """Keeps the scores up to `cutoff`, or all but the highest `rate` of them; ties go by order."""
    check_decision(rate, cutoff)
    if rate is None:
        limit = DEFAULT.cutoff if cutoff is None else cutoff
        return Refinement(score, score <= limit, limit)
    kept_count = max(1, len(score) - round(rate * len(score)))
    kept = np.argsort(score, kind="stable")[:kept_count]
    return Refinement(score, np.isin(np.arange(len(score)), kept), float(score[kept[-1]]))


def check_share_removed(refinement: Refinement, ids: np.ndarray, what: str) -> None:
    """Stops if too many of one machine's samples, which have these `ids`, would be removed."""
    if refinement.contamination <= MOST_REMOVED:
        return
    periods = refinement.periods()
    places = [some_of(f"{ids[start]} to {ids[stop - 1]}" for start, stop in periods)]
    if scattered := (~refinement.keep).sum() - sum(stop - start for start, stop in periods):
        places.append(f"{scattered} here and there")
    raise TooManySuspectsError(
        f"refining would remove {refinement.contamination:.0%} of {what} "
        f"({'; '.join(filter(None, places))}), and stops at a third: so much may be another way "
        "of running, or a lasting change, and no fault. If it is healthy, fit without refining. "
        f"If it is faulty, give --cutoff {DEFAULT.cutoff:g} to remove it"
    )


def score_machines(score_machine: Callable[[Inputs], np.ndarray], data: Inputs) -> np.ndarray:
    """Scores each machine that has enough samples. Those of any other get zero, and are kept."""
    counts = np.array([len(rows) for rows in data.of_each_unit() if len(rows)] or [0])
    if counts.max() < FEWEST_SAMPLES:
        raise InputError(f"refining needs at least {FEWEST_SAMPLES} samples, not {counts.max()}")
    if counts.min() < _FEWEST_FOR_CONFIDENCE:
        warn(f"{counts.min()} samples are few to tell what is usual, so the scores are rough")

    def score_if_enough(samples: Inputs) -> np.ndarray:
        is_enough = len(samples) >= FEWEST_SAMPLES
        return score_machine(samples) if is_enough else np.zeros(len(samples), np.float32)

    return _score_each_machine(score_if_enough, data)


def _score_each_machine(score_machine: Callable[[Inputs], np.ndarray], data: Inputs) -> np.ndarray:
    """Scores each machine's samples apart and in time order, since each has its own normal."""
    machines = [rows for rows in data.of_each_unit() if len(rows)]
    is_in_order = len(machines) == 1 and (np.diff(machines[0]) == 1).all()
    scores = np.zeros(len(data), np.float32)
    with progress.bar("Refining", len(machines)) as meter:
        for rows in machines:
            scores[rows] = score_machine(data if is_in_order else data[rows])
            meter.update()
    return scores
