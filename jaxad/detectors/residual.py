"""From a prediction's errors to each feature's part of the score."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, FitMany, Scorer, State, shardable
from jaxad.core.errors import check_choice
from jaxad.features.scaling import Scaler

_NORMS = {"squared": jnp.square, "absolute": jnp.abs}
_LEAST_PART = 1e-12  # so that parts which are all zero can be divided by their sum


def by_gradient(
    fit: Callable[..., State],
    score: Scorer,
    scaler: Callable[[State], Scaler],
    fit_many: FitMany | None = None,
) -> Detector:
    """Makes the detector for a score of scaled rows that is no sum over features.

    It explains by sharing the score out in proportion to its squared gradient.
    """

    def explain(state: State, x: jax.Array) -> jax.Array:
        value, pull_back = jax.vjp(functools.partial(score, state), scaler(state).apply(x))
        (gradient,) = pull_back(1 / (1 + value))  # any factor will do, and this one cannot overflow
        return value[..., None] * shares(gradient**2)

    def score_raw(state: State, x: jax.Array) -> jax.Array:
        return score(state, scaler(state).apply(x))

    return shardable(Detector(fit, score_raw, explain, fit_many))


def shares(parts: jax.Array) -> jax.Array:
    """Makes the last axis add up to 1; evenly, where all parts are zero."""
    parts = parts + _LEAST_PART
    return parts / parts.sum(-1, keepdims=True)


def error_parts(norm: str) -> Callable[[jax.Array], jax.Array]:
    """Maps errors `[..., features]` to parts that add up to their mean square or magnitude."""
    check_choice("norm", norm, _NORMS)
    return lambda errors: _NORMS[norm](errors) / errors.shape[-1]
