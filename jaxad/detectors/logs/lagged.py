"""Each row beside the rows before it.

A row's depth is how many rows its sequence had before it. A detector fits a small model for each
depth up to its number of lags, so that a row is never judged against a past that is not there.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxad.core.inputs import Batch
from jaxad.features.scaling import Scaler
from jaxad.nets.context import Past, slide

LEAST_PART = 1e-9
"""Added to each sensor's part, so that a perfect forecast still has a score above zero."""


class Lagged(NamedTuple):
    """Rows with their past, oldest first: the row itself is last. Places before a start are zero.

    Attributes:
        sensors: `[time, lags + 1, sensors]`, scaled.
        context: `[time, lags + 1, size]`.
        gaps: `[time, lags + 1]`, the time before each, in usual intervals; 0 for the oldest.
        depth: `[time]`, at most `lags`.
    """

    sensors: jax.Array
    context: jax.Array
    gaps: jax.Array
    depth: jax.Array

    @property
    def lags(self) -> int:
        return self.gaps.shape[-1] - 1

    def cut(self, depth: Any) -> "Lagged":
        """Returns the rows as if none had more than `depth` rows before it."""
        depth = jnp.minimum(self.depth, depth)
        place = jnp.arange(-self.lags, 1) + depth[:, None]
        return Lagged(
            jnp.where(place[..., None] >= 0, self.sensors, 0),
            jnp.where(place[..., None] >= 0, self.context, 0),
            jnp.where(place > 0, self.gaps, 0),
            depth,
        )

    def newest(self, lags: int) -> "Lagged":
        """Returns the rows with only so many lags."""
        kept = slice(-lags - 1, None)
        depth = jnp.minimum(self.depth, lags)
        return Lagged(self.sensors[:, kept], self.context[:, kept], self.gaps[:, kept], depth)


def add_lags(past: Past, scaler: Scaler, batch: Batch) -> tuple[Past, Lagged]:
    """Returns the past after the batch, and the batch's scaled rows beside their own past."""
    rows = jnp.concatenate([scaler.apply(batch.values), batch.context], axis=-1)
    is_first = jnp.asarray(batch.is_first)
    past, window = slide(past, rows, jnp.zeros(rows.shape[0], jnp.float32), is_first, batch.steps)
    rows = jnp.concatenate([window.codes, rows[:, None]], axis=1)
    gaps = jnp.concatenate([window.times[..., 0], window.now[:, :1]], axis=1)
    sensors = batch.values.shape[-1]
    lags = len(past.codes)
    lagged = Lagged(rows[..., :sensors], rows[..., sensors:], gaps, jnp.asarray(window.depth))
    return past._replace(depth=jnp.minimum(past.depth, lags)), lagged.cut(lags)


def add_lags_for_fitting(scaler: Scaler, batch: Batch, is_used: jax.Array, lags: int) -> Lagged:
    """As `add_lags`, from an empty past. A row that is not used is in no other row's past."""
    past = Past.empty(lags, batch.values.shape[-1] + batch.context.shape[-1])
    is_first = batch.is_first | ~jnp.roll(is_used, 1)
    _, rows = add_lags(past, scaler, batch._replace(is_first=is_first))
    return rows


def at_depth(by_depth: jax.Array, depth: jax.Array) -> jax.Array:
    """Picks from `[depths, time, ...]` what the model of each row's own depth gave."""
    return by_depth[depth, jnp.arange(depth.shape[0])]


def flatten(places: jax.Array) -> jax.Array:
    """Reshapes `[time, places, size]` to `[time, places * size]`, also where that is empty."""
    return places.reshape(places.shape[0], places.shape[1] * places.shape[2])
