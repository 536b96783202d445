"""A log's first threshold, its rule for events and its sensitivity, from forward folds."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxad.core import parallel, progress, shares
from jaxad.core.detector import stream_of
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.series import Series
from jaxad.core.subsets import evenly_spaced
from jaxad.detectors.logs.folds import Folds, split_by_machine, split_forward
from jaxad.detectors.logs.judging import Aim, Member
from jaxad.detectors.logs.pooling import add_pool
from jaxad.detectors.logs.promise import Outcome, describe, describe_states
from jaxad.detectors.logs.units import join_groups, rescale
from jaxad.thresholds import Thresholds, probing
from jaxad.thresholds.budget import (
    DEFAULT_BUDGET,
    DRIFT_MARGIN,
    Budget,
    logged_seconds,
)
from jaxad.thresholds.dependence import dependence_in
from jaxad.thresholds.first import FirstThreshold
from jaxad.thresholds.strategies import Fitted, Training, by_held_back_samples

_FEWEST_ROWS = 8  # so that each fold has a row to score
# A history is too short beside its fleet's if it is under both of these.
_SHORT_ROWS = 100
_SHORT_SHARE = 0.1
_NUMBERS_PER_GROUP = 2**22  # the folds copy these several times over
# By default the probes take a few seconds at most: so many sensors, or else so many readings.
_MOST_PROBES = 64
_MOST_PROBED_NUMBERS = 2**26


@dataclasses.dataclass(frozen=True, eq=False)
class ForwardFolds:
    """A `Strategy`. It fits every unit's folds and its whole history, and judges by the folds.

    Attributes:
        units: their names. An only one has the empty name.
        sensors: the features that a fault can be added to, by their names.
        has_context: whether some columns explain the others.
        is_for_logs: whether the method was made for logs, and not for tables.
        bridge: the quiet rows that a new run of alarms outlasts.
        find_faults: from a history to its rows that hold plain faults.
        pool: the name of one more member, which is fitted to all the units, if there is to be one.
    """

    units: list[str]
    sensors: Mapping[str, int]
    has_context: bool
    is_for_logs: bool
    bridge: int
    find_faults: Callable[[Series], np.ndarray]
    pool: str | None = None

    def __call__(self, key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
        assert isinstance(training.inputs, Series)
        history = training.inputs.view(np.flatnonzero(training.is_normal))
        is_plain = not (training.looks_back or self.has_context or len(self.units) > 1)
        is_plain = is_plain and training.false_events is None
        if is_plain and not dependence_in(history.means(), history.sequences()):
            return by_held_back_samples(key, training, target)  # which may give a guarantee

        budget = training.false_events or (None if target.alpha else DEFAULT_BUDGET)
        if self.is_for_logs:
            history = self._leave_out_faults(history)
        owners = self._choose_owners(history, budget)
        training.announce(len(history), ", and to four folds of them")
        # A method with one signal has its margin for drift in `ONE_SIGNAL`.
        has_margin = stream_of(training.detector).limits and not training.false_events
        least_margin = DRIFT_MARGIN if has_margin else 0
        aim = Aim(target.rate, budget, least_margin, self.sensors, self.bridge)
        state, outcomes = self._fit_members(key, training, history, owners, aim)
        if shares.is_divided():
            state, outcomes = _join_shares(state, outcomes)
        if found := describe_states(state["normal"].states, len(owners)):
            progress.say(found)
        judged = outcomes[: len(owners)]
        if self.pool:
            members = np.full(len(self.units) + 1, len(owners))
            members[owners] = np.arange(len(owners))
            state = parallel.take(state, members)
            outcomes = [outcomes[member] for member in members]

        levels = np.array([outcome.threshold for outcome in outcomes])
        level = float(levels.max())
        if (levels > 0).all() and (self.is_for_logs or len(levels) > 1):
            state = rescale(state, levels, sees_frozen=self.is_for_logs)
            level = 1.0
        elif budget and not (levels > 0).all():
            if training.false_events:
                raise InputError(f"a budget needs scores above 0, which {training.name} lacks")
            budget = None
        rules = [
            dataclasses.replace(outcome.rule, unit=name, has_echo=training.looks_back)
            for name, outcome in zip([*self.units, self.pool or ""], outcomes, strict=False)
            if budget and outcome.rule
        ]
        promise = describe(judged, target.rate, budget, len(self.sensors))
        thresholds = dataclasses.replace(
            Thresholds(level, level, "forward_folds", promise).aimed_at(target.rate),
            false_alarm_rate=max(target.rate, *(outcome.alarming for outcome in judged)),
            false_events=budget,
            event_rules=tuple(rules),
            sensitivity=tuple(entry for outcome in judged for entry in outcome.sensitivity),
        )
        return Fitted(state, thresholds, history)

    def _leave_out_faults(self, history: Series) -> Series:
        """They would widen what is normal, and in a fold they would deafen the threshold."""
        is_faulty = self.find_faults(history)
        if not is_faulty.any():
            return history
        units = some_of(self.units[number] for number in np.unique(history.unit[is_faulty]))
        progress.say(
            f"Left out {is_faulty.sum()} rows{' of ' if units else ''}{units}, in which a sensor "
            "was far off for a while, as it hardly ever is."
        )
        return history[~is_faulty]

    def _choose_owners(self, history: Series, budget: str | None) -> np.ndarray:
        """The numbers of the units that get a normal of their own. The others take the pool's."""
        counts = shares.gather(list(map(len, history.of_each_unit()[: len(self.units)])))
        if (np.count_nonzero(counts, axis=0) > 1).any():
            raise InputError("several processes have one machine's rows; read inside `divided`")
        lengths = np.sum(counts, 0)
        is_short = lengths < max(_FEWEST_ROWS, min(_SHORT_ROWS, _SHORT_SHARE * np.median(lengths)))
        short = some_of(self.units[number] or "the history" for number in np.flatnonzero(is_short))
        if is_short.all() or (is_short.any() and not self.pool):
            raise InputError(
                f"{short}: a log needs at least {_FEWEST_ROWS} normal rows to learn from, "
                "and hundreds to do well"
            )
        if budget and Budget.parse(budget).seconds and not history.is_timed:
            raise InputError(
                f"a budget of {budget} needs times, and the log has none. Name its column of "
                f"times with --time, or give a budget in rows, such as {DEFAULT_BUDGET}"
            )
        if is_short.any():
            warn(f"{short}: too short a history to learn from, so the fleet's normal stands in")
        return np.flatnonzero(~is_short)

    def _fit_members(
        self,
        key: jax.Array,
        training: Training,
        history: Series,
        owners: np.ndarray,
        aim: Aim,
    ) -> tuple[dict[str, Any], list[Outcome]]:
        """The state and the outcomes of this process's among those units, and then of any pool."""
        positions = history.of_each_unit()
        probed = self._choose_probes(history.values.shape[1], owners, training.probes)
        owners = owners[[len(positions[number]) > 0 for number in owners]]
        histories = [positions[number] for number in owners]
        paces = _measure_paces(training.inputs, owners)  # with the rows that were left out
        names = [self.units[number] for number in owners]
        if self.pool:
            history, blocks = add_pool(history, histories)
            histories = history.of_each_unit()
            rising = sorted(shares.gather_lists(paces), key=lambda pace: pace or 0)
            paces.append(rising[len(rising) // 2])
            names.append(self.pool)
        splits = [split_forward(rows) for rows in histories[: len(owners)]]
        splits += [split_by_machine(blocks)] if self.pool else []

        members = [
            Member(name, pace, probed.get(name, []))
            for name, pace in zip(names, paces, strict=True)
        ]
        states = []
        outcomes: dict[int, Outcome] = {}
        for group_key, group in self._groups(key, history):
            chosen = [histories[i] for i in group], [splits[i] for i in group]
            folds = Folds.fit(group_key, training.detector, history, *chosen)
            folds, judged = aim.judge(folds, [members[i] for i in group])
            states.append(folds.whole)
            outcomes = dict(zip(group.tolist(), judged, strict=True)) | outcomes
        return join_groups(states, len(members)), [outcomes[i] for i in range(len(members))]

    def _groups(self, key: jax.Array, history: Series) -> list[tuple[jax.Array, np.ndarray]]:
        """The numbers of the units that are fitted together, each group with its key."""
        # A method for tables may shape its state by the data, so that groups could not be joined.
        count = math.ceil(history.values.size / _NUMBERS_PER_GROUP) if self.is_for_logs else 1
        units = len(history.gaps)
        groups = parallel.chunks(units, math.ceil(units / count))
        keys = [key] if len(groups) == 1 else jax.random.split(key, len(groups))
        return list(zip(keys, groups, strict=True))

    def _choose_probes(
        self, features: int, owners: np.ndarray, count: int | None
    ) -> dict[str, list[str]]:
        """The sensors to probe, by their unit's name: whole units, spread over the fleet."""
        if count is None:
            affordable = _MOST_PROBED_NUMBERS // (probing.ROWS_PER_SENSOR * features)
            count = max(1, min(_MOST_PROBES, affordable))
        if not (count and self.sensors):
            return {}
        names = list(self.sensors)
        sensors = evenly_spaced(np.array(names, object), count).tolist()
        probed = evenly_spaced(owners, max(1, count // len(names)))
        return {self.units[number]: sensors for number in probed}


def _join_shares(
    state: dict[str, Any], outcomes: list[Outcome]
) -> tuple[dict[str, Any], list[Outcome]]:
    """Every process's units in turn, and then the pool, of which each has fitted a copy."""
    everyone = shares.gather_lists(outcomes)
    joined = join_groups(shares.gather(jax.device_get(state)), len(everyone))
    pool = outcomes[-1].unit
    kept = [*np.flatnonzero([outcome.unit != pool for outcome in everyone]), len(everyone) - 1]
    return parallel.take(joined, np.array(kept)), [everyone[member] for member in kept]


def _measure_paces(series: Any, units: np.ndarray) -> list[float | None]:
    """For each of the `units`, the mean seconds for a row, if the rows have times."""
    if not series.is_timed:
        return [None] * len(units)
    positions = series.of_each_unit()
    paces: list[float | None] = []
    for rows in (positions[number] for number in units):
        # Between the runs of a thinned log lies the time of the rows that were not kept.
        runs = np.split(series.times[rows], np.flatnonzero(np.diff(series.run[rows])) + 1)
        paces.append(sum(map(logged_seconds, runs)) / len(rows))
    return paces
