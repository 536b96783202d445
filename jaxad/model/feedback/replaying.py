"""Playing the known faults to a model again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.inputs import Inputs
from jaxad.events.resemblance import KnownFault
from jaxad.model.pure import PureModel
from jaxad.model.running import score_inputs
from jaxad.thresholds.event_rule import first_raised

_KEPT_SHARE = 0.5  # of the samples that once alarmed; some did for a drift, which is to be learnt


class Catch(NamedTuple):
    """What a model makes of a known fault.

    Attributes:
        scores: of the samples that are kept of it.
        alarms: how many of those alarm.
        delay: after how many an event is raised, or None if none is.
    """

    scores: np.ndarray
    alarms: int
    delay: int | None

    def describe(self) -> str:
        raised = "no event" if self.delay is None else f"an event after {self.delay}"
        return f"{self.alarms} of {len(self.scores)} alarm, {raised}"


class Replay(NamedTuple):
    """A known fault, before an update and after it."""

    fault: KnownFault
    before: Catch
    after: Catch

    @property
    def needed(self) -> int:
        """The alarms that must be left. Small losses cannot add up over many updates."""
        most = max(int(self.fault.alarms), self.before.alarms)
        return min(self.before.alarms, math.ceil(_KEPT_SHARE * most))

    @property
    def is_lost(self) -> bool:
        has_lost_event = self.after.delay is None and self.before.delay is not None
        return has_lost_event or self.after.alarms < self.needed


def catch_faults(model: PureModel, faults: Sequence[KnownFault], like: Inputs) -> list[Catch]:
    """Scores each. Any of the model's inputs will do for `like`."""
    kind = model.preprocessing
    threshold = model.thresholds.upper
    catches = []
    for fault in faults:
        scores = score_inputs(model, model.state, like.from_arrays(fault.inputs))[fault.warm_up :]
        rule = model.thresholds.rule_for(fault.unit)
        delay = first_raised(scores, threshold, rule, kind.traits.bridge)
        catches.append(Catch(scores, int((scores > threshold).sum()), delay))
    return catches


def find_highest_threshold(replays: Sequence[Replay]) -> float:
    """The highest at which every fault would still have the alarms that it needs."""
    lowest = [np.sort(one.after.scores)[-one.needed] for one in replays if one.needed]
    return float(np.nextafter(min(lowest, default=np.float32(np.inf)), np.float32(-np.inf)))
