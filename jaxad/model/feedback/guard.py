"""Setting what the next model can detect beside what the last one could."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of
from jaxad.events.resemblance import KnownFault
from jaxad.model.feedback.promising import follow_tracker
from jaxad.model.feedback.replaying import Replay, catch_faults, find_highest_threshold
from jaxad.model.feedback.stepping import Step, make_probers
from jaxad.model.feedback.triage import Triage
from jaxad.model.pure import PureModel
from jaxad.thresholds.sensitivity import three_figures

_MOST_LOWERING = 0.1  # of the threshold, to keep a known fault that only just alarms
_LEAST_GROWTH = 0.5  # or what one update gained could be lost many times over
_MOST_LINES = 40  # of a terminal


class Check(NamedTuple):
    """A model, with its known faults and its smallest steps before and after an update."""

    model: PureModel
    replays: list[Replay]
    steps: list[Step]

    @property
    def harmed(self) -> list[int]:
        """The numbers of the machines that have lost a fault, or whose step has doubled."""
        lost = [int(replay.fault.member) for replay in self.replays if replay.is_lost]
        return sorted({*lost, *(step.member for step in self.steps if step.is_lost)})

    def describe_harm(self) -> str:
        lost = [replay.fault.name for replay in self.replays if replay.is_lost]
        dulled = [
            f"{_name(step)} ({_format(step.best)} to {_format(step.size)})"
            for step in self.steps
            if step.is_lost
        ]
        harms = [f"lose {some_of(lost, 3)}"] * bool(lost)
        harms += [f"double the smallest detectable step of {some_of(dulled, 3)}"] * bool(dulled)
        return ", and ".join(harms)

    def describe(self) -> str:
        """Both, as tables."""
        faults = {
            replay.fault.name: (replay.before.describe(), replay.after.describe())
            for replay in self.replays
        }
        steps = {_name(step): (_format(step.before), _describe(step)) for step in self.steps}
        tables = [_tabulate("Known faults, played again", faults)] if faults else []
        if steps:
            return "\n".join([*tables, _tabulate("The smallest steps that are caught", steps)])
        return "\n".join([*tables, "The smallest detectable steps were not measured."])

    def record_in_model(self, is_forced: bool) -> PureModel:
        """Later updates are measured against the best so far, or against what a user has forced."""
        record = self.model.record
        assert record is not None and record.steps is not None
        faults = []
        for fault, before, after in self.replays:
            is_given_up = is_forced and Replay(fault, before, after).is_lost
            best = max(int(fault.alarms), before.alarms, after.alarms)
            faults.append(fault._replace(alarms=np.asarray(after.alarms if is_given_up else best)))
        steps = record.steps.copy()
        for step in self.steps:
            growth = step.growth if step.is_doubled else step.growth * step.ratio
            growth = 1 if is_forced and step.is_lost else max(growth, _LEAST_GROWTH)
            steps[:, step.member, step.column] = step.size, growth
        measured = tuple(step.after for step in self.steps)
        thresholds = dataclasses.replace(self.model.thresholds, sensitivity=measured)
        record = record._replace(faults=tuple(faults), steps=steps)
        return dataclasses.replace(self.model, thresholds=thresholds, record=record)


class Guard:
    """Measures a model once, and then each that might take its place.

    Args:
        model: as it was before the update.
        faults: those that the next must know.
        triage: the update's samples.
        probes: how many sensors to probe, or None for as many as are affordable.
    """

    def __init__(
        self, model: PureModel, faults: Sequence[KnownFault], triage: Triage, probes: int | None
    ) -> None:
        self._faults = faults
        self._inputs = triage.inputs
        self._before = catch_faults(model, faults, triage.inputs)
        self._probers = make_probers(model, triage, probes)

    def check(self, model: PureModel) -> Check:
        """The model in the result may have a slightly lower threshold."""
        replays = self._replay(model)
        threshold = model.thresholds.upper
        highest = find_highest_threshold(replays)
        if threshold - _MOST_LOWERING * abs(threshold) <= highest < threshold:
            assert model.record is not None and model.record.tracker is not None
            tracker = model.record.tracker.hold_to(0)
            model = follow_tracker(model, tracker._replace(base=highest))
            replays = self._replay(model)
        steps = [step for prober in self._probers for step in prober.compare(model)]
        return Check(model, replays, steps)

    def _replay(self, model: PureModel) -> list[Replay]:
        after = catch_faults(model, self._faults, self._inputs)
        return list(map(Replay, self._faults, self._before, after))


def _name(step: Step) -> str:
    return f"{step.after.sensor} of {step.after.unit}" if step.after.unit else step.after.sensor


def _describe(step: Step) -> str:
    if step.is_doubled and not step.is_lost:
        return f"{_format(step.one_way)}, but {_format(step.size)} toward what is now healthy"
    return _format(step.size)


def _format(size: float) -> str:
    if np.isnan(size):
        return "not known"
    return three_figures(size) if np.isfinite(size) else "none"


def _tabulate(title: str, rows: dict[str, tuple[str, str]]) -> str:
    table = pd.DataFrame(rows.values(), list(rows), ["before", "after"])
    return f"{title}:\n{table.to_string(max_rows=_MOST_LINES)}"
