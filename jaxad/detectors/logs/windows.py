"""The distance from a log's latest rows to the most alike stretches of its training rows."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import InputError, check_positive
from jaxad.core.inputs import Batch
from jaxad.detectors.logs.estimates import fit_scaler
from jaxad.detectors.logs.lagged import LEAST_PART, Lagged, add_lags, add_lags_for_fitting, flatten
from jaxad.detectors.logs.sequences import fit_together, from_sequences
from jaxad.detectors.nearest import by_products
from jaxad.features.scaling import Scaler
from jaxad.nets.context import Past

_ROWS_PER_SEARCH = 256  # bounds the memory of their distances
_MOST_CONTEXT_DEVIATIONS = 3.0  # or a rare command alone would choose the neighbours
_NEVER_NEAREST = 1e30  # a squared length far beyond any real one, and still finite


class WindowsState(NamedTuple):
    """What `windows` learns.

    Attributes:
        scaler: centres and scales a row.
        reference: `[most_windows, window, sensors + context]`, scaled training windows.
        norms: `[window, most_windows]`, the squared length of each one's newest 1, 2, ... rows.
            It is huge for the copies that fill the table when there are too few.
    """

    scaler: Scaler
    reference: chex.Array
    norms: chex.Array


def windows(*, window: int = 8, count: int = 3, most_windows: int = 1024) -> Detector:
    """Makes a detector that scores a log's row by the distance to the nearest training windows.

    The score is the mean squared difference of standardised readings, over the window that ends at
    the row and its nearest training windows. The context helps to choose those, with the weight of
    one sensor in all, and adds nothing to the distance. The first rows of a sequence are compared
    on the rows that they have. `reading.expected` is the mean of the neighbours' last rows.

    Args:
        window: rows in a window.
        count: how many neighbours.
        most_windows: how many training windows to keep, evenly spread. It sets a row's cost.

    Returns:
        A detector whose state is a `WindowsState`.

    References:
        Keogh, Lin and Fu, "HOT SAX: Efficiently Finding the Most Unusual Time Series
        Subsequence", 2005.

    Examples:
        >>> wave = jnp.sin(jnp.arange(200.0) / 4)[:, None]
        >>> detector = windows()
        >>> state = detector.fit(jax.random.key(0), wave)
        >>> int(detector.score(state, wave[:46].at[45].set(0)).argmax())
        45
    """
    check_positive(window=window, count=count, most_windows=most_windows)
    if count > most_windows:
        raise InputError(f"count must be at most most_windows, {most_windows}, not {count}")

    def fit(key: jax.Array, batch: Batch, is_used: jax.Array) -> WindowsState:
        del key
        scaler = fit_scaler(jnp.asarray(batch.values), is_used)
        rows = add_lags_for_fitting(scaler, batch, is_used, window - 1)
        is_whole = is_used & (rows.depth == jnp.where(is_used, rows.depth, 0).max())
        available = is_whole.sum()
        slots = jnp.arange(most_windows)
        ranks = (slots * jnp.maximum(available / most_windows, 1)).astype(int)
        kept = jnp.searchsorted(jnp.cumsum(is_whole), ranks % available + 1)
        reference = _join_context(jax.tree.map(lambda leaf: leaf[kept], rows))
        norms = jnp.cumsum((reference**2).sum(-1).T[::-1], axis=0)
        return WindowsState(scaler, reference, jnp.where(slots < available, norms, _NEVER_NEAREST))

    def find_nearest(state: WindowsState, rows: Lagged) -> jax.Array:
        """`[time, count]` positions. Each row is compared on as many rows as it has."""
        reference = flatten(jnp.asarray(state.reference))
        norms = jnp.asarray(state.norms)

        def search(query: tuple[jax.Array, jax.Array]) -> jax.Array:
            values, depth = query
            return by_products(reference, count, values, norms[depth])

        is_symbolic = not isinstance(rows.depth.shape[0], int)  # in an export
        queries = (jax.lax.stop_gradient(flatten(_join_context(rows))), rows.depth)
        return jax.lax.map(search, queries, batch_size=None if is_symbolic else _ROWS_PER_SEARCH)

    def start(state: WindowsState) -> Past:
        return Past.empty(window - 1, state.reference.shape[-1])

    def advance(state: WindowsState, past: Past, batch: Batch) -> tuple[Past, Reading]:
        past, rows = add_lags(past, state.scaler, batch)
        nearest = find_nearest(state, rows)
        alike = jnp.asarray(state.reference)[nearest][..., : rows.sensors.shape[-1]]
        is_real = jnp.arange(window) >= window - 1 - rows.depth[:, None]
        squares = ((rows.sensors[:, None] - alike) ** 2).mean(1)
        parts = squares.mean(1, where=is_real[..., None]) / squares.shape[-1] + LEAST_PART
        expected = state.scaler.mean + state.scaler.scale * alike[:, :, -1].mean(1)
        return past, Reading(parts.sum(-1), parts, expected)

    return from_sequences(fit_together(fit), start, advance)


def _join_context(rows: Lagged) -> jax.Array:
    """`[time, window, sensors + context]`, in which all the context weighs as one sensor."""
    context = jnp.clip(rows.context, -_MOST_CONTEXT_DEVIATIONS, _MOST_CONTEXT_DEVIATIONS)
    return jnp.concatenate([rows.sensors, context / max(context.shape[-1], 1) ** 0.5], axis=-1)
