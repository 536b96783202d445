"""What bearing engineers read from a waveform: its level, its impacts, and how often they come."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxad.core.errors import InputError, check_positive

INDICATORS = ("RMS", "kurtosis", "crest factor", "envelope line")
ABSENT = -1000.0
"""In place of an indicator, where only the spectra are known."""

HARMONICS = 3
"""The multiples of a defect frequency that are measured."""

_SLIP = 0.02  # balls slip, so a line lies a little off its calculated place
_FEWEST_BINS = 3  # between two harmonics, or they have no surroundings to stand above
_SILENCE = 1e-12  # a constant signal has no level to divide by, and no logarithm
_RINGING_FROM = 1 / 8  # of the Nyquist frequency; below it lie the shaft's and the gears' tones
_MOST_HZ = 1000.0  # defects strike at a few times the shaft's speed, which is usually below this
_MOST_LINES = 1000  # bounds the spectrum that is kept of a long piece
_SKIPPED_LINES = 2  # which hold the window's leakage from the mean
_PIECES_AT_ONCE = 256  # bounds the memory of their transforms


class Condition(NamedTuple):
    """What was measured on some pieces of a signal.

    Attributes:
        indicators: `[pieces, INDICATORS]` in decibels. The last is the envelope spectrum's
            strongest line over its median, and so needs no geometry.
        envelopes: `[pieces, lines]`, the envelope spectrum's power at `envelope_hz`.
    """

    indicators: np.ndarray
    envelopes: np.ndarray


def condition_of(pieces: np.ndarray, sample_rate: int) -> Condition:
    """Measures `[pieces, samples]` of vibration.

    >>> sine = np.sin(np.arange(4000)[None] * np.pi / 20)
    >>> rms, kurtosis, crest, _ = condition_of(sine, 8000).indicators[0].astype(float)
    >>> np.round([10 ** (rms / 20), 10 ** (kurtosis / 10), 10 ** (crest / 20)], 2).tolist()
    [0.71, 1.5, 1.41]
    """
    lines = _SKIPPED_LINES + np.arange(len(envelope_hz(pieces.shape[1], sample_rate)))
    batches = [
        _measure(pieces[start : start + _PIECES_AT_ONCE], lines)
        for start in range(0, len(pieces), _PIECES_AT_ONCE)
    ]
    return Condition(
        np.concatenate([batch.indicators for batch in batches], dtype=np.float32),
        np.concatenate([batch.envelopes for batch in batches], dtype=np.float32),
    )


def envelope_hz(samples: int, sample_rate: int) -> np.ndarray:
    """Returns the `[lines]` frequencies of the envelope spectrum of a piece of this length."""
    hz = np.fft.rfftfreq(samples, 1 / sample_rate)[_SKIPPED_LINES:][:_MOST_LINES]
    return hz[hz <= min(_MOST_HZ, sample_rate / 4)]


def _measure(pieces: np.ndarray, lines: np.ndarray) -> Condition:
    centred = pieces - pieces.mean(1, keepdims=True, dtype=float)
    rms = centred.std(1, keepdims=True) + _SILENCE
    standardized = centred / rms
    power = _envelope_spectrum(standardized)[:, lines] ** 2 + _SILENCE

    squares = np.square(standardized)
    kurtosis = np.square(squares).mean(1)
    squared_crest = squares.max(1)
    line = power.max(1) / np.median(power, 1) if len(lines) else np.ones(len(pieces))
    ratios = np.maximum([kurtosis, squared_crest, line], 1).T  # only silence is below 1
    return Condition(10 * np.log10(np.column_stack([rms**2, ratios])), power * rms**2)


def _envelope_spectrum(pieces: np.ndarray) -> np.ndarray:
    """`[pieces, frequencies]`, the amplitudes with which the high frequencies swell and fade."""
    samples = pieces.shape[1]
    spectrum = scipy.fft.rfft(pieces)
    spectrum[:, : round(_RINGING_FROM * spectrum.shape[1])] = 0
    envelope = abs(scipy.fft.ifft(spectrum, samples))  # of the analytic signal
    envelope -= envelope.mean(1, keepdims=True)
    return abs(scipy.fft.rfft(envelope * np.hanning(samples), norm="forward"))


def defect_frequencies(
    shaft_rpm: float,
    balls: int,
    ball_diameter: float,
    pitch_diameter: float,
    contact_angle: float = 0.0,
) -> dict[str, float]:
    """Says how often each part of a bearing strikes when it is damaged.

    Args:
        shaft_rpm: the inner ring's speed. The outer one stands still.
        balls: or rollers.
        ball_diameter: in any unit.
        pitch_diameter: of the circle through their centres, in the same unit.
        contact_angle: in degrees.

    Returns:
        In Hz, by the part's name. A ball strikes both rings, so twice in each of its turns.

    Examples:
        >>> strikes = defect_frequencies(60, 9, 0.3126, 1.537)  # an SKF 6205, once a second
        >>> {part: round(hz, 2) for part, hz in strikes.items()}
        {'cage': 0.4, 'outer race': 3.58, 'inner race': 5.42, 'ball': 4.71}
    """
    check_positive(shaft_rpm=shaft_rpm, balls=balls, ball_diameter=ball_diameter)
    if not (ball_diameter < pitch_diameter and 0 <= contact_angle <= 90):
        raise InputError(
            "ball_diameter must be below pitch_diameter, and contact_angle from 0 to 90 degrees"
        )
    shaft = shaft_rpm / 60
    ratio = ball_diameter / pitch_diameter * float(np.cos(np.radians(contact_angle)))
    cage = shaft * (1 - ratio) / 2
    return {
        "cage": cage,
        "outer race": balls * cage,
        "inner race": balls * (shaft - cage),
        "ball": shaft * pitch_diameter / ball_diameter * (1 - ratio**2),
    }


def prominence(hz: np.ndarray, envelope: np.ndarray, defect: float) -> float:
    """Returns by how many decibels a defect's lines stand above their surroundings.

    It is the median over the harmonics that are resolved, as one may be another part's too.
    """
    step = hz[1] - hz[0]
    decibels = []
    for harmonic in defect * np.arange(1, HARMONICS + 1):
        if defect > _FEWEST_BINS * step and harmonic <= hz[-1]:
            distance = abs(hz - harmonic)
            line = envelope[distance <= max(_SLIP * harmonic, step / 2)].max()
            surroundings = np.median(envelope[distance <= defect / 2])
            decibels.append(20 * np.log10((line + _SILENCE) / (surroundings + _SILENCE)))
    return float(np.median(decibels)) if decibels else np.nan
