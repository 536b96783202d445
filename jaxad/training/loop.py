"""The one training loop. It trains an ensemble; a single model is an ensemble of one.

The host shuffles, and `core.transfer` gets each batch to the devices, so the data need not fit
there and its size is no part of a step's shapes. A member's result depends on its own key and rows
alone.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxad.core import compiling, devices, parallel, progress, sharding, transfer
from jaxad.core.errors import InputError, warn
from jaxad.core.rows import Rows
from jaxad.core.subsets import Subsets
from jaxad.training import costs, steps
from jaxad.training.feeds import Feed
from jaxad.training.resuming import Checkpointer
from jaxad.training.schedule import Schedule
from jaxad.training.steps import Loss, TrainState, Variables

Review = Callable[[Variables, Feed], tuple[float, float]]
"""One member's two validation metrics after an epoch. Lower is better; the second breaks ties."""

# A call costs as much as several small steps. But an epoch of unknown length is padded to whole
# calls, so those are shorter.
_MOST_STEPS_PER_CALL, _MOST_STEPS_PER_PADDED_CALL = 128, 16
_BATCHES_SHARE = 1 / 4  # of a call's working memory
_LEAST_RATE = 1e-3


def train(
    keys: jax.Array,
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Rows,
    subsets: Subsets,
    schedule: Schedule,
    members_at_once: int | None = None,
    *,
    feed: Callable[[jax.Array, np.ndarray, Schedule], Feed] = Feed,
    review: Review | None = None,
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
        feed: makes a member's batches from its key and rows.
        review: validates an epoch, in place of the mean loss on the validation rows.

    Returns:
        The stacked variables of each member's best epoch if it is validated, or of its last.
    """
    # On a CPU, a convolution's gradient is many times slower inside a compiled loop or a vmap.
    has_convolutions = any(leaf.ndim == 5 for leaf in jax.tree.leaves(variables["params"]))
    one_by_one = has_convolutions and devices.on_cpu()
    first_feed = feed(keys[0], subsets.rows(0), schedule)
    first_epoch = first_feed.batches(0)
    if costs.is_probing.get():
        raise costs.Probed(loss, optimizer, variables, data[first_epoch[0]])
    batches = transfer.batches_from(data, subsets.members * schedule.epochs * first_epoch.size)
    batch = jax.tree.map(
        lambda row: row.update(shape=(*first_epoch.shape[1:], *row.shape)),
        transfer.row_shapes(data),
    )
    room = int(_BATCHES_SHARE * sharding.agreed(devices.working_bytes()))
    if one_by_one or transfer.is_drawn(data):
        room = 0
    job = _Job(loss, optimizer, batches, schedule, review, batch, room, steps.take_steps)
    size = members_at_once or (
        1
        if one_by_one and jax.device_count() == 1
        else parallel.members_at_once(variables["params"], functools.partial(job.lower, variables))
    )
    chunks = parallel.chunks(subsets.members, size)
    if one_by_one:
        job = dataclasses.replace(job, take_steps=compiling.lightly(steps.take_steps, (0, 1)))
    elif min(len(chunks), parallel.threads_for_chunks()) == parallel.cores() > 1:
        job = dataclasses.replace(job, take_steps=compiling.on_one_core(steps.take_steps, (0, 1)))
    abandoned = threading.Event()

    def train_chunk(chunk: np.ndarray) -> Variables:
        feeds = [feed(keys[j], subsets.rows(j), schedule) if j else first_feed for j in chunk]
        return job.run(parallel.take(variables, chunk), feeds, finish_epochs)

    def finish_epochs(count: int) -> None:
        if abandoned.is_set():  # by Ctrl-C, or another chunk's error
            raise CancelledError
        meter.update(count)

    with progress.bar("Training", len(chunks) * schedule.epochs) as meter:
        try:
            return parallel.join(list(parallel.over_chunks(train_chunk, chunks)), subsets.members)
        finally:
            abandoned.set()


class _Progress(NamedTuple):
    """All that a chunk needs in order to go on. Batches follow from the epoch's number."""

    epoch: np.ndarray
    states: TrainState
    rates: np.ndarray
    best: Variables
    best_metrics: np.ndarray
    best_epoch: np.ndarray

    @classmethod
    def at_start(cls, states: TrainState, members: int) -> "_Progress":
        rates = np.ones(members, np.float32)
        metrics = np.full((members, 2), np.inf)
        return cls(np.asarray(0), states, rates, states.variables, metrics, np.zeros(members, int))


@dataclasses.dataclass(frozen=True)
class _Job:
    """What all chunks of members have in common.

    `batch` has the shapes of one member's batch, and `room` is the bytes for all of a call's.
    """

    loss: Loss
    optimizer: optax.GradientTransformation
    batches: transfer.Batches
    schedule: Schedule
    review: Review | None
    batch: Any
    room: int
    take_steps: Callable[..., TrainState]

    def lower(self, variables: Variables, members: int) -> jax.stages.Lowered:
        """The program that `run` calls for a chunk of so many members."""
        size = self._steps_per_call(members)
        states = steps.start.eval_shape(self.optimizer, variables)
        batches = jax.tree.map(lambda leaf: leaf.update(shape=(1, size, *leaf.shape)), self.batch)
        counts_and_rates = np.ones(1, np.int32), np.ones(1, np.float32)
        return steps.take_steps.lower(
            self.loss,
            self.optimizer,
            *parallel.shapes_for((states, batches), members, 0),
            *parallel.shapes_for(counts_and_rates, members, None),
        )

    def _steps_per_call(self, members: int) -> int:
        each = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self.batch))
        fitting, length = max(1, self.room // (members * each)), self.schedule.steps_per_epoch
        if length is None:
            return min(fitting, _MOST_STEPS_PER_PADDED_CALL)
        calls = -(-length // min(fitting, _MOST_STEPS_PER_CALL))
        return -(-length // calls)

    def run(
        self, variables: Variables, feeds: list[Feed], finish_epochs: Callable[[int], None]
    ) -> Variables:
        axis = 0 if len(feeds) > 1 else None
        epochs = self.schedule.epochs
        checkpointer = Checkpointer((variables, [feed.batches(0)[:1] for feed in feeds]))
        variables = sharding.spread(variables, axis)
        now = _Progress.at_start(steps.start(self.optimizer, variables), len(feeds))
        if (saved := checkpointer.restored(now)) is not None:
            states, best = sharding.spread((saved.states, saved.best), axis)
            now = saved._replace(states=states, best=best)
            finish_epochs(int(now.epoch))
        while now.epoch < epochs:
            before, now = now.epoch, self._after_epoch(now, feeds)
            checkpointer.save_if_due(now, is_last=bool(now.epoch == epochs))
            finish_epochs(int(now.epoch - before))
        best = jax.tree.map(sharding.on_host, now.best)
        finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(best))
        state, skipped = now.states.optimizer_state, np.zeros(1, int)
        if isinstance(state, optax.ApplyIfFiniteState):
            skipped = sharding.on_host(state.total_notfinite)
        is_mostly_skipped = 2 * skipped.max() > epochs * len(feeds[0].batches(0))
        if (
            not finite
            or is_mostly_skipped
            or np.isinf(now.best_metrics[self._is_validated(feeds)]).any()
        ):
            raise InputError("training diverged: the loss is not finite. Try a lower learning_rate")
        if skipped.any():
            warn(f"skipped {skipped.sum()} training steps that were not finite")
        return best

    def _is_validated(self, feeds: list[Feed]) -> np.ndarray:
        return np.array([self.review is not None or len(feed.validation) > 0 for feed in feeds])

    def _after_epoch(self, now: _Progress, feeds: list[Feed]) -> _Progress:
        epoch = int(now.epoch)
        schedule = self.schedule
        is_validated = self._is_validated(feeds)
        active = epoch - now.best_epoch <= (schedule.patience or schedule.epochs)
        if not active.any():
            return now._replace(epoch=np.asarray(schedule.epochs))
        orders = [f.batches(epoch)[: None if active[j] else 0] for j, f in enumerate(feeds)]
        states = self._run_epoch(now.states, orders, now.rates)
        now = now._replace(epoch=np.asarray(epoch + 1), states=states)
        if not is_validated.any():
            return now._replace(best=states.variables, best_epoch=np.full(len(feeds), epoch))
        metrics = self._validation_metrics(states.variables, feeds)
        improved = ~is_validated | (active & _is_better(metrics, now.best_metrics))
        on_plateau = ~improved & ((epoch - now.best_epoch) % (schedule.halve_after or np.inf) == 0)
        return now._replace(
            best=steps.choose(improved, states.variables, now.best),
            best_metrics=np.where(improved[:, None], metrics, now.best_metrics),
            best_epoch=np.where(improved, epoch, now.best_epoch),
            rates=np.where(
                on_plateau & (epoch > 0), np.maximum(now.rates / 2, _LEAST_RATE), now.rates
            ),
        )

    def _run_epoch(
        self, states: TrainState, orders: list[np.ndarray], rates: np.ndarray
    ) -> TrainState:
        size, rates = self._steps_per_call(len(orders)), sharding.sent(rates)
        for start in range(0, max(map(len, orders)), size):
            positions, counts = _side_by_side(orders, start, size)
            batches = self.batches(positions, 0 if len(orders) > 1 else 2)
            counts = sharding.sent(counts)
            jax.block_until_ready(states)  # send one call ahead of the device, and no further
            states = self.take_steps(self.loss, self.optimizer, states, batches, counts, rates)
        return states

    def _validation_metrics(self, variables: Variables, feeds: list[Feed]) -> np.ndarray:
        """`[members, 2]`, as a `Review` gives them."""
        if self.review is not None:
            return np.array(
                [self.review(parallel.take(variables, j), feed) for j, feed in enumerate(feeds)]
            )
        held_out = [feed.validation for feed in feeds]
        size, totals = 4 * self.schedule.batch_size, np.zeros(len(feeds))
        for start in range(0, max(map(len, held_out)), size):
            positions, counts = _side_by_side(held_out, start, size)
            batches = self.batches(positions, 0 if len(feeds) > 1 else 1)
            losses = sharding.on_host(steps.evaluate(self.loss, variables, batches))
            totals += losses.sum(1, where=np.arange(size) < counts[:, None])
        means = totals / np.maximum([len(rows) for rows in held_out], 1)
        return np.stack([np.zeros(len(feeds)), means], axis=1)


def _is_better(metrics: np.ndarray, best: np.ndarray) -> np.ndarray:
    wins_the_tie = (metrics[:, 0] == best[:, 0]) & (metrics[:, 1] < best[:, 1])
    return np.isfinite(metrics).all(1) & ((metrics[:, 0] < best[:, 0]) | wins_the_tie)


def _side_by_side(lists: list[np.ndarray], start: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The same stretch of every member's list, padded to one shape, with the true lengths."""
    parts = [positions[start : start + size] for positions in lists]
    padded = np.zeros((len(parts), size, *parts[0].shape[1:]), int)
    for member, part in enumerate(parts):
        padded[member, : len(part)] = part
    return padded, np.array([len(part) for part in parts], np.int32)
