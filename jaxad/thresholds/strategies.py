"""The ways to fit a detector and give it a first threshold. All have the signature `Strategy`.

A log's way, by folds that go forward in time, is `detectors.logs.forward_folds.ForwardFolds`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.detector import Detector, State, score_all, takes_labels
from jaxad.core.errors import warn
from jaxad.core.inputs import Inputs
from jaxad.thresholds.first import FirstThreshold, first_threshold
from jaxad.thresholds.result import Thresholds
from jaxad.thresholds.simple import quantile


class Training(NamedTuple):
    """What is to be fitted, and to what.

    Attributes:
        name: the method's, for messages.
        detector: as the kind has adapted it.
        inner_state: finds the method's own state within that detector's.
        looks_back: the method has a memory.
        inputs: all the samples.
        is_normal: `[samples]`. Those that are neither this nor a fault were removed by refining.
        is_fault: `[samples]`, labelled anomalous.
        is_refined: whether refining was asked for.
        seed: for drawing the samples that are held back.
        false_events: a log's budget, if the user gave one.
        probes: on how many of a log's sensors to measure the sensitivity, if the user said.
    """

    name: str
    detector: Detector
    inner_state: Callable[[State], State]
    looks_back: bool
    inputs: Inputs
    is_normal: np.ndarray
    is_fault: np.ndarray
    is_refined: bool
    seed: int
    false_events: str | None = None
    probes: int | None = None

    def announce(self, count: int, ending: str = "") -> None:
        """Says that so many normal samples are about to be fitted."""
        if self.is_fault.any():
            progress.say(f"Left out {self.is_fault.sum()} samples that are labelled anomalous.")
        progress.say(f"Fitting {self.name} to {count} samples{ending}.")

    def fit(self, key: jax.Array, is_normal: np.ndarray) -> tuple[State, Inputs]:
        """Fits these normal samples, and the faults too if the detector takes labels."""
        if not takes_labels(self.detector):
            inputs = self.inputs[is_normal]
            return self.detector.fit(key, inputs.training_data), inputs
        is_used = is_normal | self.is_fault
        inputs = self.inputs[is_used]
        labels = np.repeat(self.is_fault[is_used], inputs.row_counts)
        return self.detector.fit(key, inputs.training_data, labels=labels), inputs


class Fitted(NamedTuple):
    """A detector's state, its first thresholds, and the samples that it was trained on."""

    state: State
    thresholds: Thresholds
    trained_on: Inputs


Strategy = Callable[[jax.Array, Training, FirstThreshold], Fitted]


def by_held_back_samples(key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
    """Sets the threshold on normal samples that are not trained on."""
    inputs = training.inputs
    is_held = np.zeros(len(inputs), bool)
    normal = inputs if training.is_normal.all() else inputs[training.is_normal]
    is_held[training.is_normal] = normal.choose_held_back(
        target.held_back, training.seed, training.looks_back
    )
    is_trained = training.is_normal & ~is_held
    training.announce(int(is_trained.sum()), f"; {is_held.sum()} are held back")
    state, trained_on = training.fit(key, is_trained)

    if not is_held.any():
        warn("one sample leaves nothing to hold back, so the threshold is its own score")
        scores = score_all(training.detector, state, trained_on)
        return Fitted(state, quantile(scores, level=1.0), trained_on)

    is_seen = inputs.with_their_past(is_held) if training.looks_back else is_held
    scores = score_all(training.detector, state, inputs[is_seen])[is_held[is_seen]]
    thresholds = first_threshold(
        scores, inputs, is_held, target, training.is_refined, training.looks_back
    )
    return Fitted(state, thresholds, trained_on)


def from_training_scores(threshold_of: Callable[[State, float, bool], Thresholds]) -> Strategy:
    """For a method that judges its own training data fairly, and so needs none held back.

    Args:
        threshold_of: `(state, alpha, is_exact) -> thresholds`. If `alpha` is only the default, it
            is not exact, and the method may aim higher.
    """

    def strategy(key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
        # Another `delta` or `held_back` asks for the promise that only held-back samples can give.
        if target != FirstThreshold(target.alpha):
            return by_held_back_samples(key, training, target)
        training.announce(int(training.is_normal.sum()))
        state, trained_on = training.fit(key, training.is_normal)
        return Fitted(state, threshold_of(state, target.rate, target.alpha is not None), trained_on)

    return strategy


def built_in(threshold_of: Callable[[State], Thresholds]) -> Strategy:
    """For a method that learns from labelled faults, and whose training sets its threshold."""

    def strategy(key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
        progress.say(
            f"Fitting {training.name} to {training.is_normal.sum()} samples that are normal and "
            f"{training.is_fault.sum()} that are anomalous."
        )
        state, trained_on = training.fit(key, training.is_normal)
        if target.alpha is not None:
            warn(
                f"{training.name}'s threshold is built in, so alpha is only the target for "
                "`calibrate`"
            )
        return Fitted(state, threshold_of(training.inner_state(state)), trained_on)

    return strategy
