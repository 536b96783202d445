"""What one training step costs: by the compiler's count, and by the clock."""

import functools
import timeit
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn
from unittest import mock

import jax
import numpy as np
import optax

from jaxad.core import devices
from jaxad.core.rows import Rows
from jaxad.training import loop, steps
from jaxad.training.steps import Loss, Variables

_STEPS_TIMED = 16  # in one call, so that the call's own cost counts for little
_TIMINGS = 5  # the fastest counts, since other work only ever adds time


class Cost(NamedTuple):
    """What one step of all members costs, by XLA's cost analysis.

    Attributes:
        operations: floating-point ones.
        bytes_accessed: read and written by its fused operations, wherever the arrays then lie.
            Those of a loop, such as an LSTM's, count for one turn only.
        memory: the bytes that its arguments, results and temporaries take.
    """

    operations: float
    bytes_accessed: float
    memory: float


class Step(NamedTuple):
    """A training's first step. The `variables` are all members', and the `batch` is one's."""

    loss: Loss
    optimizer: optax.GradientTransformation
    variables: Variables
    batch: Any

    def cost(self, device: Any = None) -> Cost:
        """Compiles the step for the default device, or for another that need not be attached."""
        lowered = steps.take_steps.lower(self.loss, self.optimizer, *self._shapes_on(device))
        fused: Any = lowered.compile().cost_analysis()
        # XLA counts a loop's body once. This unrolls the loops, which would take long to compile.
        with jax.disable_jit():
            afresh = jax.jit(functools.partial(steps.take_steps, self.loss, self.optimizer))
            unrolled: Any = afresh.lower(*self._shapes_on(jax.devices("cpu")[0])).cost_analysis()
        return Cost(unrolled["flops"], fused["bytes accessed"], devices.bytes_needed(lowered))

    def seconds(self) -> float:
        """Times the step on the default device, once it is compiled and its batch is there."""
        # On a CPU a convolution's gradient is many times slower inside a loop.
        count = 1 if devices.on_cpu() else _STEPS_TIMED
        arguments = jax.device_put(self.arguments(count))
        take_steps = loop.compiled_steps(self.variables)

        def take() -> None:
            jax.block_until_ready(take_steps(self.loss, self.optimizer, *arguments))

        return min(timeit.repeat(take, number=1, repeat=_TIMINGS)) / count

    def arguments(self, count: int) -> tuple[Any, ...]:
        """What `take_steps` takes after the optimiser, for so many steps on this batch."""
        members = len(jax.tree.leaves(self.variables)[0])
        batches = jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, (members, count, *leaf.shape)), self.batch
        )
        counts = np.full(members, count, np.int32)
        rates = np.ones(members, np.float32)
        return steps.start(self.optimizer, self.variables), batches, counts, rates

    def _shapes_on(self, device: Any) -> Any:
        place = None if device is None else jax.sharding.SingleDeviceSharding(device)
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place),
            jax.eval_shape(lambda: self.arguments(1)),
        )


class _AboutToTrainError(Exception):
    """Ends a fit that `first_step` runs, and carries its `Step` out."""


def first_step(fit: Callable[[], object]) -> Step:
    """Runs a fit until it is about to train, and returns the step that it would take.

    A detector builds its loss inside `fit`, so this stands in for the training loop meanwhile.
    No other thread may train at the same time.

    Raises:
        ValueError: the fit trains no network.
    """

    def stop(
        loss: Loss,
        optimizer: optax.GradientTransformation,
        variables: Variables,
        data: Rows,
        first_epoch: np.ndarray,
        *_: Any,
    ) -> NoReturn:
        raise _AboutToTrainError(Step(loss, optimizer, variables, data[first_epoch[0]]))

    try:
        with mock.patch.object(loop, "plan_job", stop):
            fit()
    except _AboutToTrainError as stopped:
        return stopped.args[0]
    raise ValueError("this fit takes no training step")
