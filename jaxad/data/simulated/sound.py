"""Simulated machine sound, so that the main job runs with no download.

A machine is a stack of harmonics, a band of flow noise and a train of impacts, heard through
factory noise that changes from clip to clip. No figure on it says anything about real machines.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, check_choice, check_positive
from jaxad.data.formats.units import Unit
from jaxad.features import Clips, MelSettings, log_mel_many


class _Machine(NamedTuple):
    fundamental_hz: float
    flow_hz: float
    impacts_per_second: float
    ring_hz: float
    levels: tuple[float, float, float]
    """Of the harmonics, the flow noise and the impacts."""


_MACHINES = {
    "fan": _Machine(115.0, 700.0, 3.0, 2600.0, (1.0, 0.7, 0.1)),
    "pump": _Machine(190.0, 1500.0, 12.0, 900.0, (0.8, 0.7, 0.4)),
    "slider": _Machine(70.0, 2500.0, 2.0, 1800.0, (0.4, 1.0, 0.5)),
    "valve": _Machine(60.0, 3500.0, 4.0, 3000.0, (0.2, 0.4, 1.0)),
}
FAULTS = ("unbalance", "bearing", "leak")


def simulate_unit(
    seed: int,
    machine: str = "fan",
    *,
    clips: int = 600,
    seconds: float = 1.0,
    contamination: float = 0.25,
    snr_db: float = 0.0,
    settings: MelSettings = MelSettings(),  # noqa: B008 (frozen)
    context: int = 5,
) -> Unit:
    """Simulates a unit's normal clips and then its faulty ones, which take the `FAULTS` in turn."""
    check_choice("machine", machine, _MACHINES)
    check_positive(clips=clips, seconds=seconds)
    faulty = round(clips * contamination)
    if not 0 < faulty < clips:
        raise InputError(f"a contamination of {contamination} leaves {clips} clips with one class")
    faults = [None] * (clips - faulty) + [FAULTS[i % len(FAULTS)] for i in range(faulty)]
    waveforms = simulate_waveforms(seed, machine, faults, seconds, snr_db, settings.sample_rate)
    return Unit(
        f"{machine}/{snr_db:g}dB/simulated",
        np.array([f"{fault or 'normal'}_{number}" for number, fault in enumerate(faults)]),
        Clips.of(log_mel_many(list(waveforms), settings), context, settings),
        np.array([fault is not None for fault in faults], int),
    )


def simulate_waveforms(
    seed: int,
    machine: str,
    faults: list[str | None],
    seconds: float = 1.0,
    snr_db: float = 0.0,
    sample_rate: int = 16000,
) -> Iterator[np.ndarray]:
    """Yields a `[samples]` waveform for each of `faults`, where None is a healthy clip."""
    rng = np.random.default_rng([seed, list(_MACHINES).index(machine)])
    synth = _Synthesizer(rng, round(seconds * sample_rate), sample_rate)
    for fault in faults:
        sound = _simulate_machine(synth, _MACHINES[machine], fault)
        mixed = sound + 10 ** (-snr_db / 20) * _simulate_factory(synth)
        yield (0.01 * rng.lognormal(0, 0.1) * mixed).astype(np.float32)


class _Synthesizer:
    """Sounds of one length, each with a mean power of 1."""

    def __init__(self, rng: np.random.Generator, samples: int, sample_rate: int) -> None:
        self.rng = rng
        self.time = np.arange(samples) / sample_rate
        self.hz = np.maximum(np.fft.rfftfreq(samples, 1 / sample_rate), 1.0)

    def noise(self, gain: np.ndarray) -> np.ndarray:
        return self._filter(self.rng.standard_normal(len(self.time)), gain)

    def band(self, centre_hz: float, octaves: float) -> np.ndarray:
        return np.exp(-0.5 * (np.log2(self.hz / centre_hz) / octaves) ** 2)

    def harmonics(self, fundamental_hz: float, count: int) -> np.ndarray:
        orders = np.arange(1, count + 1)
        amplitudes = self.rng.lognormal(0, 0.15, count) / orders
        phases = 2 * np.pi * (np.outer(self.time, orders * fundamental_hz) + self.rng.random(count))
        return _normalize_power(np.sin(phases.astype(np.float32)) @ amplitudes)

    def impacts(self, per_second: float, ring_hz: float) -> np.ndarray:
        since_impact = (self.time + self.rng.random() / per_second) % (1 / per_second)
        bursts = np.exp(-since_impact / 0.008) * self.rng.standard_normal(len(self.time))
        return self._filter(bursts, self.band(ring_hz, 0.15))

    def _filter(self, signal: np.ndarray, gain: np.ndarray) -> np.ndarray:
        return _normalize_power(np.fft.irfft(np.fft.rfft(signal) * gain, len(signal)))


def _simulate_machine(synth: _Synthesizer, machine: _Machine, fault: str | None) -> np.ndarray:
    speed = synth.rng.normal(1, 0.01)
    parts = [
        synth.harmonics(speed * machine.fundamental_hz, 10),
        synth.noise(synth.band(machine.flow_hz, 1.2)),
        synth.impacts(speed * machine.impacts_per_second, machine.ring_hz),
    ]
    sound = _normalize_power(np.dot(machine.levels, parts))
    severity = synth.rng.uniform(0.35, 0.75)
    if fault == "unbalance":
        sound += 0.5 * severity * synth.harmonics(2.5 * speed * machine.fundamental_hz, 3)
    elif fault == "bearing":
        sound += 0.3 * severity * synth.impacts(37 * speed, 4200.0)
    elif fault == "leak":
        sound += 0.25 * severity * synth.noise(synth.band(6500.0, 0.25))
    return sound


def _simulate_factory(synth: _Synthesizer) -> np.ndarray:
    """Pink noise with a shifting tilt and level, and a neighbouring machine somewhere."""
    rng = synth.rng
    neighbour = 1 + rng.uniform(0, 0.6) * synth.band(2 ** rng.uniform(7, 12.8), 0.4)
    gain = np.maximum(synth.hz, 50) ** -rng.normal(0.5, 0.06) * neighbour
    return rng.lognormal(0, 0.15) * synth.noise(gain)


def _normalize_power(signal: np.ndarray) -> np.ndarray:
    return signal / np.sqrt(np.mean(signal**2))
