"""Arrays whose samples have several axes: rows to the pipeline, and samples to the detector."""

import functools
import math
from typing import Any

import jax
import numpy as np

from jaxad.core.detector import Detector, Reading, State
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch
from jaxad.core.rows import FlatSamples, Rows
from jaxad.core.subsets import Subsets
from jaxad.kinds.base import Adapter


def flatten(x: Any, shape: tuple[int, ...]) -> Any:
    """`[..., *shape]` to `[..., features]`."""
    values = x if isinstance(x, jax.Array) else np.asarray(x)
    if values.shape[-len(shape) :] != shape:
        raise InputError(f"the model takes samples of shape {shape}, not {values.shape}")
    return values.reshape(*values.shape[: -len(shape)], math.prod(shape))


def unflatten(rows: Any, shape: tuple[int, ...]) -> Any:
    """`[..., features]` to `[..., *shape]`."""
    return rows.reshape(*rows.shape[:-1], *shape)


def on_rows(detector: Detector, shape: tuple[int, ...]) -> Detector:
    """Makes a detector of rows from one that takes samples of this shape."""
    if detector.stream is not None:
        raise InputError("a detector with a memory takes [rows, features], or a Video")

    @functools.wraps(detector.fit)
    def fit(key: jax.Array, rows: Rows, **known: Any) -> State:
        return detector.fit(key, unflatten(np.asarray(rows), shape), **known)

    def fit_many(keys: jax.Array, rows: Rows, subsets: Subsets) -> State:
        assert detector.fit_many is not None
        return detector.fit_many(keys, FlatSamples(unflatten(np.asarray(rows), shape)), subsets)

    def update(key: jax.Array, state: State, rows: Rows, share: float) -> State:
        assert detector.update is not None
        return detector.update(key, state, unflatten(np.asarray(rows), shape), share)

    return Detector(
        fit,
        lambda state, x: detector.score(state, unflatten(x, shape)),
        lambda state, x: flatten(detector.explain(state, unflatten(x, shape)), shape),
        fit_many if detector.fit_many else None,
        update=update if detector.update else None,
    )


def adapt_to_shape(detector: Detector, shape: tuple[int, ...]) -> Adapter:
    """Each number of a sample counts as a column, and a model explains in the samples' shape."""

    def advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
        samples = batch.values
        return memory, Reading(detector.score(state, samples), detector.explain(state, samples))

    return Adapter(on_rows(detector, shape), advance, lambda parts: parts, tuple(map(str, shape)))
