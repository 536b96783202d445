"""The one training loop. It trains an ensemble; a single model is an ensemble of one.

The host shuffles, and `core.transfer` gets each batch to the devices, so the data need not fit
there and its size is no part of a step's shapes. A member's result depends on its own key and rows
alone. Under a transformation, `training.traced` runs the same steps.
"""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import jax
import numpy as np
import optax

from jaxad.core import compiling, devices, parallel, progress, sharding, transfer
from jaxad.core.collecting import collect
from jaxad.core.errors import InputError, warn
from jaxad.core.rows import Rows, RowsWith
from jaxad.core.subsets import Subsets
from jaxad.core.tracing import current_numpy, is_tracing
from jaxad.training import steps
from jaxad.training.feeds import Feed, Review
from jaxad.training.history import History, recording
from jaxad.training.progress import Progress
from jaxad.training.resuming import Checkpointer
from jaxad.training.schedule import Schedule
from jaxad.training.steps import Loss, TrainState, Variables
from jaxad.training.traced import train_member

_MOST_STEPS_PER_CALL = 128  # a call to the device costs as much as several small steps
_MOST_STEPS_PER_PADDED_CALL = 16  # an epoch of unknown length is padded to whole calls
_BATCHES_SHARE = 1 / 4  # of a call's working memory; the rest is for weights and temporaries
_VALIDATION_BATCHES = 4  # scored in one call, which needs no memory for gradients
_STACKED_KERNEL_AXES = 5  # a convolution's: members, height, width, inputs and outputs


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

    Under `jit`, `vmap` or `grad` it is one JAX program with the same steps. It then has no
    checkpoints, and gives NaN where training diverges. `recording` collects the losses.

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

    def make_feed(member: int) -> Feed:
        return feed(keys[member], subsets.rows(member), schedule)

    def train_traced(member: int) -> tuple[Variables, History]:
        initial = parallel.take(variables, member)
        return train_member(loss, optimizer, initial, data, make_feed(member), schedule, review)

    if is_tracing():
        trained, history = parallel.stack([train_traced(j) for j in range(subsets.members)])
    else:
        first_feed = make_feed(0)
        job = plan_job(loss, optimizer, variables, data, first_feed.batches(0), schedule, review)
        trained, history = _train_on_host(
            job, variables, lambda j: make_feed(j) if j else first_feed, members_at_once
        )
    collect(history)
    return trained


def train_with_history(
    key: jax.Array,
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Any,
    schedule: Schedule,
) -> tuple[Variables, History]:
    """Trains one model, also under `jit`, `vmap` and `grad`.

    Args:
        key: for shuffling.
        loss: `(variables, batch, is_training) -> (losses [batch], updated collections)`.
        optimizer: any optax optimiser.
        variables: the initial ones. Gradients move `variables["params"]`.
        data: `[rows, ...]`, or a tuple of such arrays, which makes each batch a tuple.
        schedule: how long to train.

    Returns:
        The variables of the best epoch if it is validated, or of the last; and a `History` whose
        arrays are `[epochs]`.

    Examples:
        >>> def loss(variables, batch, is_training):
        ...     x, y = batch
        ...     return (variables["params"] * x - y) ** 2, {}
        >>> x = np.linspace(-1, 1, 64)
        >>> schedule = Schedule(epochs=9, batch_size=16)
        >>> variables, history = train_with_history(
        ...     jax.random.key(0), loss, optax.sgd(0.5), {"params": 0.0}, (x, 3 * x), schedule
        ... )
        >>> round(float(variables["params"]), 3), history.training.shape
        (3.0, (9,))
    """
    arrays = [current_numpy().asarray(part) for part in (data if type(data) is tuple else [data])]
    lengths = {len(array) if array.ndim else 0 for array in arrays}
    if len(lengths) != 1 or 0 in lengths:
        shapes = [array.shape for array in arrays]
        raise InputError(f"expected arrays with the same rows, at least one, not shapes {shapes}")
    if "params" not in variables:
        raise InputError('the variables must be a dictionary with "params" in it')
    rows = RowsWith(*arrays) if type(data) is tuple else arrays[0]
    stacked = parallel.stack([variables])
    everything = Subsets.everything(len(rows))
    with recording() as histories:
        trained = train(key[None], loss, optimizer, stacked, rows, everything, schedule)
    return parallel.take(trained, 0), History(*(losses[0] for losses in histories[0]))


def _train_on_host(
    job: "_Job", variables: Variables, make_feed: Callable[[int], Feed], members_at_once: int | None
) -> tuple[Variables, History]:
    members = len(jax.tree.leaves(variables)[0])
    chunks = parallel.chunks(members, members_at_once or _choose_chunk_size(job, variables))
    job = dataclasses.replace(job, take_steps=compiled_steps(variables, len(chunks)))
    abandoned = threading.Event()

    def train_chunk(chunk: np.ndarray) -> tuple[Variables, History]:
        feeds = [make_feed(member) for member in chunk]
        return job.run(parallel.take(variables, chunk), feeds, finish_epochs)

    def finish_epochs(count: int) -> None:
        if abandoned.is_set():  # by Ctrl-C, or another chunk's error
            raise CancelledError
        meter.update(count)

    with progress.bar("Training", len(chunks) * job.schedule.epochs) as meter:
        try:
            results = list(parallel.over_chunks(train_chunk, chunks))
        finally:
            abandoned.set()
    trained, history = parallel.join(results, members)
    return trained, jax.device_get(history)


def plan_job(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    variables: Variables,
    data: Rows,
    first_epoch: np.ndarray,
    schedule: Schedule,
    review: Review | None,
) -> "_Job":
    """Decides how batches reach the devices, and how much memory those of one call may take.

    `first_epoch` is `[steps, batch, ...]`, the positions of the first member's rows. The other
    arguments are those of `train`.
    """
    members = len(jax.tree.leaves(variables)[0])
    batches = transfer.batches_from(data, members * schedule.epochs * first_epoch.size)
    batch_shapes = jax.tree.map(
        lambda row: row.update(shape=(*first_epoch.shape[1:], *row.shape)),
        transfer.row_shapes(data),
    )
    batch_budget = int(_BATCHES_SHARE * sharding.agreed(devices.working_bytes()))
    if _convolves_on_cpu(variables) or transfer.is_drawn(data):
        batch_budget = 0  # one step in each call
    return _Job(loss, optimizer, batches, schedule, review, batch_shapes, batch_budget)


def _convolves(variables: Variables) -> bool:
    return any(leaf.ndim == _STACKED_KERNEL_AXES for leaf in jax.tree.leaves(variables["params"]))


def _convolves_on_cpu(variables: Variables) -> bool:
    """On a CPU, a convolution's gradient is many times slower inside a compiled loop or a vmap."""
    return _convolves(variables) and devices.on_cpu()


def _choose_chunk_size(job: "_Job", variables: Variables) -> int:
    if _convolves_on_cpu(variables) and devices.count() == 1:
        return 1
    return parallel.members_at_once(variables["params"], functools.partial(job.lower, variables))


def compiled_steps(variables: Variables, chunks: int = 1) -> Any:
    """Returns `steps.take_steps`, with the compiler settings that suit this training."""
    if _convolves(variables):  # it trains for long enough to repay a GPU's tuning
        return compiling.lightly(steps.take_steps, steps.STATIC_ARGUMENTS)
    busy_threads = min(chunks, parallel.threads_for_chunks())
    if busy_threads > 1 and busy_threads == parallel.cores():
        return compiling.on_one_core(steps.take_steps, steps.STATIC_ARGUMENTS)
    return compiling.untuned(steps.take_steps, steps.STATIC_ARGUMENTS)


@dataclasses.dataclass(frozen=True)
class _Job:
    """What all chunks of members have in common.

    `batch_shapes` describes one member's batch. `batch_budget` is the bytes that all the batches
    of one call may take.
    """

    loss: Loss
    optimizer: optax.GradientTransformation
    batches: transfer.Batches
    schedule: Schedule
    review: Review | None
    batch_shapes: Any
    batch_budget: int
    take_steps: Callable[..., TrainState] = steps.take_steps

    def lower(self, variables: Variables, members: int) -> jax.stages.Lowered:
        """Lowers the program that `run` calls for a chunk of so many members."""
        call_steps = self._count_steps_per_call(members)
        states = steps.start.eval_shape(self.optimizer, variables)
        batches = jax.tree.map(
            lambda leaf: leaf.update(shape=(1, call_steps, *leaf.shape)), self.batch_shapes
        )
        counts = np.ones(1, np.int32)
        rates = np.ones(1, np.float32)
        return compiled_steps(variables).lower(
            self.loss,
            self.optimizer,
            *parallel.shapes_for((states, batches), members, 0),
            *parallel.shapes_for((counts, rates), members, None),
        )

    def run(
        self, variables: Variables, feeds: list[Feed], finish_epochs: Callable[[int], None]
    ) -> tuple[Variables, History]:
        """Trains one chunk of members, from its checkpoint if it has one."""
        member_axis = 0 if len(feeds) > 1 else None
        epochs = self.schedule.epochs
        checkpointer = Checkpointer((variables, [feed.batches(0)[:1] for feed in feeds]))
        variables = sharding.spread(variables, member_axis)
        current = Progress.at_start(steps.start(self.optimizer, variables), self.schedule)
        saved = checkpointer.restore(current)
        if saved is not None:
            states, best = sharding.spread((saved.states, saved.best), member_axis)
            current = saved._replace(states=states, best=best)
            finish_epochs(int(current.epoch))
        while current.epoch < epochs:
            epochs_before = current.epoch
            current = self._advance(current, feeds)
            checkpointer.save_if_due(current, is_last=bool(current.epoch == epochs))
            finish_epochs(int(current.epoch - epochs_before))
        final = current._replace(best=jax.tree.map(sharding.on_host, current.best))
        self._check_finite(final, feeds)
        return final.best, final.history

    def _count_steps_per_call(self, members: int) -> int:
        leaves = jax.tree.leaves(self.batch_shapes)
        batch_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)
        steps_that_fit = max(1, self.batch_budget // (members * batch_bytes))
        epoch_steps = self.schedule.steps_per_epoch
        if epoch_steps is None:
            return min(steps_that_fit, _MOST_STEPS_PER_PADDED_CALL)
        calls = math.ceil(epoch_steps / min(steps_that_fit, _MOST_STEPS_PER_CALL))
        return math.ceil(epoch_steps / calls)

    def _check_finite(self, final: Progress, feeds: list[Feed]) -> None:
        """Refuses a training that diverged, and warns of one that skipped a few steps."""
        skipped = sharding.on_host(final.count_skipped_steps())
        skipped_share = skipped / (self.schedule.epochs * feeds[0].steps)
        if final.has_diverged(self._is_validated(feeds), skipped_share):
            raise InputError("training diverged: the loss is not finite. Try a lower learning_rate")
        if skipped.any():
            warn(f"skipped {skipped.sum()} training steps that were not finite")

    def _is_validated(self, feeds: list[Feed]) -> np.ndarray:
        return np.array([self.review is not None or len(feed.validation) > 0 for feed in feeds])

    def _advance(self, current: Progress, feeds: list[Feed]) -> Progress:
        """Trains and validates one epoch, or jumps to the end if every member has stopped."""
        is_active = current.is_active(self.schedule)
        if not is_active.any():
            return current._replace(epoch=np.asarray(self.schedule.epochs))

        orders = [feed.batches(int(current.epoch)) for feed in feeds]
        for member in np.flatnonzero(~is_active):
            orders[member] = orders[member][:0]
        states = self._run_epoch(current.states, orders, current.rates)
        is_validated = self._is_validated(feeds)
        metrics = self._validate(states.variables, feeds) if is_validated.any() else None
        return current.after_epoch(states, metrics, is_validated, self.schedule)

    def _run_epoch(
        self, states: TrainState, orders: list[np.ndarray], rates: np.ndarray
    ) -> TrainState:
        """Takes each member through its order, which is `[steps, batch]` row positions."""
        call_steps = self._count_steps_per_call(len(orders))
        rates = sharding.sent(rates)
        # The devices share out the members, or the batch of a lone member.
        shared_axis = 0 if len(orders) > 1 else 2
        for start in range(0, max(map(len, orders)), call_steps):
            positions, counts = _stack_slices(orders, start, call_steps)
            batches = self.batches(positions, shared_axis)
            counts = sharding.sent(counts)
            jax.block_until_ready(states)  # send one call ahead of the device, and no further
            states = self.take_steps(self.loss, self.optimizer, states, batches, counts, rates)
        return states

    def _validate(self, variables: Variables, feeds: list[Feed]) -> np.ndarray:
        """Returns `[members, 2]` metrics, as a `Review` gives them."""
        if self.review is None:
            losses = self._compute_held_out_losses(variables, feeds)
            return np.stack([np.zeros(len(feeds)), losses], axis=1)
        members = enumerate(feeds)
        return np.array([self.review(parallel.take(variables, i), feed) for i, feed in members])

    def _compute_held_out_losses(self, variables: Variables, feeds: list[Feed]) -> np.ndarray:
        """Returns `[members]`, the mean loss on each one's validation rows."""
        held_out = [feed.validation for feed in feeds]
        call_rows = _VALIDATION_BATCHES * self.schedule.batch_size
        shared_axis = 0 if len(feeds) > 1 else 1
        totals = np.zeros(len(feeds))
        for start in range(0, max(map(len, held_out)), call_rows):
            positions, counts = _stack_slices(held_out, start, call_rows)
            batches = self.batches(positions, shared_axis)
            losses = sharding.on_host(steps.evaluate(self.loss, variables, batches))
            totals += losses.sum(1, where=np.arange(call_rows) < counts[:, None])
        return totals / np.maximum([len(rows) for rows in held_out], 1)


def _stack_slices(lists: list[np.ndarray], start: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns a slice of every member's list, padded to `[members, size, ...]`, and its length."""
    parts = [positions[start : start + size] for positions in lists]
    padded = np.zeros((len(parts), size, *parts[0].shape[1:]), int)
    for member, part in enumerate(parts):
        padded[member, : len(part)] = part
    return padded, np.array([len(part) for part in parts], np.int32)
