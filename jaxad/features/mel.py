"""The log-mel spectrogram, with the settings of the MIMII baseline by default."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxad.core import compiling
from jaxad.core.errors import InputError, check_positive
from jaxad.features.algebra import matmul

_POWER_FLOOR = float(np.finfo(np.float64).eps)  # silence is -156.5 dB, not minus infinity
_FRAMES_PER_CALL = 512  # one size, so that all lengths share a compilation

# Slaney's mel scale is linear up to 1 kHz and logarithmic above.
_KNEE_HZ = 1000.0
_KNEE_MEL = 15.0
_LOG_STEP = np.log(6.4) / 27  # 27 mels span a factor of 6.4


@dataclasses.dataclass(frozen=True)
class MelSettings:
    """Everything that decides a log-mel spectrogram.

    Attributes:
        sample_rate: in Hz.
        fft_size: the window's length, in samples.
        hop: the step between windows, in samples.
        bands: the number of mel bands.
    """

    sample_rate: int = 16000
    fft_size: int = 1024
    hop: int = 512
    bands: int = 64

    def __post_init__(self) -> None:
        check_positive(**dataclasses.asdict(self))

    def band_edges(self) -> np.ndarray:
        """`[bands + 2]` in Hz, evenly spaced on Slaney's mel scale; band `i` peaks at `i + 1`."""
        nyquist = self.sample_rate / 2 / _KNEE_HZ
        top = _KNEE_MEL * min(nyquist, 1) + max(np.log(nyquist), 0) / _LOG_STEP
        mels = np.linspace(0, top, self.bands + 2)
        logarithmic = np.exp(_LOG_STEP * (mels - _KNEE_MEL))
        return _KNEE_HZ * np.where(mels < _KNEE_MEL, mels / _KNEE_MEL, logarithmic)

    def frames_in(self, samples: int) -> int:
        """How many frames a signal of this many samples gives."""
        return 1 + (samples - self.fft_size % 2) // self.hop

    def samples_for(self, frames: int) -> int:
        """The shortest signal that fills one FFT window and gives this many frames."""
        return max(self.fft_size, (frames - 1) * self.hop + self.fft_size % 2)


def mel_filters(settings: MelSettings) -> np.ndarray:
    """Builds the mel filter bank: triangles of unit area on Slaney's scale.

    A triangle so narrow that it falls between two frequencies reads the spectrum at its peak
    instead, so that no band is empty.

    Args:
        settings: of the spectrogram.

    Returns:
        `[frequencies, bands]`, the weights.

    Examples:
        >>> mel_filters(MelSettings()).shape
        (513, 64)
    """
    frequencies = np.fft.rfftfreq(settings.fft_size, 1 / settings.sample_rate)
    spacing = settings.sample_rate / settings.fft_size
    triangles = []
    for low, peak, high in np.lib.stride_tricks.sliding_window_view(settings.band_edges(), 3):
        weights = np.interp(frequencies, [low, peak, high], [0, 2 / (high - low), 0])
        if not weights.any():
            weights = np.interp(frequencies, peak + spacing * np.arange(-1, 2), [0, 1 / spacing, 0])
        triangles.append(weights)
    return np.stack(triangles, axis=1).astype(np.float32)


@functools.partial(jax.jit, static_argnames=("sample_rate", "fft_size", "hop", "bands"))
def log_mel(
    waveform: ArrayLike,
    sample_rate: int = 16000,
    *,
    fft_size: int = 1024,
    hop: int = 512,
    bands: int = 64,
) -> jax.Array:
    """Computes a log-mel spectrogram. It works under `jit`, `vmap` and `grad`.

    It is `10 log10(mel power + 2.2e-16)` over centred, reflect-padded, periodic Hann windows.

    Args:
        waveform: `[..., samples]`. Floats are taken as they are, and signed integers as PCM.
        sample_rate: in Hz. The bands span 0 to half of it; nothing is resampled.
        fft_size: the window's length.
        hop: the step between windows.
        bands: the number of mel bands.

    Returns:
        `[..., frames, bands]` in decibels.

    Examples:
        >>> log_mel(jnp.zeros((2, 160_000))).shape
        (2, 313, 64)
    """
    settings = MelSettings(sample_rate, fft_size, hop, bands)
    signal = jnp.asarray(waveform)
    if signal.ndim == 0 or signal.shape[-1] < fft_size:
        raise InputError(
            f"a waveform needs {fft_size} or more samples on its last axis, not {signal.shape}"
        )
    if jnp.issubdtype(signal.dtype, jnp.signedinteger):
        signal = signal / -float(jnp.iinfo(signal.dtype).min)
    margins = [(0, 0)] * (signal.ndim - 1) + [(fft_size // 2, fft_size // 2)]
    return windows_to_log_mel(jnp.pad(signal.astype(float), margins, "reflect"), settings)


def log_mel_many(waveforms: Sequence[np.ndarray], settings: MelSettings) -> list[np.ndarray]:
    """Computes `log_mel` of waveforms of any lengths, with one compilation for all of them.

    The padded waveforms are laid end to end and go through in blocks of one size. Frames that
    straddle two waveforms are dropped.

    Args:
        waveforms: each `[samples]`, of floats.
        settings: of the spectrogram.

    Returns:
        For each waveform, `[frames, bands]` in decibels.
    """
    hop = settings.hop
    margin = settings.fft_size // 2
    padded_hops = [math.ceil((len(waveform) + 2 * margin) / hop) for waveform in waveforms]
    *first_frames, total_frames = np.cumsum([0, *padded_hops])
    block_starts = range(0, total_frames * hop, _FRAMES_PER_CALL * hop)
    block_length = (_FRAMES_PER_CALL - 1) * hop + settings.fft_size

    stream = np.zeros(max(block_starts[-1] + block_length, total_frames * hop), np.float32)
    for first, waveform in zip(first_frames, waveforms, strict=True):
        padded = np.pad(waveform, margin, "reflect")
        stream[first * hop : first * hop + len(padded)] = padded

    blocks = [stream[start : start + block_length] for start in block_starts]
    transform = compiling.untuned(windows_to_log_mel, (1,))
    frames = np.concatenate([transform(block, settings) for block in blocks])
    return [
        frames[first : first + settings.frames_in(len(waveform))]
        for first, waveform in zip(first_frames, waveforms, strict=True)
    ]


@functools.partial(jax.jit, static_argnums=1)
def windows_to_log_mel(padded: jax.Array, settings: MelSettings) -> jax.Array:
    """Computes `[..., windows, bands]` for the windows that lie wholly inside the signal."""
    windows = _sliding_windows(padded, settings.fft_size, settings.hop)
    hann = np.hanning(settings.fft_size + 1)[:-1].astype(np.float32)
    spectrum = jnp.fft.rfft(windows * hann)
    power = spectrum.real**2 + spectrum.imag**2
    mel = matmul(power, mel_filters(settings))
    return 10 * jnp.log10(mel + _POWER_FLOOR)


def _sliding_windows(signal: jax.Array, size: int, hop: int) -> jax.Array:
    """`[..., windows, size]`, built from slices, since gathers are slow on every device."""
    count = 1 + (signal.shape[-1] - size) // hop
    hops_per_window = math.ceil(size / hop)
    length = (count + hops_per_window - 1) * hop
    margins = [(0, 0)] * (signal.ndim - 1) + [(0, max(0, length - signal.shape[-1]))]
    hops = jnp.pad(signal, margins)[..., :length].reshape(*signal.shape[:-1], -1, hop)
    shifted = [hops[..., shift : shift + count, :] for shift in range(hops_per_window)]
    return jnp.concatenate(shifted, axis=-1)[..., :size]
