"""The context of a frame: the codes and times of the K frames before it, summed up by an LSTM."""

import functools
from typing import NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import InputError, check_positive

_PERIOD = 1000.0


class Past(NamedTuple):
    """The last K frames, oldest first.

    Attributes:
        codes: `[K, latent]`.
        times: `[K, 2]`: the gap before each, and the time since its sequence began.
        elapsed: the newest frame's time since its sequence began.
        depth: how many frames its sequence has had, which may be fewer than K.
    """

    codes: chex.Array
    times: chex.Array
    elapsed: chex.Array
    depth: chex.Array

    @classmethod
    def empty(cls, length: int, latent: int) -> "Past":
        codes, times = (np.zeros((length, size), np.float32) for size in (latent, 2))
        return jax.device_put(cls(codes, times, np.float32(0), np.int32(0)))


class Window(NamedTuple):
    """What is known just before a frame. It holds nothing of that frame but its time.

    Attributes:
        codes: `[..., K, latent]`, as in `Past`.
        times: `[..., K, 2]`, as in `Past`.
        depth: `[...]`, the frames before it in its sequence. Older places are ignored.
        now: `[..., 2]`, its own gap and time since the start.
    """

    codes: chex.Array
    times: chex.Array
    depth: chex.Array
    now: chex.Array


def slide(
    past: Past,
    codes: jax.Array,
    elapsed: jax.Array,
    is_first: jax.Array,
    gaps: jax.Array | None = None,
) -> tuple[Past, Window]:
    """The past after a stretch of frames, and each one's window, cut from codes made once.

    `gaps` stand in for the differences of `elapsed`, which float32 loses in a long sequence.
    """
    count, length = codes.shape[0], len(past.codes)
    place = jnp.arange(count, dtype=jnp.int32)
    depth = place - jax.lax.cummax(jnp.where(is_first, place, -past.depth))
    gap = jnp.where(depth > 0, jnp.diff(elapsed, prepend=past.elapsed) if gaps is None else gaps, 0)
    now = jnp.stack([gap, elapsed], axis=-1)
    codes = jnp.concatenate([past.codes, codes])
    times = jnp.concatenate([past.times, now])
    before = place[:, None] + np.arange(length)
    after = Past(codes[count:], times[count:], elapsed[-1], depth[-1] + 1)
    return after, Window(codes[before], times[before], depth, now)


def without_newest(windows: Window, count: jax.Array) -> Window:
    """`[frames]` windows, as if the `count` frames before each had been missed."""
    length = windows.codes.shape[-2]
    depth = jnp.minimum(windows.depth, length)
    count = jnp.minimum(count, jnp.maximum(depth - 1, 0))
    roll = jax.vmap(lambda rows, by: jnp.roll(rows, by, axis=0))
    missed = (windows.times[..., 0] * (jnp.arange(length) >= length - count[:, None])).sum(-1)
    now = jnp.asarray(windows.now).at[:, 0].add(missed)
    return Window(roll(windows.codes, count), roll(windows.times, count), depth - count, now)


def _sinusoidal(times: jax.Array, size: int) -> jax.Array:
    """`[...]` to `[..., size]`: sines, then cosines, at rates from 1 down towards 1/1000."""
    angles = times[..., None] * _PERIOD ** -(np.arange(size // 2, dtype=np.float32) / (size // 2))
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)


class Lstm(nn.Module):
    """`[..., steps, inputs]` to every step's output. It starts at zero, and skips unreal steps."""

    width: int

    @nn.compact
    def __call__(self, inputs: jax.Array, is_real: jax.Array) -> jax.Array:
        shape = (self.width, 4 * self.width)
        recurrent = self.param("recurrent", nn.initializers.lecun_normal(), shape, jnp.float32)
        projected = nn.Dense(4 * self.width)(inputs)  # one large product, outside the loop
        return _recur(recurrent, projected, is_real)


@jax.jit  # so that all layers share one trace
def _recur(recurrent: jax.Array, projected: jax.Array, is_real: jax.Array) -> jax.Array:
    # The gradient would keep a dozen values of each step, and each is a kernel to compile.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def gated(state: jax.Array, gates: jax.Array, counts: jax.Array) -> jax.Array:
        input_gate, forget_gate, output_gate, candidate = jnp.split(gates, 4, axis=-1)
        cell = nn.sigmoid(forget_gate + 1) * state[1] + nn.sigmoid(input_gate) * jnp.tanh(candidate)
        moved = jnp.stack([nn.sigmoid(output_gate) * jnp.tanh(cell), cell])
        return jnp.where(counts[..., None], moved, state)

    def step(state: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        state = gated(state, step[0] + state[0] @ recurrent, step[1])
        return state, state[0]

    steps = jnp.moveaxis(projected, -2, 0), jnp.moveaxis(is_real, -1, 0)
    _, outputs = jax.lax.scan(
        step, jnp.zeros((2, *projected.shape[:-2], len(recurrent)), projected.dtype), steps
    )
    return jnp.moveaxis(outputs, 0, -2)


class ContextEncoder(nn.Module):
    """A `Window` to one vector: the LSTM's last output, beside the code of the frame's own times.

    Attributes:
        width: of the LSTM.
        layers: of the LSTM.
        time_size: of each sinusoidal code.
        uses_gap: give the model the time since the frame before.
        uses_elapsed: give it the time since the sequence began.
        adds_times: add the two codes, as ForecastAD does, or set them side by side.
    """

    width: int
    layers: int = 1
    time_size: int = 16
    uses_gap: bool = True
    uses_elapsed: bool = True
    adds_times: bool = False

    def __post_init__(self) -> None:
        check_positive(lstm_width=self.width, lstm_layers=self.layers)
        if self.time_size < 2 or self.time_size % 2:
            raise InputError(f"time_size must be a positive even number, not {self.time_size}")
        super().__post_init__()

    @nn.compact
    def __call__(self, window: Window) -> jax.Array:
        length, now = window.codes.shape[-2], self._time_code(window.now)
        if not length:
            return now
        is_real = jnp.arange(length) >= length - window.depth[..., None]
        x = jnp.concatenate([window.codes, self._time_code(window.times)], axis=-1)
        for layer in range(self.layers):
            # A fixed name: saved models and the random initialisation depend on it.
            x = Lstm(self.width, name=f"Lstm_{layer}")(x, is_real)
        return jnp.concatenate([x[..., -1, :], now], axis=-1)

    def _time_code(self, times: chex.Array) -> jax.Array:
        used = np.array([[self.uses_gap], [self.uses_elapsed]], np.float32)
        gap, elapsed = jnp.unstack(used * _sinusoidal(jnp.asarray(times), self.time_size), axis=-2)
        return gap + elapsed if self.adds_times else jnp.concatenate([gap, elapsed], axis=-1)
