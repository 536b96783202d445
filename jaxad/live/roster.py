"""The machines that a watcher follows, and what it has counted of each since it started."""

import dataclasses
import math
import time

import numpy as np

from jaxad.core.errors import some_of, warn
from jaxad.core.samples import Samples
from jaxad.kinds import Kind
from jaxad.kinds.placing import UnknownUnitWarning
from jaxad.live.lines import Line, format_time, notice_line

MOST_UNKNOWN = 1000  # machines that the model lacks; then the longest silent one is forgotten


@dataclasses.dataclass
class Tally:
    """One machine's figures. It was `heard_at` by `time.monotonic`, or else the run began then."""

    rows: int = 0
    bad_rows: int = 0
    score: float = math.nan
    heard_at: float = dataclasses.field(default_factory=time.monotonic)


class Roster:
    """Has all the model's machines, and a bounded number of others.

    Args:
        kind: the model's.
        saved: the `unknown` of an earlier run.

    Attributes:
        tallies: by machine. That of `""` has what belongs to no machine, or to an only one.
    """

    def __init__(self, kind: Kind, saved: list[str] | None) -> None:
        self.tallies = {unit: Tally() for unit in saved or ()}
        self._unknown = dict.fromkeys(self.tallies)  # the longest silent first
        self.expect(kind)

    @property
    def unknown(self) -> list[str]:
        return list(self._unknown)

    def expect(self, kind: Kind) -> None:
        """Takes a model's machines."""
        self._kind = kind
        self._known = list(filter(None, kind.longest_gaps))
        for unit in self._known or [""]:
            self.tallies.setdefault(unit, Tally())
        units = dict.fromkeys([*self._unknown, *self.tallies])
        self._unknown = {unit: None for unit in units if unit and unit not in kind.longest_gaps}

    def admit(self, samples: Samples) -> list[Line]:
        """Takes in the machines of the next samples, and gives a line for each new one."""
        lines = []
        for unit, rows in samples.by_unit().items():
            if unit and unit not in self._kind.longest_gaps:
                if unit not in self._unknown:
                    lines.append(self._announce(unit, format_time(samples, rows[0])))
                self._unknown.pop(unit, None)
                self._unknown[unit] = None
            self.tallies.setdefault(unit, Tally())
        return lines

    def count(self, samples: Samples, scores: np.ndarray) -> None:
        for unit, rows in samples.by_unit().items():
            tally = self.tallies[unit]
            tally.rows += len(rows)
            tally.score = float(scores[rows[-1]])
            tally.heard_at = time.monotonic()

    def count_bad(self, unit: str) -> None:
        """Counts a bad row for its machine, if that is one that has been heard of."""
        self.tallies.setdefault(unit if unit in self.tallies else "", Tally()).bad_rows += 1

    def drop_surplus(self) -> list[str]:
        """Forgets the unknown machines that are too many, and gives their names."""
        if len(self._unknown) <= MOST_UNKNOWN:
            return []
        dropped = self.unknown[:-MOST_UNKNOWN]
        for unit in dropped:
            del self._unknown[unit], self.tallies[unit]
        return dropped

    def _announce(self, unit: str, moment: str | None) -> Line:
        is_judged = self._kind.find_member(unit) is not None
        fate = "are judged by the fleet's normal" if is_judged else "abstain"
        message = f"the model has no unit {unit}; it has {some_of(self._known)}. Its rows {fate}"
        if len(self._unknown) < MOST_UNKNOWN:
            warn(message, UnknownUnitWarning)
        return notice_line("unknown", unit, moment, message)
