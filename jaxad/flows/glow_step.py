"""One step of a GLOW, as a function that all the steps of a level share.

It is traced and differentiated once, and XLA compiles like kernels once. A `lax.scan` over the
steps compiles more slowly on a CPU, since it adds a kernel for each value that the gradient keeps.
"""

import functools
from typing import Any, NamedTuple

import chex
import distrax
import flax.linen as nn
import jax

from jaxad.flows.actnorm import ActNorm
from jaxad.flows.channel_mixing import Conv1x1
from jaxad.flows.coupling import AffineCoupling
from jaxad.flows.pictures import WithLogDet


class StepWeights(NamedTuple):
    """An `ActNorm`'s two arguments stacked, a `Conv1x1`'s two, and the coupling's `params`."""

    actnorm: jax.Array
    permutation: jax.Array
    mixing: jax.Array
    coupling: Any


class GlowStep(distrax.Bijector):
    """An actnorm, a 1x1 convolution and a coupling, in that order from the data's side.

    Args:
        conditioner: the coupling's network.
        weights: of all three.
        context: `[..., height, width, channels]`, for the coupling, or None.
    """

    def __init__(
        self, conditioner: nn.Module, weights: StepWeights, context: jax.Array | None
    ) -> None:
        super().__init__(event_ndims_in=3)
        self._conditioner = conditioner
        self._weights = weights
        self._context = context

    def forward_and_log_det(self, x: chex.Array) -> WithLogDet:
        return _apply(self._conditioner, self._weights, self._context, x, inverse=False)

    def inverse_and_log_det(self, y: chex.Array) -> WithLogDet:
        return _apply(self._conditioner, self._weights, self._context, y, inverse=True)


@functools.partial(jax.jit, static_argnames=("conditioner", "inverse"))
def _apply(
    conditioner: nn.Module,
    weights: StepWeights,
    context: jax.Array | None,
    x: jax.Array,
    inverse: bool,
) -> Any:
    network: Any = functools.partial(conditioner.apply, {"params": weights.coupling})
    step = distrax.Chain(
        [
            ActNorm(*weights.actnorm),
            Conv1x1(weights.permutation, weights.mixing),
            AffineCoupling(network, context),
        ]
    )
    return step.inverse_and_log_det(x) if inverse else step.forward_and_log_det(x)
