"""A log's first threshold, its rule for events and its sensitivity, from forward folds."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import stream_of
from jaxad.core.errors import InputError, some_of
from jaxad.core.limits import ONE_SIGNAL, Limit
from jaxad.core.series import Series
from jaxad.detectors.logs import probing
from jaxad.detectors.logs.cycles import find_cycle
from jaxad.detectors.logs.folds import Folds
from jaxad.detectors.logs.promise import Outcome, describe
from jaxad.detectors.logs.units import join_groups, rescale
from jaxad.thresholds import Thresholds
from jaxad.thresholds.budget import DEFAULT_BUDGET, Budget, keep_budget, logged_seconds
from jaxad.thresholds.dependence import dependence_in
from jaxad.thresholds.event_rule import first_raised
from jaxad.thresholds.first import FirstThreshold
from jaxad.thresholds.sensitivity import Sensitivity
from jaxad.thresholds.strategies import Fitted, Training, by_held_back_samples

_FEWEST_ROWS = 8  # so that each fold has a row to score
_NUMBERS_PER_GROUP = 2**22  # the folds copy these several times over
# By default the probes take a few seconds at most: so many sensors, or else so many readings.
_MOST_PROBES = 64
_MOST_PROBED_NUMBERS = 2**26


class ForwardFolds(NamedTuple):
    """A `Strategy`. It fits every unit's folds and its whole history, and judges by the folds.

    Attributes:
        units: their names. An only one has the empty name.
        sensors: the features that a fault can be added to, by their names.
        has_context: whether some columns explain the others.
        is_for_logs: whether the method was made for logs, and not for tables.
        bridge: the quiet rows that a new run of alarms outlasts.
    """

    units: list[str]
    sensors: Mapping[str, int]
    has_context: bool
    is_for_logs: bool
    bridge: int

    def __call__(self, key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
        history = training.inputs[training.is_normal]
        assert isinstance(history, Series)
        is_plain = not (training.looks_back or self.has_context or len(self.units) > 1)
        is_plain = is_plain and training.false_events is None
        if is_plain and not dependence_in(history.means(), history.sequences()):
            return by_held_back_samples(key, training, target)  # which may give a guarantee

        budget = training.false_events or (None if target.alpha else DEFAULT_BUDGET)
        histories = history.of_each_unit()
        self._check(history, histories, budget)
        training.announce(len(history), ", and to four folds of them")
        probed = self._choose_probes(history.values.shape[1], training.probes)
        states = []
        outcomes: dict[int, Outcome] = {}
        for group_key, group in self._groups(key, history):
            folds = Folds.fit(group_key, training.detector, history, [histories[i] for i in group])
            folds, judged = self._judge(folds, group, target.rate, budget, probed)
            states.append(folds.whole)
            outcomes = dict(zip(group.tolist(), judged, strict=True)) | outcomes
        in_order = [outcomes[number] for number in range(len(self.units))]

        state = join_groups(states, len(self.units))
        levels = np.array([outcome.threshold for outcome in in_order])
        level = float(levels.max())
        if (levels > 0).all() and (self.is_for_logs or len(levels) > 1):
            state = rescale(state, levels, sees_frozen=self.is_for_logs)
            level = 1.0
        elif not (levels > 0).all():
            budget = None
        promise = describe(in_order, target.rate, budget, len(self.sensors))
        thresholds = dataclasses.replace(
            Thresholds(level, level, "forward_folds", promise).aimed_at(target.rate),
            false_events=budget,
            event_rules=tuple(outcome.rule for outcome in in_order if budget and outcome.rule),
            sensitivity=tuple(entry for outcome in in_order for entry in outcome.sensitivity),
        )
        return Fitted(state, thresholds, history)

    def _check(self, history: Series, histories: list[np.ndarray], budget: str | None) -> None:
        pairs = zip(self.units, histories, strict=True)
        short = [name or "the history" for name, rows in pairs if len(rows) < _FEWEST_ROWS]
        if short:
            raise InputError(
                f"{some_of(short)}: a log needs at least {_FEWEST_ROWS} normal rows to learn from, "
                "and hundreds to do well"
            )
        if budget and Budget.parse(budget).seconds and not history.is_timed:
            raise InputError(
                f"a budget of {budget} needs times, and the log has none. Name its column of "
                f"times with --time, or give a budget in rows, such as {DEFAULT_BUDGET}"
            )

    def _groups(self, key: jax.Array, history: Series) -> list[tuple[jax.Array, np.ndarray]]:
        """The numbers of the units that are fitted together, each group with its key."""
        # A method for tables may shape its state by the data, so that groups could not be joined.
        count = math.ceil(history.values.size / _NUMBERS_PER_GROUP) if self.is_for_logs else 1
        groups = parallel.chunks(len(self.units), math.ceil(len(self.units) / count))
        keys = [key] if len(groups) == 1 else jax.random.split(key, len(groups))
        return list(zip(keys, groups, strict=True))

    def _choose_probes(self, features: int, count: int | None) -> dict[int, list[str]]:
        """The sensors to probe, by their unit's number: whole units, spread over the fleet."""
        if count is None:
            affordable = _MOST_PROBED_NUMBERS // (probing.ROWS_PER_SENSOR * features)
            count = max(1, min(_MOST_PROBES, affordable))
        if not (count and self.sensors):
            return {}
        names = list(self.sensors)
        sensors = [names[number] for number in _spread(len(names), count)]
        return dict.fromkeys(_spread(len(self.units), max(1, count // len(names))), sensors)

    def _judge(
        self,
        folds: Folds,
        group: np.ndarray,
        alpha: float,
        budget: str | None,
        probed: dict[int, list[str]],
    ) -> tuple[Folds, list[Outcome]]:
        """Sets the method's limits in the folds, and finds each unit's threshold."""
        signal_rules = stream_of(folds.detector).limits
        rules = signal_rules or ONE_SIGNAL
        readings = folds.read()
        limits = np.array([_find_limits(unit, rules, alpha) for unit in readings])
        levels = limits[:, 0]
        if signal_rules:
            folds = folds.with_limits(limits)
            readings = folds.read() if budget else readings
            levels = np.ones(len(limits))

        outcomes = []
        for place, number in enumerate(group.tolist()):
            *earlier, latest = readings[place]
            latest_alarms = (latest[:, :-1] > _find_limits(earlier, rules, alpha)).any(1)
            scores = np.concatenate(readings[place])[:, -1]
            outcome = Outcome(self.units[number], levels[place], len(scores), latest_alarms)
            history = folds.series[folds.histories[place]]
            if budget and outcome.threshold > 0:
                outcome = self._keep_budget(outcome, scores, history, Budget.parse(budget))
            if number in probed:
                measured = self._measure(folds, place, outcome, history, probed[number])
                outcome = outcome._replace(sensitivity=measured)
            outcomes.append(outcome)
        return folds, outcomes

    def _keep_budget(
        self, outcome: Outcome, scores: np.ndarray, history: Series, budget: Budget
    ) -> Outcome:
        pace = logged_seconds(history.times) / len(history) if history.is_timed else None
        allowed = len(scores) / budget.count_rows(pace)
        cycle = find_cycle(history.means()[:, list(self.sensors.values())])
        rule = keep_budget(outcome.unit, scores / outcome.threshold, allowed, cycle)
        threshold = outcome.threshold * rule.margin
        return outcome._replace(threshold=threshold, rule=rule, allowed=allowed, pace=pace)

    def _measure(
        self, folds: Folds, place: int, outcome: Outcome, history: Series, names: list[str]
    ) -> tuple[Sensitivity, ...]:
        severity = outcome.rule.severity if outcome.rule else 0.0
        find_event = functools.partial(
            first_raised, threshold=outcome.threshold, severity=severity, bridge=self.bridge
        )
        features = [self.sensors[name] for name in names]
        smallest = probing.probe(folds.bench(place, find_event), features)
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


def _spread(total: int, count: int) -> list[int]:
    return np.linspace(0, total - 1, min(total, count)).astype(int).tolist()


def _is_blind(step: float | None, span: float) -> bool:
    """A constant sensor has no range to set a step against."""
    return step is None or 0 < span < step
