"""The smallest steps that a model catches in an update's healthy samples, before and after."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxad.core.inputs import Inputs
from jaxad.core.series import SECOND
from jaxad.core.subsets import evenly_spaced
from jaxad.events.causes import shares_of
from jaxad.model.feedback.aftermath import LASTING_ROWS
from jaxad.model.feedback.triage import Triage
from jaxad.model.pure import PureModel
from jaxad.model.running import score_inputs
from jaxad.thresholds import probing
from jaxad.thresholds.event_rule import first_raised
from jaxad.thresholds.probing import Bench, Smallest, Trial
from jaxad.thresholds.sensitivity import Sensitivity

# By default the probes take a few seconds at most: so many sensors, or else so many numbers.
_MOST_PROBES = 64
_MOST_NUMBERS = 2**21  # in one round of the search
_CALMEST = 0.25  # of the quiet samples
_LEAST_BLAME = 0.5  # of one alarm
_DOUBLED = 1.99
_KEPT = 1.5  # times a step's size; half of the trials need somewhat less than all
_NOTICEABLY = 1.01  # a notch of the search, and not its rounding


class Step(NamedTuple):
    """One sensor's smallest. A size is infinite if none was caught, and NaN if it is not known.

    Attributes:
        member: the number of its machine.
        column: its place among the kind's `plain_sensors`.
        before: its size before this update.
        reference: that, if it can be relied on, and else also the one on record.
        growth: by how much earlier updates have multiplied it. Sizes differ between samples, so
            each compares its own.
        after: as it goes into the next model's `sensitivity`.
        one_way: if that has doubled, its size up or down, whichever is less.
    """

    member: int
    column: int
    before: float
    reference: float
    growth: float
    after: Sensitivity
    one_way: float = np.nan

    @property
    def size(self) -> float:
        return self.after.step or np.inf

    @property
    def ratio(self) -> float:
        return self.size / self.reference if np.isfinite(self.reference) else 1.0

    @property
    def best(self) -> float:
        """What it would be on these samples, had no update made it larger."""
        return self.reference / max(self.growth, 1)

    @property
    def is_doubled(self) -> bool:
        """At once, or a little at a time."""
        return self.ratio > _NOTICEABLY and self.size > _DOUBLED * self.best

    @property
    def is_lost(self) -> bool:
        """A step toward what a user has called healthy is no fault, so one way may double."""
        is_one_sided = self.one_way <= min(_KEPT * self.best, self.size / _KEPT)
        return self.is_doubled and not is_one_sided


class Prober:
    """Probes one machine. Excuses are left out, since they only put an alarm off.

    Args:
        model: as it was.
        triage: the update's samples.
        member: the machine's number.
        columns: the places of the sensors to probe, among the kind's `plain_sensors`.
    """

    def __init__(self, model: PureModel, triage: Triage, member: int, columns: list[int]) -> None:
        sensors = model.preprocessing.plain_sensors
        rows = triage.identities.units[member]
        self._member = member
        self._is_at_home = not model.has_memory or all(
            len(event) < LASTING_ROWS for event in triage.false_runs if event[0] in rows
        )
        self._columns = columns
        self._names = [list(sensors)[column] for column in columns]
        self._features = [sensors[name] for name in self._names]
        self._unit = triage.verdicts.samples.unit_of(rows[0])
        self._healthy = triage.inputs[rows[triage.is_settled[rows]]]
        stamps = triage.verdicts.samples.stamps
        self._interval = None
        if stamps is not None and len(rows) > 1:
            self._interval = float(np.median(np.diff(stamps[rows])) / SECOND)

        self._history, self._trials = self._choose_trials(model)
        self._before = np.full(len(columns), np.nan)
        if self._trials:
            found = self._search(self._make_bench(model, self._history), self._trials, self._before)
            self._before = _sizes_of(found)

    def compare(self, model: PureModel) -> list[Step]:
        """Probes the next model where the first was probed, or else wherever it is quiet."""
        history = self._history
        trials = probing.keep_quiet(self._make_bench(model, history), self._trials)
        if not trials:
            history, trials = self._choose_trials(model)
        if not trials:
            return []

        assert model.record is not None and model.record.steps is not None
        recorded, growths = model.record.steps[:, self._member, self._columns]
        known = np.where(np.isnan(self._before), recorded, self._before)
        # A model that nearly alarms anyway catches any step, which is nothing that it could lose.
        references = known if self._is_at_home else np.fmax(known, recorded)
        bench = self._make_bench(model, history)
        found = self._search(bench, trials, known)
        clerk = model.scorer.adapter.clerk
        put_off = clerk.count_excused_rows(model.state, self._member) if clerk else 0
        steps = []
        for place, (size, delay) in enumerate(found):
            delay = None if delay is None else delay + put_off
            measured = size, delay, None, None, self._interval, size is None
            after = Sensitivity(self._unit, self._names[place], *measured)
            earlier = self._before[place], references[place], growths[place]
            steps.append(Step(self._member, self._columns[place], *earlier, after))
        if not any(step.is_doubled for step in steps):
            return steps
        ways = ([one for one in trials if one.shape[0] == sign] for sign in (1, -1))
        sizes = np.min([_sizes_of(self._search(bench, way, known)) for way in ways if way], 0)
        return [step._replace(one_way=size) for step, size in zip(steps, sizes, strict=True)]

    def _choose_trials(self, model: PureModel) -> tuple[Inputs, list[Trial]]:
        """Some healthy samples on which the model is quiet, and the trials among them."""
        bench = self._make_bench(model, self._healthy)
        scores = bench.score(self._healthy, np.zeros(0))
        is_quiet = ~(scores > bench.threshold)
        length = _count_step_rows(model)
        if is_quiet.sum() < length:
            return self._healthy, []
        if not model.has_memory:  # or a step would mostly measure how far off its sample was
            is_quiet &= scores <= np.quantile(scores[is_quiet], _CALMEST)
        history = self._healthy[np.flatnonzero(is_quiet)]
        shape = np.ones(min(length, (len(history) + 1) // 2))
        trials = probing.spread_trials(len(history), 0, shape, length * model.has_memory)
        return history, probing.keep_quiet(bench._replace(history=history), trials)

    def _make_bench(self, model: PureModel, history: Inputs) -> Bench:
        clerk = model.scorer.adapter.clerk
        state = clerk.without_excuses(model.state) if clerk else model.state
        threshold = model.thresholds.upper
        rule = model.thresholds.rule_for(self._unit)
        bridge = model.preprocessing.traits.bridge
        find_event = functools.partial(first_raised, threshold=threshold, rule=rule, bridge=bridge)
        return Bench(history, lambda x, _: score_inputs(model, state, x), threshold, find_event)

    def _search(self, bench: Bench, trials: list[Trial], known: np.ndarray) -> list[Smallest]:
        """Near each `known` size first. A wide search may land on a level that is healthy too."""
        found = [Smallest(None, None)] * len(known)

        def search(places: np.ndarray, sizes: np.ndarray) -> None:
            if len(places):
                features = [self._features[place] for place in places]
                results = probing.search(bench, trials, features, sizes[:, places])
                for place, smallest in zip(places, results, strict=True):
                    found[place] = smallest

        search(np.flatnonzero(np.isfinite(known)), np.outer([0.5, 2], known))
        missed = np.flatnonzero([size is None for size, _ in found])
        search(missed, probing.bracket_all_sizes(self._healthy, self._features))
        return found


def make_probers(model: PureModel, triage: Triage, count: int | None) -> list[Prober]:
    """For `count` sensors in all. Those that were blamed for false alarms come first."""
    names = list(model.preprocessing.plain_sensors)
    if count is None:
        numbers = 2 * _count_step_rows(model) * np.prod(triage.inputs[:1].rows.shape)
        count = int(np.clip(_MOST_NUMBERS // (probing.TRIALS * numbers), 1, _MOST_PROBES))
    members = np.unique(triage.members[triage.is_settled])
    probed = np.flatnonzero(np.isin(model.columns, names))
    blame = _add_up_blame(triage)[np.ix_(members, probed)].ravel()

    blamed = np.argsort(-blame, kind="stable")[
        : min(math.ceil(count / 2), np.sum(blame >= _LEAST_BLAME))
    ]
    others = evenly_spaced(np.setdiff1d(np.arange(len(blame)), blamed), count - len(blamed))
    places, columns = np.divmod(np.union1d(blamed, others), max(1, len(names)))
    return [
        Prober(model, triage, int(members[place]), columns[places == place].tolist())
        for place in np.unique(places)
    ]


def _add_up_blame(triage: Triage) -> np.ndarray:
    """`[units, columns]`, each one's shares of the false alarms."""
    verdicts = triage.verdicts
    is_false = triage.is_settled[verdicts.is_alarm]
    shares = shares_of(verdicts.alarm_parts[is_false])
    blame = np.zeros((len(triage.identities.units), shares.shape[1]))
    np.add.at(blame, triage.members[verdicts.is_alarm][is_false], shares)
    return blame


def _sizes_of(found: list[Smallest]) -> np.ndarray:
    return np.array([size or np.inf for size, _ in found])


def _count_step_rows(model: PureModel) -> int:
    return model.preprocessing.traits.step_rows if model.has_memory else 1
