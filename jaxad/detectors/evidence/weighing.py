"""From signals to one score: a common scale, weights that held-out faults earn, and a threshold.

`cgae_tables` chooses the `caution` with one table left out, and shows what each choice buys.
"""

import itertools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.detectors.evidence.signals import HeldOut

_LEVELS = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98])
_RISES = np.diff(-np.log1p(-_LEVELS)).astype(np.float32)
_LEAST_WIDTH = 1e-3
# A labelled signal is silent on most normal rows, and so cannot push a fault of an unknown kind
# behind those: on half for nearness, which also sees what is far from normal, and else on 80%.
_SILENT_BELOW = np.log([1, 2, 5, 5]).astype(np.float32)

_WEIGHTS = (0, 0.125, 0.25, 0.5, 1, 2, 4)
_PRIOR = np.array([1, 0.25, 0, 0])  # nearness alone helps even with one fault
_RARE_ENOUGH = 0.002  # a fault earns little by passing the last of the normal rows

TARGET_RATE, _LEAST_RATE = 0.01, 0.001
_FEWEST_FAULTS_TO_RAISE = 10  # a new fault then lies below them all once in eleven times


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
    """Learns it from held-out rows alone. `caution` is the price of leaving the prior weights."""
    knots = np.quantile(held_out.normals, _LEVELS, axis=0).T
    middle, high = np.quantile(held_out.normals, [0.5, 0.9], axis=0)
    excess = np.mean(held_out.normals - high, axis=0, where=held_out.normals >= high)
    tail = np.maximum(excess, 0.1 * (high - middle)).clip(_LEAST_WIDTH)
    normals, faults = (_surprise(np, knots, tail, signals) for signals in held_out)
    weights = _earned(normals, faults, caution) if has_faults else np.eye(len(tail))[0]
    normals, faults = normals @ weights, faults @ weights
    cut = _cut(normals, faults)
    measured = (normals > cut).mean(), (faults > cut).sum(), len(faults)
    fields = knots, tail, weights, cut, *measured
    return jax.device_put(Weighing(*(np.asarray(field, np.float32) for field in fields)))


def weighed(weighing: Weighing, signals: Any) -> Any:
    """`[..., signals]`, each one's part of a sum that is 1 at the threshold."""
    xp = np if isinstance(signals, np.ndarray) else jnp  # for NumPy a new shape compiles nothing
    surprise = _surprise(xp, weighing.knots, weighing.tail, signals)
    return surprise * weighing.weights / weighing.cut


def _surprise(xp: Any, knots: Any, tail: Any, signals: Any) -> Any:
    """About minus the logarithm of the share of normal rows whose signal is as high."""
    widths = xp.maximum(xp.diff(knots), _LEAST_WIDTH)
    within = xp.clip((signals[..., None] - knots[:, :-1]) / widths, 0, 1) * _RISES
    beyond = xp.maximum(signals - knots[:, -1], 0) / tail
    return xp.maximum(within.sum(-1) + beyond - _SILENT_BELOW, 0)


def _earned(normals: np.ndarray, faults: np.ndarray, caution: float) -> np.ndarray:
    """The weights under which the faults are rarest among the normal rows, less their price."""

    def merit(weights: np.ndarray) -> float:
        above = 1 - np.searchsorted(np.sort(normals @ weights), faults @ weights) / len(normals)
        doublings = np.log2((weights + _WEIGHTS[1]) / (_PRIOR + _WEIGHTS[1]))
        return -np.log(above + _RARE_ENOUGH).sum() - caution * (doublings**2).sum()

    candidates = itertools.product([1], *[_WEIGHTS] * (len(_PRIOR) - 1))
    return max([_PRIOR, *map(np.array, candidates)], key=merit)


def _cut(normals: np.ndarray, faults: np.ndarray) -> float:
    """Above 99% of the normal rows; up to about 99.9%, halfway to faults that leave a gap."""
    low, high = np.quantile(normals, [1 - TARGET_RATE, 1 - _LEAST_RATE])
    # A few normal rows have no such quantiles, but the exponential tail has.
    low = max(low, -np.log(TARGET_RATE))
    high = max(high, low + np.log(TARGET_RATE / _LEAST_RATE))
    if len(faults) >= _FEWEST_FAULTS_TO_RAISE:
        low = np.clip((low + np.quantile(faults, 0.05)) / 2, low, high)
    return float(low)
