"""From the scores of a unit's folds to its limits, its rule for events and its sensitivity."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxad.core.detector import stream_of
from jaxad.core.limits import ONE_SIGNAL, Limit
from jaxad.core.series import Series
from jaxad.detectors.logs.cycles import find_cycle
from jaxad.detectors.logs.folds import Folds
from jaxad.detectors.logs.promise import Outcome
from jaxad.thresholds.budget import Budget, keep_budget
from jaxad.thresholds.event_rule import first_raised
from jaxad.thresholds.sensitivity import Sensitivity


class Member(NamedTuple):
    """A unit or the pool: its name, the mean seconds for a row, and the sensors to probe."""

    name: str
    pace: float | None
    probed: list[str]


@dataclasses.dataclass(frozen=True)
class Aim:
    """What every unit's threshold is set for.

    Attributes:
        alpha: the share of rows at which limits are set.
        budget: of false events, if there is one.
        least_margin: as for `keep_budget`.
        sensors: as in `ForwardFolds`.
        bridge: likewise.
    """

    alpha: float
    budget: str | None
    least_margin: float
    sensors: Mapping[str, int]
    bridge: int

    def judge(self, folds: Folds, group: list[Member]) -> tuple[Folds, list[Outcome]]:
        """Sets the method's limits in the folds, and finds each unit's threshold."""
        signal_rules = stream_of(folds.detector).limits
        rules = signal_rules or ONE_SIGNAL
        readings = folds.read()
        limits = np.array([_find_limits(unit, rules, self.alpha) for unit in readings])
        levels = limits[:, 0]
        if signal_rules:
            folds = folds.with_limits(limits)
            readings = folds.read() if self.budget else readings
            levels = np.ones(len(limits))

        outcomes = []
        for place, member in enumerate(group):
            *earlier, latest = readings[place]
            latest_alarms = np.any(
                latest[:, :-1] > _find_limits(earlier, rules, self.alpha), axis=1
            )
            scores = np.concatenate(readings[place])[:, -1]
            outcome = Outcome(member.name, levels[place], len(scores), np.asarray(latest_alarms))
            outcome = outcome._replace(pace=member.pace)
            history = folds.series.view(folds.histories[place])
            if self.budget and outcome.threshold > 0:
                outcome = self._keep_budget(outcome, scores, history, Budget.parse(self.budget))
            if member.probed:
                measured = self._measure(folds, place, outcome, history, member.probed)
                outcome = outcome._replace(sensitivity=measured)
            outcomes.append(outcome)
        return folds, outcomes

    def _keep_budget(
        self, outcome: Outcome, scores: np.ndarray, history: Series, budget: Budget
    ) -> Outcome:
        allowed = len(scores) / budget.count_rows(outcome.pace)
        cycle = find_cycle(history.means()[:, list(self.sensors.values())])
        ratios = scores / outcome.threshold
        rule = keep_budget(outcome.unit, ratios, allowed, cycle, self.least_margin)
        threshold = outcome.threshold * rule.margin
        alarming = math.ceil(1000 * np.mean(scores > threshold)) / 1000
        return outcome._replace(threshold=threshold, rule=rule, allowed=allowed, alarming=alarming)

    def _measure(
        self, folds: Folds, place: int, outcome: Outcome, history: Series, names: list[str]
    ) -> tuple[Sensitivity, ...]:
        find_event = functools.partial(
            first_raised, threshold=outcome.threshold, rule=outcome.rule, bridge=self.bridge
        )
        features = [self.sensors[name] for name in names]
        smallest = folds.probe(place, features, outcome.threshold, find_event)
        if smallest is None:
            return ()
        interval = float(history.intervals[history.unit[0]]) if history.is_timed else None
        ranges = np.ptp(history.means()[:, features], axis=0).tolist()
        return tuple(
            Sensitivity(outcome.unit, name, *step, *ramp, interval, _is_blind(step.size, span))
            for name, step, ramp, span in zip(names, *smallest, ranges, strict=True)
        )


def _find_limits(folds: list[np.ndarray], rules: tuple[Limit, ...], alpha: float) -> np.ndarray:
    """`[signals]`, from some of one unit's folds."""
    signals = np.concatenate(folds)[:, :-1].astype(float).T
    return np.array([rule.of(x, alpha) for rule, x in zip(rules, signals, strict=True)])


def _is_blind(step: float | None, span: float) -> bool:
    """A constant sensor has no range to set a step against."""
    return step is None or 0 < span < step
