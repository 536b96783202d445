"""What is kept of a run of alarms, and of an event that is made of several."""

from typing import Any, NamedTuple

import numpy as np

from jaxad.events.causes import MOVEMENTS
from jaxad.events.evidence import Evidence
from jaxad.thresholds.event_rule import Fade


class Mark(NamedTuple):
    """One sample.

    Attributes:
        moment: its time, or its id.
        position: in the input.
        place: in its unit's sequence, from any origin.
    """

    moment: Any
    position: int
    place: int


class Episode(NamedTuple):
    """Some alarms of one unit.

    Attributes:
        first: the first alarm.
        last: the last that was no echo of those before it.
        latest: the very last.
        raised: the one at which the evidence sufficed for an event, if it has.
        peak_score: the highest.
        severity: the sum of their excesses.
        evidence: of their causes.
        fade: which tells the echoes.
        calm: how many calm samples the unit had had by the `latest`.
        is_return: they go on with the event before them.
    """

    first: Mark
    last: Mark
    latest: Mark
    raised: Mark | None
    peak_score: float
    severity: float
    evidence: Evidence
    fade: Fade = Fade()
    calm: int = 0
    is_return: bool = False

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Episode":
        """From what `from_plain` makes of one."""
        classes = dict.fromkeys(("first", "last", "latest", "raised"), Mark)
        parts: dict[str, Any] = classes | {"evidence": Evidence, "fade": Fade}
        rebuilt = {name: fields[name] and make(**fields[name]) for name, make in parts.items()}
        votes = rebuilt["evidence"].votes  # an earlier release knew fewer movements
        votes = np.pad(votes, [(0, 0), (0, len(MOVEMENTS) - votes.shape[1])])
        rebuilt["evidence"] = rebuilt["evidence"]._replace(votes=votes)
        return cls(**fields | rebuilt)

    def cut_short(self) -> "Episode":
        """As it stands while it still alarms: only what follows could show an echo to be one."""
        return self._replace(last=self.latest)
