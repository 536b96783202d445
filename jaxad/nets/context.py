"""The context of a frame: the codes and times of the K frames before it, summed up by an LSTM."""

import functools
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.detector import over_sequences
from jaxad.core.errors import InputError, check_positive
from jaxad.core.meshes import varying_like
from jaxad.core.times import as_times, seconds_between

LONGEST_GAP = 16.0
"""In time units. A forecast carries a trend no further, since after a long pause it is no guide."""

_SLOWEST_PERIOD = 1000.0  # time units for each radian, so that a long sequence's codes stay apart
_SECOND = np.timedelta64(1, "s")  # the unit of durations
_GATES = 4  # an LSTM's input, forget and output gates, and its candidate
_FORGET_BIAS = 1  # so that an untrained LSTM keeps most of its cell from step to step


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
        """Makes the past before any frame."""
        codes = np.zeros((length, latent), np.float32)
        times = np.zeros((length, 2), np.float32)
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
    """Moves the past over a stretch of frames, and cuts each frame's window from it.

    Args:
        past: what came before the stretch.
        codes: `[frames, latent]`.
        elapsed: `[frames]`, each one's time since its sequence began.
        is_first: `[frames]`, whether it begins a sequence.
        gaps: `[frames]`, in place of the differences of `elapsed`, which float32 loses in a long
            sequence.

    Returns:
        The past after the stretch, and `[frames]` windows.
    """
    count = codes.shape[0]
    position = jnp.arange(count, dtype=jnp.int32)
    sequence_start = jax.lax.cummax(jnp.where(is_first, position, -past.depth))
    depth = position - sequence_start
    if gaps is None:
        gaps = jnp.diff(elapsed, prepend=past.elapsed)
    now = jnp.stack([jnp.where(depth > 0, gaps, 0), elapsed], axis=-1)
    all_codes = jnp.concatenate([past.codes, codes])
    all_times = jnp.concatenate([past.times, now])
    in_window = position[:, None] + np.arange(len(past.codes))
    after = Past(all_codes[count:], all_times[count:], elapsed[-1], depth[-1] + 1)
    return after, Window(all_codes[in_window], all_times[in_window], depth, now)


def make_first_window(empty: Past, code: jax.Array) -> Window:
    """Makes the window of a sequence's first frame, whose `code` is `[1, latent]`."""
    _, window = slide(empty, code, jnp.zeros(1, jnp.float32), jnp.ones(1, bool))
    return window


def drop_newest(windows: Window, count: jax.Array) -> Window:
    """Changes `[frames]` windows as if the `count` frames before each had been missed."""
    length = windows.codes.shape[-2]
    depth = jnp.minimum(windows.depth, length)
    count = jnp.minimum(count, jnp.maximum(depth - 1, 0))
    is_missed = jnp.arange(length) >= length - count[:, None]
    missed_time = (windows.times[..., 0] * is_missed).sum(-1)
    now = jnp.asarray(windows.now).at[:, 0].add(missed_time)
    roll = jax.vmap(functools.partial(jnp.roll, axis=0))
    return Window(roll(windows.codes, count), roll(windows.times, count), depth - count, now)


def encode_times(times: ArrayLike, size: int = 16) -> jax.Array:
    """Gives ForecastAD's time code: sines and then cosines, at rates that fall from 1.

    Args:
        times: `[...]` gaps or elapsed times, in a unit near the usual gap between samples.
        size: of a code; an even number.

    Returns:
        `[..., size]`.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024.

    Examples:
        >>> encode_times([0.0, 2.5], size=4)[0].tolist()
        [0.0, 0.0, 1.0, 1.0]
    """
    _check_time_size("size", size)
    if not isinstance(times, jax.Array) and np.asarray(times).dtype.kind not in "iuf":
        raise InputError("times must be numbers: subtract a start, and divide by the usual gap")
    waves = size // 2
    rates = _SLOWEST_PERIOD ** -(np.arange(waves, dtype=np.float32) / waves)
    angles = jnp.asarray(times, jnp.float32)[..., None] * rates
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)


def _check_time_size(name: str, size: int) -> None:
    if size < 2 or size % 2:
        raise InputError(f"{name} must be a positive even number, not {size}")


def _measure_times(times: Any) -> tuple[Any, Any]:
    """Gives each time since the one before and since the first, before float32 can round it."""
    if isinstance(times, jax.Array):
        return jnp.diff(times, prepend=times[..., :1]), times - times[..., :1]
    moments = np.asarray(times)
    moments = moments / _SECOND if moments.dtype.kind == "m" else as_times(moments)
    elapsed = seconds_between(moments[..., :1], moments)
    gaps = np.diff(elapsed, prepend=0)
    if not (in_order := gaps >= 0).all():  # false beside NaN
        sample = np.argwhere(~in_order)[0, -1]
        raise InputError(f"sample {sample}'s time is missing, or goes backwards")
    return gaps, elapsed


def _cut_windows(length: int, codes: jax.Array, gaps: jax.Array, elapsed: jax.Array) -> Window:
    """Cuts the `[time]` windows of one whole sequence."""
    is_first = jnp.arange(codes.shape[0]) == 0
    _, windows = slide(Past.empty(length, codes.shape[-1]), codes, elapsed, is_first, gaps)
    return windows


class Lstm(nn.Module):
    """Maps `[..., steps, inputs]` to `[..., steps, width]`, from a state of zero.

    It skips the steps where `is_real`, which is `[..., steps]`, is false.
    """

    width: int

    @nn.compact
    def __call__(self, inputs: jax.Array, is_real: jax.Array) -> jax.Array:
        shape = (self.width, _GATES * self.width)
        recurrent = self.param("recurrent", nn.initializers.lecun_normal(), shape, jnp.float32)
        projected = nn.Dense(_GATES * self.width)(inputs)  # one large product, outside the loop
        return _recur(recurrent, projected, is_real)


@jax.jit  # so that all layers share one trace
def _recur(recurrent: jax.Array, projected: jax.Array, is_real: jax.Array) -> jax.Array:
    """Runs the LSTM's loop. Its state is `[2, ..., width]`: the output, and then the cell."""

    # The gradient would keep a dozen values of each step, and each is a kernel to compile.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def apply_gates(state: jax.Array, gates: jax.Array, step_is_real: jax.Array) -> jax.Array:
        input_gate, forget_gate, output_gate, candidate = jnp.split(gates, _GATES, axis=-1)
        kept = nn.sigmoid(forget_gate + _FORGET_BIAS) * state[1]
        cell = kept + nn.sigmoid(input_gate) * jnp.tanh(candidate)
        output = nn.sigmoid(output_gate) * jnp.tanh(cell)
        return jnp.where(step_is_real[..., None], jnp.stack([output, cell]), state)

    def step(state: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        step_projected, step_is_real = inputs
        state = apply_gates(state, step_projected + state[0] @ recurrent, step_is_real)
        return state, state[0]

    by_step = (jnp.moveaxis(projected, -2, 0), jnp.moveaxis(is_real, -1, 0))
    initial = jnp.zeros((2, *projected.shape[:-2], len(recurrent)), projected.dtype)
    _, outputs = jax.lax.scan(step, varying_like(initial, (recurrent, by_step)), by_step)
    return jnp.moveaxis(outputs, 0, -2)


class ContextEncoder(nn.Module):
    """Sums up what is known just before each sample of a sequence, whose times may be irregular.

    An LSTM reads the codes and the time codes of the `length` samples before it. A sample's context
    is the LSTM's last output, followed by the sample's own time code. It holds nothing of that
    sample's code or of a later one, so a forecast or a density can be conditioned on it.

    Attributes:
        width: of the LSTM.
        layers: of the LSTM.
        time_size: of each time code; see `encode_times`.
        uses_gap: give the model the time since the sample before.
        uses_elapsed: give it the time since the sequence began.
        adds_times: add the two time codes, as ForecastAD does, or set them side by side.
        length: how many earlier samples a call looks at; the paper's K.
        time_unit: the usual gap between the times of a call; in seconds, for dates or durations.

    References:
        Patra et al., "Detecting Abnormal Operations in Concentrated Solar Power Plants from
        Irregular Sequences of Thermal Images", 2024.

    Examples:
        >>> encoder = ContextEncoder(width=8, time_size=4, length=3, time_unit=60)
        >>> codes = jnp.ones((5, 6))
        >>> times = jnp.array([0, 60, 125, 300, 360])
        >>> variables = jax.jit(encoder.init)(jax.random.key(0), codes, times)
        >>> jax.jit(encoder.apply)(variables, codes, times).shape
        (5, 16)
    """

    width: int = 64
    layers: int = 1
    time_size: int = 16
    uses_gap: bool = True
    uses_elapsed: bool = True
    adds_times: bool = False
    length: int = 8
    time_unit: float = 1.0

    def __post_init__(self) -> None:
        check_positive(lstm_width=self.width, lstm_layers=self.layers)
        check_positive(length=self.length, time_unit=self.time_unit)
        _check_time_size("time_size", self.time_size)
        super().__post_init__()

    def __call__(self, codes: ArrayLike, times: ArrayLike | None = None) -> jax.Array:
        """Gives each sample's context. The first of a sequence has zeros for the LSTM's output.

        Args:
            codes: `[..., time, latent]`, any vectors. Each sequence is read from its start.
            times: `[..., time]` or `[time]` numbers, dates or durations, in order and from any
                origin. By default the samples are one `time_unit` apart. Under `jit`, give an
                epoch in integers: float32 holds it only to two minutes.

        Returns:
            `[..., time, width + 2 * time_size]`, or with `adds_times`, `width + time_size` wide.
        """
        codes = jnp.asarray(codes)
        if codes.ndim < 2 or not codes.shape[-2]:
            raise InputError(f"a ContextEncoder takes [..., time, latent], not shape {codes.shape}")
        samples = codes.shape[:-1]
        if times is None:
            times = self.time_unit * jnp.arange(samples[-1])
        if np.shape(times) not in (samples, samples[-1:]):
            raise InputError(
                f"codes of shape {codes.shape} need times of shape {samples}, not {np.shape(times)}"
            )
        gaps, elapsed = (
            jnp.broadcast_to(span / self.time_unit, samples).astype(jnp.float32)
            for span in _measure_times(times)
        )
        cut = over_sequences(functools.partial(_cut_windows, self.length), len(samples))
        return self.encode_windows(cut(codes, gaps, elapsed))

    @nn.compact
    def encode_windows(self, window: Window) -> jax.Array:
        """As a call, for a stream that cuts its own windows, of any length and in time units."""
        length = window.codes.shape[-2]
        now = self._encode_both_times(window.now)
        if not length:
            return now
        is_real = jnp.arange(length) >= length - window.depth[..., None]
        x = jnp.concatenate([window.codes, self._encode_both_times(window.times)], axis=-1)
        for layer in range(self.layers):
            # A fixed name: saved models and the random initialisation depend on it.
            x = Lstm(self.width, name=f"Lstm_{layer}")(x, is_real)
        return jnp.concatenate([x[..., -1, :], now], axis=-1)

    def _encode_both_times(self, times: chex.Array) -> jax.Array:
        """Maps `[..., 2]` gaps and elapsed times to one code. An unused time gives zeros."""
        is_used = np.array([[self.uses_gap], [self.uses_elapsed]], np.float32)
        codes = is_used * encode_times(times, self.time_size)
        gap, elapsed = jnp.unstack(codes, axis=-2)
        return gap + elapsed if self.adds_times else jnp.concatenate([gap, elapsed], axis=-1)
