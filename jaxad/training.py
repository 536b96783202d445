"""The one training loop. It trains an ensemble; a single model is an ensemble of one.

The host shuffles and gathers batches, so the data need not fit on the device and its size is not
part of any compiled shape. A member's result depends on its own key and rows alone.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad import parallel, progress
from jaxad.errors import InputError, check_positive
from jaxad.rows import Rows
from jaxad.subsets import Subsets

Variables = dict[str, Any]
"""Flax collections. Gradients move `params`; the loss may update the others."""

Loss = Callable[[Variables, jax.Array, bool], tuple[jax.Array, Variables]]
"""`(variables, batch, is_training) -> (losses [batch], updated collections)`."""

_MOST_STEPS_PER_CALL = 16
_MOST_NUMBERS_PER_CALL = 2**23
_MOST_VALIDATION_ROWS = 2**15


@dataclasses.dataclass(frozen=True)
class Schedule:
    """How long to train.

    Attributes:
        epochs: the most epochs to run.
        batch_size: rows in a step. A short last batch is filled from the start of the epoch.
        steps_per_epoch: a fixed budget whatever the data's size. By default an epoch is one pass.
        validation_share: the share of rows held out to choose the best epoch.
        patience: stop after this many epochs without a better validation loss.
    """

    epochs: int
    batch_size: int
    steps_per_epoch: int | None = None
    validation_share: float = 0.0
    patience: int | None = None

    def __post_init__(self) -> None:
        check_positive(
            epochs=self.epochs,
            batch_size=self.batch_size,
            steps_per_epoch=self.steps_per_epoch,
            patience=self.patience,
        )
        if not 0 <= self.validation_share < 1:
            raise InputError(f"validation_share must be in [0, 1), not {self.validation_share}")
        if self.patience is not None and not self.validation_share:
            raise InputError("patience needs a validation_share above 0")


class Feed:
    """One member's training and validation rows, and their order in each epoch."""

    def __init__(self, key: jax.Array, rows: np.ndarray, schedule: Schedule) -> None:
        self._seed = np.asarray(jax.random.key_data(key)).tolist()
        self._schedule = schedule
        held_out = min(int(schedule.validation_share * len(rows)), _MOST_VALIDATION_ROWS)
        shuffled = np.random.default_rng(self._seed).permutation(rows) if held_out else rows
        self.validation, self.training = shuffled[:held_out], shuffled[held_out:]

    def batches(self, epoch: int) -> np.ndarray:
        """`[steps, batch]` row positions, a function of the key and the epoch alone."""
        size, count = self._schedule.batch_size, len(self.training)
        steps = self._schedule.steps_per_epoch or -(-count // size)
        rng = np.random.default_rng([*self._seed, epoch + 1])
        order = rng.choice(self.training, min(count, steps * size), replace=False)
        return np.resize(order, (steps, size))


class _Learner(NamedTuple):
    variables: Variables
    optimizer_state: optax.OptState


def train(
    keys: jax.Array,
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Rows,
    subsets: Subsets,
    schedule: Schedule,
    members_at_once: int | None = None,
) -> Variables:
    """Trains every member on its subset, vmapped over as many as suit the device.

    Args:
        keys: `[members]`, for shuffling.
        loss: one member's loss. Pass the same function again to reuse its compilation.
        optimizer: any optax optimiser.
        variables: the members' initial variables, stacked.
        data: `[rows, ...]`.
        subsets: each member's rows.
        schedule: how long to train.
        members_at_once: overrides the size of a vmapped chunk.

    Returns:
        The stacked variables: of each member's best epoch if it has validation rows, or its last.
    """
    size = members_at_once or parallel.members_at_once(variables["params"])
    chunks = parallel.chunks(subsets.members, size)
    abandoned = threading.Event()

    def train_chunk(chunk: np.ndarray) -> Variables:
        feeds = [Feed(keys[j], subsets.rows(j), schedule) for j in chunk]
        initial = parallel.take(variables, chunk)
        return _train_chunk(loss, optimizer, initial, data, feeds, schedule, finish_epochs)

    def finish_epochs(count: int) -> None:
        if abandoned.is_set():  # by Ctrl-C, or another chunk's error
            raise CancelledError
        meter.update(count)

    with progress.bar("Training", len(chunks) * schedule.epochs) as meter:
        try:
            return parallel.join(list(parallel.in_threads(train_chunk, chunks)), subsets.members)
        finally:
            abandoned.set()


def _train_chunk(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Rows,
    feeds: list[Feed],
    schedule: Schedule,
    finish_epochs: Callable[[int], None],
) -> Variables:
    learners = _start(optimizer, variables)
    best, best_loss = variables, np.full(len(feeds), np.inf)
    best_epoch = np.zeros(len(feeds), int)
    unvalidated = np.array([len(feed.validation) == 0 for feed in feeds])
    for epoch in range(schedule.epochs):
        active = epoch - best_epoch <= (schedule.patience or schedule.epochs)
        if not active.any():
            finish_epochs(schedule.epochs - epoch)
            break
        orders = [
            feed.batches(epoch)[: None if on else 0] for feed, on in zip(feeds, active, strict=True)
        ]
        learners = _run_epoch(loss, optimizer, learners, data, orders)
        if unvalidated.all():
            best, best_epoch[:] = learners.variables, epoch
        else:
            losses = _validation_losses(loss, learners.variables, data, feeds, schedule.batch_size)
            improved = unvalidated | (active & (losses < best_loss))
            best = _choose(improved, learners.variables, best)
            best_loss[improved], best_epoch[improved] = losses[improved], epoch
        finish_epochs(1)
    finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(best))
    if not finite or np.isinf(best_loss[~unvalidated]).any():
        raise InputError("training diverged: the loss is not finite. Try a lower learning_rate")
    return best


def _run_epoch(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    learners: _Learner,
    data: Rows,
    orders: list[np.ndarray],
) -> _Learner:
    numbers_per_step = len(orders) * orders[0].shape[1] * int(np.prod(data.shape[1:]))
    steps = int(np.clip(_MOST_NUMBERS_PER_CALL // numbers_per_step, 1, _MOST_STEPS_PER_CALL))
    for start in range(0, max(map(len, orders)), steps):
        positions, counts = _side_by_side(orders, start, steps)
        batches = data[positions]
        jax.block_until_ready(learners)  # gather one call ahead of the device, and no further
        learners = _take_steps(loss, optimizer, learners, batches, counts)
    return learners


def _validation_losses(
    loss: Loss, variables: Variables, data: Rows, feeds: list[Feed], batch_size: int
) -> np.ndarray:
    held_out = [feed.validation for feed in feeds]
    size, totals = 4 * batch_size, np.zeros(len(feeds))
    for start in range(0, max(map(len, held_out)), size):
        positions, counts = _side_by_side(held_out, start, size)
        losses = np.asarray(_evaluate(loss, variables, data[positions]))
        totals += losses.sum(1, where=np.arange(size) < counts[:, None])
    return totals / np.maximum([len(rows) for rows in held_out], 1)


def _side_by_side(lists: list[np.ndarray], start: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The same stretch of every member's list, padded to one shape, with the true lengths."""
    parts = [positions[start : start + size] for positions in lists]
    padded = np.zeros((len(parts), size, *parts[0].shape[1:]), int)
    for member, part in enumerate(parts):
        padded[member, : len(part)] = part
    return padded, np.array([len(part) for part in parts], np.int32)


@functools.partial(jax.jit, static_argnums=0)
def _start(optimizer: optax.GradientTransformation, variables: Variables) -> _Learner:
    return _Learner(variables, jax.vmap(optimizer.init)(variables["params"]))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _take_steps(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    learners: _Learner,
    batches: jax.Array,
    counts: jax.Array,
) -> _Learner:
    """Member `j` takes a step on each of `batches[j, :counts[j]]`."""

    def step(learner: _Learner, batch: jax.Array) -> _Learner:
        def mean_loss(params: optax.Params) -> tuple[jax.Array, Variables]:
            losses, updated = loss({**learner.variables, "params": params}, batch, True)
            return losses.mean(), updated

        params = learner.variables["params"]
        gradients, updated = jax.grad(mean_loss, has_aux=True)(params)
        updates, optimizer_state = optimizer.update(gradients, learner.optimizer_state, params)
        moved = {**learner.variables, **updated, "params": optax.apply_updates(params, updates)}
        return _Learner(moved, optimizer_state)

    def run(learner: _Learner, batches: jax.Array, count: jax.Array) -> _Learner:
        return jax.lax.fori_loop(0, count, lambda i, current: step(current, batches[i]), learner)

    return parallel.vmap_members(run)(learners, batches, counts)


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(loss: Loss, variables: Variables, batches: jax.Array) -> jax.Array:
    return parallel.vmap_members(lambda own, batch: loss(own, batch, False)[0])(variables, batches)


@jax.jit
@jax.vmap
def _choose(condition: jax.Array, chosen: Variables, otherwise: Variables) -> Variables:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, otherwise)
