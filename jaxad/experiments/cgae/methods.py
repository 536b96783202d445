"""`detectors.cgae` in pieces, for experiments that look at its signals or give it no faults."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, State
from jaxad.detectors.cgae import CgaeState, built_in_threshold, constrained_network, satisfaction
from jaxad.detectors.evidence.signals import HeldOut, Signals
from jaxad.detectors.evidence.weighing import Weighing, weighed
from jaxad.experiments.contenders import Contender
from jaxad.experiments.trained import Trained
from jaxad.nets.coders import Coders
from jaxad.training import Schedule

_SCHEDULE = ("epochs", "batch_size", "steps_per_epoch", "validation_share", "halve_after")


class Evidence(NamedTuple):
    """Fitted signals: their two states, their held-out values, and `[tested rows, signals]`."""

    network: State
    sources: Any
    held_out: HeldOut
    tested: np.ndarray


class Network(NamedTuple):
    """The paper's network, its radii, and the `cgae` that it is a piece of."""

    detector: Detector
    radii: tuple[float, float]
    whole: Contender

    @classmethod
    def of(cls, **options: Any) -> "Network":
        """From arguments of `detectors.cgae`."""
        whole = Contender("cgae", "table", options)
        given = whole.all_options
        whole.method.factory(**given)  # checks them
        coders = Coders(tuple(given["widths"]), given["latent"], given["steps"])
        schedule = Schedule(**{name: given[name] for name in _SCHEDULE})
        radii = (given["inner_radius"], given["outer_radius"])
        detector = constrained_network(
            coders, schedule, given["learning_rate"], radii, given["margin"]
        )
        return cls(detector, radii, whole)

    def threshold(self, is_anomalous: np.ndarray) -> float:
        return built_in_threshold(*self.radii, *np.bincount(is_anomalous, minlength=2).tolist())

    def keep_alone(self, state: State, lengths: np.ndarray, is_anomalous: np.ndarray) -> Trained:
        """Makes the paper's model of a trained network and its training codes' lengths."""
        threshold = jnp.float32(self.threshold(is_anomalous))
        satisfied = satisfaction(lengths, is_anomalous, self.radii)
        return Trained(self.whole, CgaeState(state, threshold, satisfied))

    def keep(self, evidence: Evidence, weighing: Weighing, is_anomalous: np.ndarray) -> Trained:
        """Makes our model. Its satisfaction ratio is that of the held-out rows."""
        threshold = self.threshold(is_anomalous)
        alarm_ratios, is_fault = score_held_out(weighing, evidence.held_out)
        satisfied = satisfaction(threshold * alarm_ratios, is_fault, self.radii)
        state = CgaeState(
            evidence.network, jnp.float32(threshold), satisfied, evidence.sources, weighing
        )
        return Trained(self.whole, state)


def gather_evidence(
    signals: Signals,
    seed: int,
    rows: np.ndarray,
    is_anomalous: np.ndarray,
    tested: np.ndarray,
    groups: np.ndarray | None = None,
) -> Evidence:
    """Fits the signals to `rows`, and reads them on the `tested` rows."""
    network, sources, held_out = signals.fit(jax.random.key(seed), rows, is_anomalous, groups)
    return Evidence(network, sources, held_out, signals.read_all(network, sources, tested))


def over_threshold(weighing: Weighing, signals: np.ndarray) -> np.ndarray:
    """The scores, in units of the threshold."""
    return weighed(jax.device_get(weighing), signals).sum(-1)


def score_held_out(weighing: Weighing, held_out: HeldOut) -> tuple[np.ndarray, np.ndarray]:
    """Returns the held-out rows' scores in units of the threshold, and which rows are faults."""
    scores = over_threshold(weighing, np.vstack(held_out))
    return scores, np.arange(len(scores)) >= len(held_out.normals)
