"""Events set against known faults, as an engineer would count them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxad import metrics
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.events.faults import Fault
from jaxad.events.runs import Event, moment_of
from jaxad.thresholds.budget import WEEK, logged_seconds

RECOVERY_ROWS = 30
"""After a fault a machine takes time to settle, so an event there is late and not false."""
_BUFFER_ROWS = 100  # the widest that VUS-PR tries, as in its authors' benchmark


class Counts(NamedTuple):
    """What adds up over machines and runs.

    Attributes:
        faults: that are known.
        caught: those that an event covers, or the samples just after them.
        false_events: those that cover only healthy samples.
        healthy: the samples that are neither in a range nor just after one.
        covered: those of them that an event covers.
        healthy_seconds: the time that they stand for, or 0 without times.
    """

    faults: int
    caught: int
    false_events: int
    healthy: int
    covered: int
    healthy_seconds: float

    @classmethod
    def total(cls, counts: Sequence["Counts"]) -> "Counts":
        return cls(*map(sum, zip(*counts, strict=True)))

    def measures(self) -> dict[str, Any]:
        """As `Model.evaluate` names them. What has nothing to be measured on is None."""
        in_alarm = self.covered / self.healthy if self.healthy else 0.0
        precision = self.caught / max(1, self.caught + self.false_events) * (1 - in_alarm)
        recall = self.caught / max(1, self.faults)
        f1 = 2 * precision * recall / (precision + recall) if self.caught else 0.0
        weeks = self.healthy_seconds / WEEK
        return {
            "faults": self.faults,
            "caught": self.caught,
            "false_events": self.false_events,
            "false_events_per_week": self.false_events / weeks if weeks else None,
            "in_alarm": in_alarm,
            "precision": precision,
            "recall": recall,
            "f1": f1,
        }


class Catch(NamedTuple):
    """What became of one fault. A delay below zero is a warning time.

    Attributes:
        unit: its machine, which is empty if it has no one machine.
        start: the time, or the id, of its first sample.
        end: that of its last.
        caught: whether an event covers it.
        delay_samples: from its start until such an event was raised.
        delay_seconds: likewise, if there are times.
    """

    unit: str
    start: Any
    end: Any
    caught: bool
    delay_samples: int | None
    delay_seconds: float | None


class Truth:
    """Which samples are faulty and which are healthy.

    Args:
        samples: whose data is not needed.
        timelines: each unit's positions in time order.
        faults: with the ranges to ignore.
        is_ordered: each sample follows from the one before, so a fault lingers.

    Attributes:
        faults: without those ranges.
        is_healthy: `[samples]`.
    """

    def __init__(
        self,
        samples: Samples,
        timelines: Mapping[str, np.ndarray],
        faults: Sequence[Fault],
        is_ordered: bool,
    ) -> None:
        self.faults = [fault for fault in faults if not fault.is_ignored]
        self._samples = samples
        self._stamps = samples.stamps
        self._timelines = timelines
        self._is_ordered = is_ordered
        self._recovery = RECOVERY_ROWS if is_ordered else 0
        self._place = np.zeros(len(samples), int)
        for rows in timelines.values():
            self._place[rows] = np.arange(len(rows))
        self._is_faulty = self._mark(self.faults)
        self._is_catching = self._mark(self.faults, self._recovery)
        self._is_ranked = self._is_faulty | ~self._mark(faults)
        self.is_healthy = ~self._mark(faults, self._recovery)

    def count(self, events: Sequence[Event]) -> Counts:
        is_covered = np.zeros(len(self._samples), bool)
        false_events = 0
        for event in events:
            rows = self._timelines[event.unit][self._span_of(event)]
            is_covered[rows] = True
            false_events += bool(self.is_healthy[rows].all())
        caught = sum(bool(is_covered[self._rows_of(f, self._recovery)].any()) for f in self.faults)
        seconds = 0.0
        if self._stamps is not None:
            for rows in self._timelines.values():
                seconds += logged_seconds(self._stamps[rows]) * float(self.is_healthy[rows].mean())
        healthy = int(self.is_healthy.sum())
        covered = int((is_covered & self.is_healthy).sum())
        return Counts(len(self.faults), caught, false_events, healthy, covered, seconds)

    def judge(self, event: Event) -> int | None:
        """1 for an event that catches a fault, 0 for a false one, and None for any other."""
        rows = self._timelines[event.unit][self._span_of(event)]
        if self.is_healthy[rows].all():
            return 0
        return 1 if self._is_catching[rows].any() else None

    def catches(self, events: Sequence[Event]) -> list[Catch]:
        """One for each of `faults`."""
        by_unit: dict[str, list[Event]] = {unit: [] for unit in self._timelines}
        for event in events:
            by_unit[event.unit].append(event)
        return [self._catch(fault, by_unit) for fault in self.faults]

    def rank(self, scores: np.ndarray) -> dict[str, float | None]:
        """Measures the scores themselves, on all the samples that are scored and not ignored."""
        rows = np.concatenate(list(self._timelines.values()))
        rows = rows[self._is_ranked[rows] & ~np.isnan(scores[rows])]
        labels = self._is_faulty[rows]
        if labels.all() or not labels.any():
            return dict.fromkeys(("auroc", "average_precision", "vus_pr"))
        return {
            "auroc": metrics.auroc(scores[rows], labels),
            "average_precision": metrics.average_precision(scores[rows], labels),
            "vus_pr": metrics.vus_pr(scores[rows], labels, _BUFFER_ROWS if self._is_ordered else 0),
        }

    def _catch(self, fault: Fault, events: Mapping[str, Sequence[Event]]) -> Catch:
        delays = [
            self._delay(fault, event)
            for unit, span in fault.spans.items()
            for event in events[unit]
            if self._place[event.last] >= span.start
            and self._place[event.first] < span.stop + self._recovery
        ]
        unit, span = next(iter(fault.spans.items()))
        ends = self._timelines[unit][[span.start, max(span.start, span.stop - 1)]]
        start, end = (moment_of(self._samples, row) for row in ends)
        delay = min(delays, key=lambda pair: pair[0], default=(None, None))
        return Catch(unit if len(fault.spans) == 1 else "", start, end, bool(delays), *delay)

    def _delay(self, fault: Fault, event: Event) -> tuple[int, float | None]:
        """In samples and in seconds."""
        rows = self._timelines[event.unit]
        start = fault.spans[event.unit].start
        raised = int(self._place[event.first]) + event.raised_after
        # An event that was open for an earlier fault gave no warning of this one.
        if self._is_faulty[rows[min(self._place[event.first], start) : start]].any():
            raised = max(raised, start)
        if self._stamps is None:
            return raised - start, None
        began = self._stamps[rows[start]]
        if fault.began is not None:
            began = max(fault.began, self._stamps[rows[0]])
        return raised - start, float(self._stamps[rows[raised]] - began) / SECOND

    def _span_of(self, event: Event) -> slice:
        return slice(self._place[event.first], self._place[event.last] + 1)

    def _rows_of(self, fault: Fault, after: int) -> np.ndarray:
        spans = fault.spans.items()
        return np.concatenate([self._timelines[u][s.start : s.stop + after] for u, s in spans])

    def _mark(self, faults: Sequence[Fault], after: int = 0) -> np.ndarray:
        is_marked = np.zeros(len(self._samples), bool)
        for fault in faults:
            is_marked[self._rows_of(fault, after)] = True
        return is_marked
