"""From signals to one score: a common scale, weights that held-out faults earn, and a threshold.

`cgae_tables` chooses the `caution` with one table left out, and shows what each choice buys.
"""

import itertools
from typing import Any, NamedTuple

import chex
import jax
import numpy as np

from jaxad.detectors.evidence.signals import HeldOut
from jaxad.features.algebra import namespace

# The quantiles between which a signal's surprise is interpolated, closer towards the alarms.
_LEVELS = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98])
_RISES = np.diff(-np.log1p(-_LEVELS)).astype(np.float32)  # of the surprise from each to the next
_LEAST_WIDTH = 1e-3  # a constant signal has equal quantiles
_TAIL_FROM = 0.9  # the quantile above which the tail is fitted: higher ones leave too few rows
_LEAST_TAIL = 0.1  # of the way from the median to there, for a signal that stops at a ceiling
# A labelled signal is silent on most normal rows, and so cannot push a fault of an unknown kind
# behind those: on half for nearness, which also sees what is far from normal, and else on 80%.
_SILENT_BELOW = np.log([1, 2, 5, 5]).astype(np.float32)

_LEAST_WEIGHT = 0.125  # also added before doublings are counted, since zero has no logarithm
_WEIGHTS = (0, _LEAST_WEIGHT, 0.25, 0.5, 1, 2, 4)  # tried beside the unlabelled signal's 1
_PRIOR = np.array([1, 0.25, 0, 0])  # nearness alone helps even with one fault
_RARE_ENOUGH = 0.002  # a fault earns little by passing the last of the normal rows

TARGET_RATE = 0.01  # of false alarms, as `jaxad.fit` aims at by default
_LEAST_RATE = 0.001  # a threshold raised further would miss faults of unknown kinds
_FEWEST_FAULTS_TO_RAISE = 10  # a new fault then lies below them all once in eleven times
_WEAK_FAULTS = 0.05  # the quantile that stands for the weakest, so that one bad label does not


class Weighing(NamedTuple):
    """How signals become a score.

    Attributes:
        knots: `[signals, levels]`, quantiles of each signal on held-out normal rows.
        tail: `[signals]`, the scale of the exponential tail beyond the last.
        weights: `[signals]`.
        cut: the threshold on the weighted sum.
        false_alarms: the share of the held-out normal rows above it.
        found: how many of the held-out faults are above it.
        faults: how many there were.
    """

    knots: chex.Array
    tail: chex.Array
    weights: chex.Array
    cut: chex.Array
    false_alarms: chex.Array
    found: chex.Array
    faults: chex.Array


def fit_weighing(held_out: HeldOut, caution: float, has_faults: bool = True) -> Weighing:
    """Learns a weighing from held-out rows. `caution` is the price of leaving the prior weights."""
    knots = np.quantile(held_out.normals, _LEVELS, axis=0).T
    tail = _fit_tail(held_out.normals)
    normals = _measure_surprise(knots, tail, held_out.normals)
    faults = _measure_surprise(knots, tail, held_out.faults)

    unlabelled_alone = np.eye(len(tail))[0]
    weights = _choose_weights(normals, faults, caution) if has_faults else unlabelled_alone
    normal_scores = normals @ weights
    fault_scores = faults @ weights
    cut = _choose_cut(normal_scores, fault_scores)
    weighing = Weighing(
        knots,
        tail,
        weights,
        np.asarray(cut),
        false_alarms=(normal_scores > cut).mean(),
        found=(fault_scores > cut).sum(),
        faults=np.asarray(len(faults)),
    )
    return jax.device_put(jax.tree.map(lambda field: np.asarray(field, np.float32), weighing))


def weighed(weighing: Weighing, signals: Any) -> Any:
    """Turns `[..., signals]` into their parts of a sum that is 1 at the threshold."""
    surprise = _measure_surprise(weighing.knots, weighing.tail, signals)
    return surprise * weighing.weights / weighing.cut


def _fit_tail(normals: np.ndarray) -> np.ndarray:
    """`[signals]`, the scale of an exponential tail: the highest rows' mean excess."""
    median, start = np.quantile(normals, [0.5, _TAIL_FROM], axis=0)
    excess = np.mean(normals - start, axis=0, where=normals >= start)
    return np.maximum(excess, _LEAST_TAIL * (start - median)).clip(_LEAST_WIDTH)


def _measure_surprise(knots: Any, tail: Any, signals: Any) -> Any:
    """About minus the logarithm of the share of normal rows whose signal is as high."""
    xp = namespace(signals)
    widths = xp.maximum(xp.diff(knots), _LEAST_WIDTH)
    within = xp.clip((signals[..., None] - knots[:, :-1]) / widths, 0, 1) * _RISES
    beyond = xp.maximum(signals - knots[:, -1], 0) / tail
    return xp.maximum(within.sum(-1) + beyond - _SILENT_BELOW, 0)


def _choose_weights(normals: np.ndarray, faults: np.ndarray, caution: float) -> np.ndarray:
    """The weights under which the faults are rarest among the normal rows, less their price."""

    def merit(weights: np.ndarray) -> float:
        ranks = np.searchsorted(np.sort(normals @ weights), faults @ weights)
        rarity = -np.log(1 - ranks / len(normals) + _RARE_ENOUGH).sum()
        doublings = np.log2((weights + _LEAST_WEIGHT) / (_PRIOR + _LEAST_WEIGHT))
        return rarity - caution * (doublings**2).sum()

    labelled = itertools.product(_WEIGHTS, repeat=len(_PRIOR) - 1)
    candidates = [np.array([1, *weights]) for weights in labelled]
    return max([_PRIOR, *candidates], key=merit)


def _choose_cut(normals: np.ndarray, faults: np.ndarray) -> float:
    """Above 99% of the normal rows; up to about 99.9%, halfway to faults that leave a gap."""
    low, high = np.quantile(normals, [1 - TARGET_RATE, 1 - _LEAST_RATE])
    # A few normal rows have no such quantiles, but the exponential tail has.
    low = max(low, -np.log(TARGET_RATE))
    high = max(high, low + np.log(TARGET_RATE / _LEAST_RATE))
    if len(faults) < _FEWEST_FAULTS_TO_RAISE:
        return float(low)
    return float(np.clip((low + np.quantile(faults, _WEAK_FAULTS)) / 2, low, high))
