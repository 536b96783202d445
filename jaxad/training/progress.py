"""What a training keeps from epoch to epoch: the best epoch, patience, halving and the history.

The host's loop and the traced one both go by these rules, in NumPy and in JAX.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxad.core.tracing import current_numpy
from jaxad.training import steps
from jaxad.training.history import History
from jaxad.training.schedule import Schedule
from jaxad.training.steps import TrainState, Variables

_LEAST_RATE = 1e-3  # of the optimiser's own rate; halving stops here, so that training still moves


class Progress(NamedTuple):
    """All that some members need in order to go on. Batches follow from the epoch's number.

    Attributes:
        epoch: how many epochs are done.
        states: each member's variables and optimiser state.
        rates: `[members]`, the factor on the optimiser's steps.
        best: each member's variables at its best epoch.
        best_metrics: `[members, 2]`, the validation metrics there.
        best_epoch: `[members]`, that epoch's number.
        history: the losses so far.
    """

    epoch: Any
    states: TrainState
    rates: Any
    best: Variables
    best_metrics: Any
    best_epoch: Any
    history: History

    @classmethod
    def at_start(cls, states: TrainState, schedule: Schedule) -> "Progress":
        members = len(states.tally)
        not_run = np.full((members, schedule.epochs), np.nan, np.float32)
        return cls(
            epoch=np.asarray(0),
            states=states,
            rates=np.ones(members, np.float32),
            best=states.variables,
            best_metrics=np.full((members, 2), np.inf),
            best_epoch=np.zeros(members, int),
            history=History(not_run, not_run),
        )

    def is_active(self, schedule: Schedule) -> Any:
        """`[members]`: those whose patience has not run out."""
        return self.epoch - self.best_epoch <= (schedule.patience or schedule.epochs)

    def after_epoch(
        self, states: TrainState, metrics: Any, is_validated: np.ndarray, schedule: Schedule
    ) -> "Progress":
        """Takes in the states after one more epoch, and their `[members, 2]` validation metrics.

        A member that is not validated keeps its latest epoch. If none is, there are no metrics.
        """
        xp = current_numpy()
        tally, losses = steps.close_tally(states.tally, self.history.training, self.epoch)
        after = self._replace(
            epoch=xp.asarray(self.epoch + 1),
            states=states._replace(tally=tally),
            history=self.history._replace(training=losses),
        )
        if not is_validated.any():
            latest = xp.full_like(self.best_epoch, self.epoch)
            return after._replace(best=states.variables, best_epoch=latest)

        is_judged = is_validated & self.is_active(schedule)
        improved = ~is_validated | (is_judged & _is_better(metrics, self.best_metrics))
        is_new = is_judged[:, None] & (xp.arange(schedule.epochs) == self.epoch)
        validation = xp.where(is_new, metrics[:, 1:].astype(np.float32), self.history.validation)
        return after._replace(
            rates=self._halve_rates(improved, schedule),
            best=steps.choose(improved, states.variables, self.best),
            best_metrics=xp.where(improved[:, None], metrics, self.best_metrics),
            best_epoch=xp.where(improved, self.epoch, self.best_epoch),
            history=History(losses, validation),
        )

    def count_skipped_steps(self) -> Any:
        """`[members]`: the steps that an `optax.apply_if_finite` left out."""
        if isinstance(self.states.optimizer_state, optax.ApplyIfFiniteState):
            return self.states.optimizer_state.total_notfinite
        return np.zeros(len(self.rates), int)

    def has_diverged(self, is_validated: np.ndarray, skipped_share: Any) -> Any:
        """Says whether any member ended without a finite epoch, or skipped most of its steps."""
        xp = current_numpy()
        is_finite = xp.array([xp.isfinite(leaf).all() for leaf in jax.tree.leaves(self.best)])
        has_no_finite_epoch = xp.isinf(self.best_metrics[is_validated]).any()
        return (skipped_share > 1 / 2).any() | has_no_finite_epoch | ~is_finite.all()

    def _halve_rates(self, improved: Any, schedule: Schedule) -> Any:
        if not schedule.halve_after:
            return self.rates
        xp = current_numpy()
        is_due = (self.epoch > 0) & ((self.epoch - self.best_epoch) % schedule.halve_after == 0)
        return xp.where(~improved & is_due, xp.maximum(self.rates / 2, _LEAST_RATE), self.rates)


def _is_better(metrics: Any, best: Any) -> Any:
    wins_the_tie = (metrics[:, 0] == best[:, 0]) & (metrics[:, 1] < best[:, 1])
    is_finite = current_numpy().isfinite(metrics).all(1)
    return is_finite & ((metrics[:, 0] < best[:, 0]) | wins_the_tie)
