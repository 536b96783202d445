"""Two signals that known faults give without any training: nearness, and direction."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.rows import Rows
from jaxad.detectors.nearest import next_power_of_two
from jaxad.detectors.neighbours import Neighbourhood, measure_isolation
from jaxad.detectors.network import thin
from jaxad.detectors.prototypes import blur, make_secret_generator
from jaxad.features.scaling import MOST_DEVIATIONS, Scaler

_MOST_FAULTS = 512  # a row's cost is proportional to this
_FEWEST_EXAMPLES = 16  # fewer are repeated, so that all small counts have one shape
_LEAST_LENGTH = 1e-12  # a vector of zeros stays zero


class KnownFaults(NamedTuple):
    """The faults, on the normal rows' scale.

    Attributes:
        examples: some or all of them, which may be blurred.
        direction: `[features]`, the unit vector along which they leave the normal rows' mean.
    """

    examples: Neighbourhood
    direction: chex.Array


def known_faults(
    scaler: Scaler, rows: Rows, positions: np.ndarray, blurred_by: float = 0.0
) -> KnownFaults:
    """Keeps the faults at `positions`. With none, the normal mean stands in, with no direction.

    Faults are too few and too unlike to be averaged into prototypes. To hide their readings, each
    is moved at random by about `blurred_by`, a Manhattan distance between scaled rows.
    """
    kept = thin(positions, _MOST_FAULTS)
    mean, scale = jax.device_get(scaler)
    if len(kept):
        faults = rows[kept]
        scaled = (faults - mean) / scale.astype(float)
        if blurred_by:
            scaled = blur(make_secret_generator(faults), scaled, blurred_by)
    else:
        scaled = np.zeros_like(mean[None])

    # Copies change no distance, and a power of two lets most folds share a compilation.
    size = max(_FEWEST_EXAMPLES, next_power_of_two(len(scaled)))
    reference = np.resize(scaled, (size, len(mean))).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
    examples = Neighbourhood(scaler, reference.astype(np.float32), np.ones(size, np.float32))
    # One huge fault has no more say than a slight one.
    direction = _normalize(_normalize(scaled).mean(0))
    return jax.device_put(KnownFaults(examples, direction.astype(np.float32)))


def distance_to_nearest(faults: KnownFaults, x: jax.Array) -> jax.Array:
    """Computes `[...]`, the squared Manhattan distance to the nearest known fault."""
    return measure_isolation(faults.examples, x, count=1, local_count=1).parts.sum(-1)


def along_direction(faults: KnownFaults, x: jax.Array) -> jax.Array:
    """Computes `[..., features]` that add up to how far a row has gone the faults' way."""
    return faults.examples.scaler.apply(x) * jnp.asarray(faults.direction)


def _normalize(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(_LEAST_LENGTH)
