"""Training data as rows on the host, and pure functions applied to them batch by batch."""

import abc
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices, parallel
from jaxad.core.errors import InputError
from jaxad.core.sharding import spread
from jaxad.core.tracing import check_not_tracing, current_numpy, is_tracing, outside_any_trace

_BATCH_NUMBERS = 2**19  # a batch and what is computed from it should stay in the CPU's cache
MOST_ROWS = 2048  # in a batch; a short input is padded to a whole one
_BYTES_FOR_A_BATCH = 2**29  # of that size, on an accelerator: layers are far wider than a row


class Compact(NamedTuple):
    """Rows in the least memory: row `i` joins `context` rows of a `table`, from `starts[i]` on."""

    table: "Rows"
    starts: np.ndarray | None = None
    context: int = 1


class LazyRows(abc.ABC):
    """`[rows, features]` that are built when they are indexed, from values known to be finite."""

    shape: tuple[int, ...]
    is_drawn = False
    """Whether a row is drawn afresh for each batch, which must then be built whole and alone."""

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[np.arange(len(self))], dtype)

    @abc.abstractmethod
    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        """`[*positions.shape, features]` in float32."""

    def compact(self) -> Compact:
        """The form in which the rows go to a device. By default they are written out."""
        return Compact(self)


Rows = np.ndarray | LazyRows


class MappedRows(LazyRows):
    """What a jitted, row-wise function makes of other rows."""

    def __init__(self, function: Callable[[np.ndarray], jax.Array], data: Rows) -> None:
        self._function = function
        self._data = data
        self.shape = (len(data), *jax.eval_shape(function, data[np.arange(1)]).shape[1:])

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return current_numpy().asarray(self._function(self._data[positions]))


class RowsWith(LazyRows):
    """Rows with values of their own, such as labels. Indexing gives a tuple of all of them."""

    def __init__(self, data: Rows, *values: np.ndarray) -> None:
        self.parts = (data, *values)
        self.shape = data.shape

    def __getitem__(self, positions: np.ndarray) -> Any:
        return tuple(part[positions] for part in self.parts)


class FlatSamples(LazyRows):
    """Samples of several axes as rows, which remember the samples' shape."""

    def __init__(self, samples: Any) -> None:
        self._rows = as_traceable_rows(samples.reshape(len(samples), math.prod(samples.shape[1:])))
        self.shape = self._rows.shape
        self.sample_shape: tuple[int, ...] = samples.shape[1:]

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return self._rows[positions]


class _TakenRows(LazyRows):
    def __init__(self, rows: LazyRows, positions: np.ndarray) -> None:
        self._rows = rows
        self._positions = positions
        self.shape = (len(positions), *rows.shape[1:])

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return self._rows[self._positions[positions]]


def take_rows(rows: Rows, positions: np.ndarray) -> Rows:
    """The rows at these positions. Lazy ones stay lazy, and `FlatSamples` keep their shape."""
    if isinstance(rows, FlatSamples):
        return FlatSamples(rows[positions].reshape(-1, *rows.sample_shape))
    return _TakenRows(rows, positions) if isinstance(rows, LazyRows) else rows[positions]


def flatten_samples(data: Any) -> Any:
    """Makes `FlatSamples` of an array of more than two axes, and leaves anything else as it is."""
    return FlatSamples(data) if has_shaped_samples(data) else data


def has_shaped_samples(data: Any) -> bool:
    return isinstance(data, np.ndarray | jax.Array) and data.ndim > 2


def sample_shape_of(data: Rows) -> tuple[int, ...]:
    """The shape that a row had when it was given."""
    return data.sample_shape if isinstance(data, FlatSamples) else data.shape[1:]


def as_traceable_rows(data: Any) -> Any:
    """`as_rows`, or under a transformation a JAX array. Traced values cannot be checked."""
    if not is_tracing():
        return as_rows(data)
    if isinstance(data, FlatSamples):
        return data
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data)):
        return jnp.asarray(outside_any_trace(lambda: np.asarray(as_rows(data))))
    rows = jnp.asarray(data, jnp.float32)
    _check_shape(rows)
    return rows


def as_rows(data: Any) -> Rows:
    """Checks that `data` is a finite, non-empty `[rows, features]`, and makes it float32."""
    check_not_tracing("this work on whole data sets")
    if isinstance(data, LazyRows):
        return data
    if isinstance(data, str | os.PathLike):
        raise InputError(f"expected rows, not a path: read {data} with jaxad.data.read_samples")
    try:
        with np.errstate(over="ignore"):
            rows = np.asarray(data, np.float32)
    except ValueError as error:
        raise InputError(f"expected [rows, features] of numbers: {error}") from error
    _check_shape(rows)
    if not np.isfinite([rows.min(), rows.max()]).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        raise InputError(f"row {row}, column {column} is {rows[row, column]}, not a finite number")
    return rows


def _check_shape(rows: np.ndarray | jax.Array) -> None:
    if rows.ndim != 2 or rows.size == 0:
        raise InputError(f"expected a non-empty [rows, features] array, not shape {rows.shape}")


def batch_size_for(data: Rows, most: int | None = None) -> int:
    """A power of two that follows the width of a row, so that a new row count compiles nothing.

    Flat rows go in larger batches as an accelerator has more memory, unless `most` is given.
    """
    is_flat = most is None and len(data.shape) == 2
    scale = max(1, devices.working_bytes() // _BYTES_FOR_A_BATCH) if is_flat else 1
    fitting = scale * _BATCH_NUMBERS // math.prod(data.shape[1:])
    return min(most or scale * MOST_ROWS, devices.round_down_to_power_of_two(fitting))


def padded_batches(
    data: Rows, size: int, positions: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, int]]:
    """Yields `[size, features]` batches, each with its count of real rows; the last is padded."""
    positions = np.arange(len(data)) if positions is None else positions
    for start in range(0, len(positions), size):
        chosen = positions[start : start + size]
        yield data[np.resize(chosen, size)], len(chosen)


def map_rows(
    function: Callable[[np.ndarray], jax.Array], data: Rows, batch_size: int | None = None
) -> np.ndarray:
    """Applies a jitted, row-wise function to any number of rows, with one compilation."""
    if is_tracing():
        return cast(np.ndarray, function(data[np.arange(len(data))]))
    size = parallel.round_up(batch_size or batch_size_for(data), jax.local_device_count())

    def apply(start: int) -> np.ndarray:
        positions = np.arange(start, min(start + size, len(data)))
        batch, count = next(padded_batches(data, size, positions))
        return np.asarray(function(spread(batch, 0, is_local=True)))[:count]

    return np.concatenate(parallel.first_alone(apply, range(0, max(1, len(data)), size)))
