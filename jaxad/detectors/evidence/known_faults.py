"""Two signals that known faults give without any training: nearness, and direction."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.rows import Rows
from jaxad.detectors.neighbours import Neighbourhood, measure_isolation
from jaxad.detectors.prototypes import blur, make_secret_generator
from jaxad.features.scaling import Scaler

_MOST_FAULTS = 512  # a row's cost is proportional to this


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
    """From the rows at `positions`. With none, the normal mean stands in, and has no direction.

    Faults are too few and too unlike to be averaged into prototypes. To hide their readings, each
    is moved at random by about `blurred_by`, a Manhattan distance between scaled rows.
    """
    kept = positions[:: max(1, -(-len(positions) // _MOST_FAULTS))]
    mean, scale = jax.device_get(scaler)
    scaled = (rows[kept] - mean) / scale.astype(float) if len(kept) else 0 * mean[None]
    if blurred_by and len(kept):
        scaled = blur(make_secret_generator(rows[kept]), scaled, blurred_by)
    # Copies change no distance, and a power of two lets most folds share a compilation.
    size = max(16, 1 << (len(scaled) - 1).bit_length())
    reference = np.resize(scaled, (size, len(mean))).clip(-1e9, 1e9).astype(np.float32)
    direction = _unit(_unit(scaled).mean(0))  # one huge fault has no more say than a slight one
    examples = Neighbourhood(scaler, reference, np.ones(size, np.float32))
    return jax.device_put(KnownFaults(examples, direction.astype(np.float32)))


def distance_to_nearest(faults: KnownFaults, x: jax.Array) -> jax.Array:
    """`[...]`, the squared Manhattan distance to the nearest known fault."""
    return measure_isolation(faults.examples, x, 1, 1).parts.sum(-1)


def along_direction(faults: KnownFaults, x: jax.Array) -> jax.Array:
    """`[..., features]`, adding up to how far a row has gone the way that the faults went."""
    return faults.examples.scaler.apply(x) * jnp.asarray(faults.direction)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12)
