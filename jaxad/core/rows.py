"""Training data as rows on the host, and pure functions applied to them batch by batch."""

import abc
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core import devices, parallel
from jaxad.core.errors import InputError
from jaxad.core.sharding import spread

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
        return np.asarray(self._function(self._data[positions]))


class RowsWith(LazyRows):
    """Rows with values of their own, such as labels. Indexing gives a tuple of all of them."""

    def __init__(self, data: Rows, *values: np.ndarray) -> None:
        self.parts = (data, *values)
        self.shape = data.shape

    def __getitem__(self, positions: np.ndarray) -> Any:
        return tuple(part[positions] for part in self.parts)


def as_rows(data: Any) -> Rows:
    """Checks that `data` is a finite, non-empty `[rows, features]`, and makes it float32."""
    if isinstance(data, LazyRows):
        return data
    if isinstance(data, str | os.PathLike):
        raise InputError(f"expected rows, not a path: read {data} with jaxad.data.read_samples")
    try:
        with np.errstate(over="ignore"):
            rows = np.asarray(data, np.float32)
    except ValueError as error:
        raise InputError(f"expected [rows, features] of numbers: {error}") from error
    if rows.ndim != 2 or rows.size == 0:
        raise InputError(f"expected a non-empty [rows, features] array, not shape {rows.shape}")
    if not np.isfinite([rows.min(), rows.max()]).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        raise InputError(f"row {row}, column {column} is {rows[row, column]}, not a finite number")
    return rows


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
    size = parallel.round_up(batch_size or batch_size_for(data), jax.local_device_count())

    def apply(start: int) -> np.ndarray:
        positions = np.arange(start, min(start + size, len(data)))
        batch, count = next(padded_batches(data, size, positions))
        return np.asarray(function(spread(batch, 0, is_local=True)))[:count]

    return np.concatenate(parallel.first_alone(apply, range(0, max(1, len(data)), size)))
