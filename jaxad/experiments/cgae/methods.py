"""`detectors.cgae` in pieces, for experiments that look at its signals or give it no faults."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core.detector import Detector
from jaxad.detectors import METHODS
from jaxad.detectors.cgae import built_in_threshold, constrained_network
from jaxad.detectors.evidence.signals import HeldOut, Signals
from jaxad.detectors.evidence.weighing import Weighing, weighed
from jaxad.nets.coders import Coders
from jaxad.training import Schedule

_SCHEDULE = ("epochs", "batch_size", "steps_per_epoch", "validation_share", "halve_after")


class Network(NamedTuple):
    """The paper's network, and its radii."""

    detector: Detector
    radii: tuple[float, float]

    @classmethod
    def of(cls, **options: Any) -> "Network":
        """From arguments of `detectors.cgae`."""
        METHODS["cgae"].factory(**options)  # checks them
        given = METHODS["cgae"].defaults() | options
        coders = Coders(tuple(given["widths"]), given["latent"], given["steps"])
        schedule = Schedule(**{name: given[name] for name in _SCHEDULE})
        radii = (given["inner_radius"], given["outer_radius"])
        detector = constrained_network(
            coders, schedule, given["learning_rate"], radii, given["margin"]
        )
        return cls(detector, radii)

    def threshold(self, is_anomalous: np.ndarray) -> float:
        return built_in_threshold(*self.radii, *np.bincount(is_anomalous, minlength=2).tolist())


def read_signals(
    signals: Signals,
    seed: int,
    rows: np.ndarray,
    is_anomalous: np.ndarray,
    tested: np.ndarray,
    groups: np.ndarray | None = None,
) -> tuple[HeldOut, np.ndarray]:
    """Fits to `rows`; gives their held-out signals, and the signals of the `tested` rows."""
    network, sources, held_out = signals.fit(jax.random.key(seed), rows, is_anomalous, groups)
    return held_out, signals.read_all(network, sources, tested)


def over_threshold(weighing: Weighing, signals: np.ndarray) -> np.ndarray:
    """The scores, in units of the threshold."""
    return weighed(jax.device_get(weighing), signals).sum(-1)
