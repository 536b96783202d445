"""From a prediction's errors to each feature's part of the score."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxad.errors import check_choice

_NORMS = {"squared": jnp.square, "absolute": jnp.abs}


def error_parts(norm: str) -> Callable[[jax.Array], jax.Array]:
    """Maps errors `[..., features]` to parts that add up to their mean square or magnitude."""
    check_choice("norm", norm, _NORMS)
    return lambda errors: _NORMS[norm](errors) / errors.shape[-1]
