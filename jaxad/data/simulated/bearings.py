"""Simulated bearings that run to failure, so that the bearing experiment needs no download."""

import numpy as np

from jaxad.data.formats.vibration import Run

_STRIKES_PER_TURN = 5.4  # no whole number, as with a real bearing's defects
_SHAFT_ORDERS = (1, 2, 3)  # the harmonics of the shaft's tone


def simulate_bearing(
    seed: int, number: int, snapshots: int = 400, seconds: float = 0.1, sample_rate: int = 25600
) -> Run:
    """Simulates `[snapshots, samples]` of shaft tones in coloured noise, with a wandering load.

    Somewhere after 60% of the life a defect starts to strike, and rings one of the housing's
    resonances ever harder. Every bearing has its own speed, colour, gain and resonance.
    """
    rng = np.random.default_rng([seed, number])
    samples = round(seconds * sample_rate)
    time = np.arange(samples) / sample_rate
    hz = np.fft.rfftfreq(samples, 1 / sample_rate)

    def draw_resonance() -> np.ndarray:
        centre = rng.uniform(0.05, 0.4) * sample_rate
        return 1 / (1 + 1j * (hz - centre) / (0.06 * centre))

    colour = 0.3 + np.abs(draw_resonance()) + np.abs(draw_resonance())
    ringing = draw_resonance()
    shaft_hz = rng.uniform(25, 30)
    gain = 10 ** rng.uniform(-0.5, 0.5)
    onset = rng.uniform(0.6, 0.85)
    severity = rng.uniform(40, 120)
    life = np.linspace(0, 1, snapshots)
    wear = severity * ((life - onset) / (1 - onset)).clip(0) ** 2
    load = 1 + 0.1 * np.sin(2 * np.pi * (rng.uniform(3, 8) * life + rng.uniform()))
    signal = np.empty((snapshots, samples), np.float32)
    for snapshot in range(snapshots):
        strikes = np.diff(np.floor(_STRIKES_PER_TURN * shaft_hz * time + rng.uniform()), prepend=0)
        spectrum = colour * np.fft.rfft(rng.normal(size=samples))
        spectrum += wear[snapshot] * ringing * np.fft.rfft(strikes * rng.uniform(0.5, 1.5, samples))
        tones = sum(
            np.sin(2 * np.pi * (order * shaft_hz * time + rng.uniform())) / order
            for order in _SHAFT_ORDERS
        )
        signal[snapshot] = gain * load[snapshot] * (np.fft.irfft(spectrum, samples) + 0.3 * tones)
    return Run(f"simulated {number + 1}", signal, sample_rate)
