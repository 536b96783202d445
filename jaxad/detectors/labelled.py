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
from jaxad.core.rows import Rows, RowsWith, as_rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.network import NetworkState, initializer, split_scaler
from jaxad.metrics import check_labels
from jaxad.training import Feed, LabelledFeed, Schedule, Variables, train

_LEAST_SQUARE = 1e-12  # the gradient of a square root is infinite at zero

_Objective = Callable[[Variables, jax.Array, jax.Array], jax.Array]
"""`(variables, scaled rows, is_anomalous) -> losses [rows]`."""

_Validate = Callable[[NetworkState, np.ndarray, np.ndarray], tuple[float, float]]
"""`(state, validation rows, is_anomalous)` to what a `training.Review` gives."""


def check_labelled_rows(data: Any, labels: ArrayLike | None) -> tuple[Rows, np.ndarray]:
    """Checks that both classes are there, and returns the rows and which are anomalous."""
    rows = as_rows(data)
    is_anomalous = np.zeros(len(rows), bool) if labels is None else check_labels(labels, len(rows))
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
    network: nn.Module,
    objective: _Objective,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    validate: _Validate | None = None,
) -> Callable[[jax.Array, Rows, np.ndarray], NetworkState]:
    """Makes a `fit(key, rows, is_anomalous)`, which learns its scaling from the normal rows."""
    initialize = initializer(network)

    def loss(variables: Variables, batch: Any, _: bool) -> tuple[jax.Array, Variables]:
        scaler, collections = split_scaler(variables)
        rows, is_anomalous = batch
        return objective(collections, scaler.apply(rows), is_anomalous), {}

    def fit(key: jax.Array, rows: Rows, is_anomalous: np.ndarray) -> NetworkState:
        def review(variables: Variables, feed: Feed) -> tuple[float, float]:
            assert validate is not None
            held_out = feed.validation if len(feed.validation) else feed.training
            return validate(split_scaler(variables), rows[held_out], is_anomalous[held_out])

        labelled_feed = functools.partial(LabelledFeed, is_anomalous=is_anomalous)
        trained = train(
            key[None],
            loss,
            optimizer,
            initialize(key[None], rows, Subsets.from_masks([~is_anomalous])),
            RowsWith(rows, is_anomalous),
            Subsets.everything(len(rows)),
            schedule,
            feed=labelled_feed if is_anomalous.any() else Feed,
            review=review if validate else None,
        )
        return split_scaler(parallel.take(trained, 0))

    return fit


def norm(vectors: jax.Array) -> jax.Array:
    """Computes the length along the last axis, with a finite gradient at zero."""
    return jnp.sqrt((vectors**2).sum(-1) + _LEAST_SQUARE)
