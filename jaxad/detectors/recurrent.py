"""A detector with memory, from a function that judges one row."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxad.core.detector import Detector, Reading, State, Stream, from_stream
from jaxad.core.inputs import Batch


def recurrent(
    fit: Callable[..., State],
    start: Callable[[State], Any],
    step: Callable[[State, Any, jax.Array], tuple[Any, jax.Array]],
) -> Detector:
    """Makes a detector with memory, which scores sequences with `lax.scan`.

    The memory restarts with each sequence. A row that holds NaN scores NaN, and leaves the memory
    as it was.

    Args:
        fit: `(key, rows [rows, features]) -> state`, with the rows in time order.
        start: `state -> memory`, a pytree of arrays.
        step: `(state, memory, row [features]) -> (memory, parts [features])`. Pure. The parts are
            not negative, and their sum is the score.

    Returns:
        The detector.

    Examples:
        >>> jumps = recurrent(
        ...     fit=lambda key, rows: rows.mean(0),
        ...     start=lambda mean: mean,
        ...     step=lambda mean, last, row: (row, abs(row - last)),
        ... )
        >>> rows = jnp.array([[1.0], [1.0], [4.0]])
        >>> jumps.score(jumps.fit(None, rows), rows).tolist()
        [1.0, 0.0, 3.0]
    """

    def advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
        fresh = start(state)

        def read_row(memory: Any, sample: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
            row, is_first = sample
            before = select(is_first, fresh, memory)
            is_whole = jnp.isfinite(row).all()
            after, parts = step(state, before, jnp.where(is_whole, row, 0))
            return select(is_whole, after, before), jnp.where(is_whole, parts, jnp.nan)

        samples = (jnp.asarray(batch.values), jnp.asarray(batch.is_first))
        memory, parts = jax.lax.scan(read_row, memory, samples)
        return memory, Reading(parts.sum(-1), parts)

    return from_stream(fit, Stream(start, jax.jit(advance), on_rows=True))


def select(condition: jax.Array, chosen: Any, otherwise: Any) -> Any:
    """Chooses between two pytrees of one structure, as `jnp.where` does between arrays."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
