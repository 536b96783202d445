"""The conditional GLOW: a Flax module that holds the weights, and gives a distrax distribution."""

import dataclasses
import itertools
import math
from typing import Any

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.core.errors import InputError, check_positive
from jaxad.features.resizing import resize
from jaxad.flows.actnorm import ActNorm
from jaxad.flows.channel_mixing import Conv1x1
from jaxad.flows.conditioners import as_function, weights_of
from jaxad.flows.coupling_network import CouplingNetwork
from jaxad.flows.glow_step import GlowStep, StepWeights
from jaxad.flows.multiscale import Flatten, Shape, Split
from jaxad.flows.pictures import EVENT_AXES, WithLogDet
from jaxad.flows.squeeze import Squeeze

_MOST_LOG_DEVIATION = 4.0  # far from the data, an unbounded one overflows
CONTEXT_MAP = (16, 16)  # DensityAD's, to which a vector is projected


class Glow(nn.Module):
    """A conditional GLOW (Kingma and Dhariwal, 2018), as DensityAD uses it.

    `apply(variables, context)` is a distribution over `[height, width, channels]`. A picture's
    context is a vector, a map or None, and of the same form in `init` and `apply`. The
    distribution has `log_prob` and `sample`, and its `bijector.inverse` gives the latent. Train
    the variables' `params`, and keep their `fixed` as they are.

    Attributes:
        shape: of a picture. Its sides must divide by `2 ** levels`.
        levels: each is a squeeze, some steps, and a split.
        steps: in a level; each is an actnorm, a 1x1 convolution and a coupling.
        width: of the couplings' networks.
        context_axes: of one picture's context: 1 for a vector, 2 for a map. By default `[size]` and
            `[batch, size]` are vectors, and more axes are `[..., rows, columns]` maps.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.

    Examples:
        >>> glow = Glow((8, 8, 1), levels=2, steps=1, width=8)
        >>> pictures = jax.random.normal(jax.random.key(0), (5, 8, 8, 1))
        >>> context = jnp.ones((5, 12))
        >>> variables = jax.jit(glow.init)(jax.random.key(1), context, pictures)
        >>> @jax.jit
        ... def judge_and_draw(variables, key):
        ...     density = glow.apply(variables, context)
        ...     return density.log_prob(pictures), density.sample(seed=key)
        >>> log_probs, drawn = judge_and_draw(variables, jax.random.key(2))
        >>> log_probs.shape, drawn.shape
        ((5,), (5, 8, 8, 1))
    """

    shape: Shape
    levels: int = 5
    steps: int = 3
    width: int = 512
    context_axes: int | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_positive(levels=self.levels, steps=self.steps, width=self.width)
        if len(self.shape) != len(EVENT_AXES):
            raise InputError(f"shape must be a height, a width and channels, not {self.shape}")
        if self.context_axes not in (None, 1, 2):
            raise InputError(f"context_axes must be 1 or 2, not {self.context_axes!r}")
        if any(side % 2**self.levels for side in self.shape[:2]):
            raise InputError(
                f"{self.levels} levels need sides that divide by {2**self.levels}, not "
                f"{self.shape[:2]}. Resize the pictures, or set levels="
            )
        super().__post_init__()

    @nn.compact
    def __call__(
        self,
        context: jax.Array | None = None,
        first_batch: jax.Array | None = None,
        temperature: float = 1.0,
    ) -> distrax.Transformed:
        """Makes the distribution.

        Args:
            context: `[..., size]` vectors, which a dense layer turns into maps, or
                `[..., rows, columns]` maps of any size. Every coupling sees the map.
            first_batch: for `init`, pictures that each actnorm then standardises.
            temperature: the latent's deviation. Below 1, samples are tamer.

        Returns:
            A distribution over pictures, with the context's batch shape.
        """
        maps = self._as_maps(context)
        batch_shape = () if maps is None else maps.shape[:-2]
        if first_batch is not None:
            self._check_first_batch(first_batch.shape, batch_shape)
        latent = jnp.zeros((*batch_shape, math.prod(self.shape)), jnp.float32)
        normal = distrax.Independent(distrax.Normal(latent, jnp.float32(temperature)), 1)
        levels = self._build_level(0, self.shape, maps, first_batch)
        return distrax.Transformed(
            normal, distrax.Chain([_ShapeCheck(self.shape, batch_shape), levels])
        )

    def _as_maps(self, context: jax.Array | None) -> jax.Array | None:
        if context is None:
            self._check_form("no context")
            return None
        axes = self.context_axes or (2 if context.ndim > 2 else 1)
        if context.ndim < axes:
            raise InputError(f"a context of shape {context.shape} has too few axes")
        if axes == 2:
            self._check_form("maps")
            return context
        self._check_form(f"vectors of {context.shape[-1]}")
        flat = nn.Dense(math.prod(CONTEXT_MAP), name="context")(context)
        return flat.reshape(*context.shape[:-1], *CONTEXT_MAP)

    def _check_form(self, given: str) -> None:
        """Refuses a form of context other than the one that the weights were made for."""
        params = self.variables.get("params", {})
        if "coupling_0_0" not in params:
            return
        if not self.variables.get("fixed"):
            raise InputError(
                "a Glow needs all the variables from init: `fixed` as well as `params`"
            )
        inputs = params["coupling_0_0"]["Conv_0"]["kernel"].shape[-2]
        if "context" in params:
            expected = f"vectors of {len(params['context']['kernel'])}"
        elif inputs == 2 * self.shape[-1]:  # half of the first squeeze's channels, and no more
            expected = "no context"
        else:
            expected = "maps"
        if given != expected:
            raise InputError(
                f"this Glow was initialised with {expected}, and is given {given}. "
                "A lone [rows, columns] map needs context_axes=2"
            )

    def _check_first_batch(self, shape: tuple[int, ...], contexts: tuple[int, ...]) -> None:
        _check_pictures(self.shape, shape)
        if math.prod(contexts) != 1 and contexts != shape[:-3]:
            raise _make_mismatch_error(contexts, shape[:-3])

    def _build_level(
        self, level: int, outer: Shape, context: jax.Array | None, data: Any
    ) -> distrax.Bijector:
        """Builds this level and all deeper ones, for pictures of the shape `outer`.

        During `init`, `data` is the first batch as it reaches this level. Otherwise it is None.
        """
        shape = (outer[0] // 2, outer[1] // 2, 4 * outer[2])  # after the squeeze
        height, width, channels = shape
        level_context = None if context is None else resize(context, (height, width))[..., None]
        conditioner = CouplingNetwork(self.width, channels, parent=None)
        layers: list[distrax.Bijector] = [Squeeze()]
        data = None if data is None else layers[-1].inverse(data)
        for step in range(self.steps):
            weights = self._make_step_weights(level, step, conditioner, context is not None, data)
            layers.append(GlowStep(conditioner, weights, level_context))
            data = None if data is None else layers[-1].inverse(data)
        if level == self.levels - 1:
            top = ActNorm(*self._make_actnorm("top", channels, data))
            return distrax.Chain([*layers, top, Flatten(shape)])
        example = jnp.zeros((1, 1, channels // 2), jnp.float32)
        prior = as_function(self, f"prior_{level}", _Prior(channels, parent=None), example)
        half = None if data is None else data[..., : channels // 2]
        rest = self._build_level(level + 1, (height, width, channels // 2), context, half)
        return distrax.Chain([*layers, Split(shape, prior, rest)])

    def _make_step_weights(
        self, level: int, step: int, conditioner: CouplingNetwork, has_context: bool, data: Any
    ) -> StepWeights:
        # The names are stored, and the random initialisation depends on their order.
        name = f"{level}_{step}"
        channels = conditioner.outputs
        inputs = channels // 2 + (1 if has_context else 0)
        order, factors = Conv1x1.parameters_for(channels, seed=level * self.steps + step)
        example = jnp.zeros((1, 1, inputs), jnp.float32)
        return StepWeights(
            self._make_actnorm(f"actnorm_{name}", channels, data),
            # Stored, so that a saved model does not hang on how a later SciPy pivots.
            self.variable("fixed", f"permutation_{name}", jnp.asarray, order).value,
            self.param(f"mixing_{name}", lambda _: jnp.asarray(factors)),
            weights_of(self, f"coupling_{name}", conditioner, example),
        )

    def _make_actnorm(self, name: str, channels: int, data: Any) -> jax.Array:
        """Returns `[2, channels]`: a shift and a log-scale that at first standardise any `data`."""
        if data is None:
            return self.param(name, nn.initializers.zeros, (2, channels), jnp.float32)
        return self.param(name, lambda _: jnp.stack(ActNorm.parameters_for(data)))


class _ShapeCheck(distrax.Bijector):
    """The identity, which refuses pictures of another shape before a layer trips over them."""

    def __init__(self, shape: Shape, contexts: tuple[int, ...]) -> None:
        super().__init__(event_ndims_in=len(EVENT_AXES), is_constant_jacobian=True)
        self._shape = shape
        self._contexts = contexts

    def forward_and_log_det(self, x: Any) -> WithLogDet:
        _check_pictures(self._shape, x.shape)
        batch_shape = x.shape[:-3]
        pairs = itertools.zip_longest(self._contexts[::-1], batch_shape[::-1])
        if any(contexts not in (None, 1, pictures) for contexts, pictures in pairs):
            raise _make_mismatch_error(self._contexts, batch_shape)
        return x, jnp.zeros(batch_shape, x.dtype)

    def inverse_and_log_det(self, y: Any) -> WithLogDet:
        return self.forward_and_log_det(jnp.asarray(y, jnp.result_type(y, jnp.float32)))


def _check_pictures(expected: Shape, given: tuple[int, ...]) -> None:
    if given[-3:] != tuple(expected):
        raise InputError(f"this Glow takes pictures of shape {expected}, not {given}")


def _make_mismatch_error(contexts: tuple[int, ...], pictures: tuple[int, ...]) -> InputError:
    return InputError(
        f"there are {contexts} contexts for {pictures} pictures. Give one for each picture or one "
        "for all, and set context_axes for a lone map or vectors in several batch axes"
    )


class _Prior(nn.Module):
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        output = nn.Conv(self.outputs, (3, 3), kernel_init=nn.initializers.zeros)(x)
        mean, raw = jnp.split(output, 2, axis=-1)
        log_deviation = _MOST_LOG_DEVIATION * jnp.tanh(raw / _MOST_LOG_DEVIATION)
        return jnp.concatenate([mean, log_deviation], -1)


def share_among_pixels(values: jax.Array, shape: tuple[int, int], levels: int) -> jax.Array:
    """Makes a map from a value for each number of a `Glow`'s latent, such as its square.

    Args:
        values: `[..., latent]`.
        shape: the pictures' height and width.
        levels: the `Glow`'s.

    Returns:
        `[..., height, width]`, with the same sum. Each value is shared by the pixels it stands for.

    Examples:
        >>> share_among_pixels(jnp.arange(8.0), (2, 4), levels=1).tolist()
        [[1.5, 1.5, 5.5, 5.5], [1.5, 1.5, 5.5, 5.5]]
    """
    if any(side % 2**levels for side in shape) or values.shape[-1] % math.prod(shape):
        raise InputError(
            f"{values.shape[-1]} values are not the latent of {levels} levels on {shape} pixels"
        )
    total = jnp.zeros((*values.shape[:-1], *shape), values.dtype)
    for level in range(1, levels + 1):
        if level < levels:
            at_level, values = jnp.split(values, 2, axis=-1)
        else:
            at_level = values
        side = 2**level
        grid = (shape[0] // side, shape[1] // side)
        small = at_level.reshape(*at_level.shape[:-1], *grid, -1).sum(-1)
        total += small.repeat(side, -2).repeat(side, -1) / side**2
    return total
