"""Vibration as frames of a few log-mel spectra, standardised on a run's healthy start."""

import dataclasses

import numpy as np

from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import map_rows
from jaxad.features.mel import MelSettings, windows_to_log_mel

_LEAST_DEVIATION = 1e-3  # dB; a band of digital silence has none
_FEWEST_FRAMES = 20  # a baseline does not lag until it has enough for a variance


@dataclasses.dataclass(frozen=True)
class VibrationSettings:
    """The sizes of a frame, which hold at any sample rate. The defaults fill 0.1 s.

    Attributes:
        window: the length of one spectrum's window, in seconds.
        hop: the step between windows, in seconds.
        bands: the number of mel bands.
        steps: the number of spectra in a frame.
    """

    window: float = 0.02
    hop: float = 0.01125
    bands: int = 64
    steps: int = 8

    def __post_init__(self) -> None:
        check_positive(**dataclasses.asdict(self))

    def mel(self, sample_rate: int) -> MelSettings:
        """Converts the lengths from seconds to samples."""
        window = max(1, round(self.window * sample_rate))
        hop = max(1, round(self.hop * sample_rate))
        return MelSettings(sample_rate, window, hop, self.bands)


def vibration_frames(
    signal: np.ndarray, sample_rate: int, settings: VibrationSettings = VibrationSettings()
) -> np.ndarray:
    """Computes `[frames, steps, bands]` in decibels. No frame spans two snapshots or is padded.

    Args:
        signal: `[samples]`, or `[snapshots, samples]`. Each is cut into as many frames as fit.
        sample_rate: in Hz.
        settings: the sizes.

    >>> vibration_frames(np.ones((5, 2560)), 25600).shape
    (5, 8, 64)
    """
    mel = settings.mel(sample_rate)
    snapshots = np.atleast_2d(signal)
    length = (settings.steps - 1) * mel.hop + mel.fft_size
    count = snapshots.shape[1] // length
    if not count:
        raise InputError(
            f"a frame needs {length / sample_rate:g} s without a break, and the signal has "
            f"{snapshots.shape[1] / sample_rate:g} s. Shorten the window, the hop or the steps"
        )
    pieces = snapshots[:, : count * length].reshape(-1, length).astype(np.float32)
    pieces -= pieces.mean(1, keepdims=True)  # gravity and a sensor's bias are not vibration
    return map_rows(lambda batch: windows_to_log_mel(batch, mel), pieces)


def standardized_on_start(frames: np.ndarray, healthy: int) -> np.ndarray:
    """Gives each band zero mean and unit variance over the first `healthy` frames."""
    check_positive(healthy=healthy)
    start = frames[:healthy].reshape(-1, frames.shape[-1]).astype(float)
    return ((frames - start.mean(0)) / start.std(0).clip(_LEAST_DEVIATION)).astype(np.float32)


def standardized_on_past(frames: np.ndarray, share: float, most: int | None = None) -> np.ndarray:
    """Standardises each band of each frame on the start of the run, as it stood at that time.

    Args:
        frames: `[frames, steps, bands]`, in time order.
        share: of the frames so far, the earliest that make the baseline. Under 1, it lags,
            and takes longer to get used to a fault.
        most: the baseline stops growing at this many frames.

    >>> rising = np.array([[[0.0], [2.0]], [[4.0], [6.0]]])
    >>> standardized_on_past(rising, share=1.0, most=1).ravel().tolist()
    [-1.0, 1.0, 3.0, 5.0]
    """
    check_positive(share=share, most=most)
    so_far = np.arange(1, len(frames) + 1)
    counts = np.maximum(share * so_far, _FEWEST_FRAMES).astype(int)
    counts = np.minimum(counts, np.minimum(so_far, most or len(frames)))
    shifted = frames - frames[0].mean(0, dtype=float)  # so that the variance loses no digits

    def average_baselines(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values.mean(1), axis=0)[counts - 1] / counts[:, None]

    mean = average_baselines(shifted)
    variance = average_baselines(shifted**2) - mean**2
    deviation = np.sqrt(variance.clip(_LEAST_DEVIATION**2))
    return ((shifted - mean[:, None]) / deviation[:, None]).astype(np.float32)
