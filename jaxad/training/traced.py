"""The training loop as one JAX program, for a training under `jit`, `vmap` or `grad`.

It has the step, the feeds and the rules of the host's loop. The data stays whole on the device.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core import parallel
from jaxad.core.rows import LazyRows, Rows
from jaxad.core.tracing import nan_if
from jaxad.training import steps
from jaxad.training.feeds import Feed, Review
from jaxad.training.history import History
from jaxad.training.progress import Progress
from jaxad.training.schedule import Schedule
from jaxad.training.steps import Loss, TrainState, Variables


def train_member(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Rows,
    feed: Feed,
    schedule: Schedule,
    review: Review | None,
) -> tuple[Variables, History]:
    """Trains one member, without a member axis. If that diverges, its variables are NaN."""
    whole = data[np.arange(len(data))] if isinstance(data, LazyRows) else data
    arrays = jax.tree.map(jnp.asarray, whole)
    is_validated = np.array([review is not None or len(feed.validation) > 0])

    def read(positions: Any) -> Any:
        return jax.tree.map(lambda array: array[positions], arrays)

    def run_epoch(state: TrainState, rate: jax.Array, epoch: jax.Array) -> TrainState:
        def step(current: TrainState, numbered: Any) -> tuple[TrainState, None]:
            number, positions = numbered
            moved = steps.take_step(loss, optimizer, current, read(positions), rate)
            if isinstance(feed.steps, int):
                return moved, None
            keep = functools.partial(jnp.where, number < feed.steps)
            return jax.tree.map(keep, moved, current), None

        order = feed.batches(epoch)
        state, _ = jax.lax.scan(step, state, (jnp.arange(len(order)), order))
        return state

    def validate(trained: Variables) -> jax.Array:
        if review is not None:
            return jnp.array(review(trained, feed))
        losses, _ = loss(trained, read(feed.validation), False)
        return jnp.array([0, losses.mean(where=feed.is_validation_row)])

    def advance(current: Progress) -> Progress:
        state = run_epoch(parallel.take(current.states, 0), current.rates[0], current.epoch)
        metrics = validate(state.variables)[None] if is_validated[0] else None
        return current.after_epoch(parallel.stack([state]), metrics, is_validated, schedule)

    def advance_if_active(current: Progress, _: None) -> tuple[Progress, None]:
        if schedule.patience is None:
            return advance(current), None
        return jax.lax.cond(
            current.is_active(schedule)[0], advance, lambda same: same, current
        ), None

    first = Progress.at_start(parallel.stack([steps.begin(optimizer, variables)]), schedule)
    final, _ = jax.lax.scan(advance_if_active, first, length=schedule.epochs)
    skipped_share = final.count_skipped_steps() / (schedule.epochs * feed.steps)
    best = nan_if(final.has_diverged(is_validated, skipped_share), final.best)
    return parallel.take((best, final.history), 0)
