"""What the detectors that learn from known faults share: labels, batches and a distance score."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import ArrayLike

from jaxad.core import parallel
from jaxad.core.errors import InputError
from jaxad.core.rows import Rows, RowsWith, as_traceable_rows
from jaxad.core.subsets import Subsets
from jaxad.core.tracing import current_numpy
from jaxad.detectors.network import (
    NetworkState,
    initializer,
    scaled_loss,
    split_scaler,
    start_noise,
)
from jaxad.metrics import check_labels
from jaxad.nets.modes import Switchable
from jaxad.training import Feed, LabelledFeed, Schedule, Variables, train

_LEAST_SQUARE = 1e-12  # the gradient of a square root is infinite at zero

_Objective = Callable[[Variables, jax.Array, Any, bool, jax.Array], tuple[jax.Array, Any]]
"""As `network.Objective`, and then which rows are anomalous. A `Switchable` gets a key."""

_Validate = Callable[[NetworkState, Any, Any, Any], tuple[Any, Any]]
"""`(state, validation rows, is_normal, is_anomalous)` to what a `training.Review` gives.

Rows that are neither are padding.
"""


def as_labels(labels: Any, rows: int) -> Any:
    """Returns which rows are anomalous. Of traced labels only the shape can be checked."""
    if not isinstance(labels, jax.core.Tracer):
        return check_labels(labels, rows)
    if labels.shape != (rows,):
        raise InputError(f"there are {rows} samples, but the labels have shape {labels.shape}")
    return labels == 1


def check_labelled_rows(data: Any, labels: ArrayLike | None) -> tuple[Rows, Any]:
    """Checks that both classes are there, and returns the rows and which are anomalous."""
    rows = as_traceable_rows(data)
    is_anomalous = np.zeros(len(rows), bool) if labels is None else as_labels(labels, len(rows))
    if not isinstance(is_anomalous, np.ndarray):
        return rows, is_anomalous
    if not is_anomalous.any():
        raise InputError(
            "this method learns from known faults, and no sample is labelled anomalous. Label some "
            "(--label COLUMN, or an abnormal folder), or use blend for a table and qae for sound"
        )
    if is_anomalous.all():
        raise InputError("every sample is labelled anomalous, so there is nothing normal to learn")
    return rows, is_anomalous


def check_groups(groups: ArrayLike | None, rows: int) -> np.ndarray | None:
    """Checks that each row has a group, if any has, and returns their names."""
    if groups is None:
        return None
    if np.shape(groups) != (rows,):
        raise InputError(f"expected a group for each of {rows} rows, not shape {np.shape(groups)}")
    return np.asarray(groups).astype(str)


def labelled_trainer(
    network: nn.Module | Switchable,
    objective: _Objective,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    validate: _Validate | None = None,
) -> Callable[[jax.Array, Rows, np.ndarray], NetworkState]:
    """Makes a `fit(key, rows, is_anomalous)`, which learns its scaling from the normal rows."""
    initialize = initializer(network)
    loss = scaled_loss(objective)

    def fit(key: jax.Array, rows: Rows, is_anomalous: np.ndarray) -> NetworkState:
        labels = current_numpy().asarray(is_anomalous)

        def review(variables: Variables, feed: Feed) -> tuple[Any, Any]:
            assert validate is not None
            held_out = feed.validation
            is_row = feed.is_validation_row
            is_fault = labels[held_out] & is_row
            return validate(split_scaler(variables), rows[held_out], is_row & ~is_fault, is_fault)

        normals = Subsets(is_anomalous.astype(np.int32), np.array([[True, False]]))
        noise = start_noise(key[None]) if isinstance(network, Switchable) else {}
        trained = train(
            key[None],
            loss,
            optimizer,
            initialize(key[None], rows, normals) | noise,
            RowsWith(rows, labels),
            Subsets.everything(len(rows)),
            schedule,
            feed=functools.partial(LabelledFeed, is_anomalous=labels),
            review=review if validate else None,
        )
        return split_scaler(parallel.take(trained, 0))

    return fit


def norm(vectors: jax.Array) -> jax.Array:
    """Computes the length along the last axis, with a finite gradient at zero."""
    return jnp.sqrt((vectors**2).sum(-1) + _LEAST_SQUARE)
