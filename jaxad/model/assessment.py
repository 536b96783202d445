"""A model's verdict on each sample, in words, and the pages and pictures that show it."""

import collections
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.core.samples import Samples
from jaxad.data.formats.own_files import (
    HEAT_MAP,
    REPORT,
    check_output_file,
    check_output_folder,
    is_as_written,
)
from jaxad.events.causes import causes_of_samples
from jaxad.events.excess import Excess, find_excess
from jaxad.events.log import EventLog
from jaxad.events.views import event_views
from jaxad.kinds.views import Scored
from jaxad.report.paths import relative_names
from jaxad.thresholds import ABSTAIN, ANOMALY, DECISION_NAMES

if TYPE_CHECKING:
    from jaxad.model.model import Model

Causes = Literal["none", "alarms", "all"]
"""The samples whose causes are named."""


@dataclasses.dataclass(frozen=True, eq=False)
class Assessment:
    """What a model made of some samples.

    Attributes:
        model: the model.
        samples: the samples.
        table: `id`, `score`, `decision` and `causes` for each, and any `time`, `unit` and kept
            columns.
        blame: for each sensor, in how many alarms it has the largest share; most first.
        alarm_parts: `[alarms, columns]` of the alarms' scores, in input order, if already known.
    """

    model: "Model" = dataclasses.field(repr=False)
    samples: Samples = dataclasses.field(repr=False)
    table: pd.DataFrame
    blame: pd.Series
    alarm_parts: np.ndarray | None = dataclasses.field(default=None, repr=False)

    @property
    def is_alarm(self) -> np.ndarray:
        """`[samples]`."""
        return (self.table["decision"] == "anomaly").to_numpy()

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        """`unit`, `start`, `end`, `samples`, `peak_score` and `causes` of each run of alarms."""
        return self._log.table

    @functools.cached_property
    def excess(self) -> Excess | None:
        """Since when, where and why far more samples alarm than the threshold allows, if so."""
        return find_excess(self._log, self.model) if self.is_alarm.any() else None

    @functools.cached_property
    def _log(self) -> EventLog:
        parts, is_alarm = self.alarm_parts, self.is_alarm
        if parts is None:
            parts = _parts_of(self.model, self.samples, is_alarm)
        return EventLog(self.model, self.samples, self.table["score"].to_numpy(), is_alarm, parts)

    def summary(self) -> str:
        """Counts the decisions.

        Returns:
            A sentence.
        """
        return summary_of(self.table["decision"].value_counts().to_dict())

    def write_report(self, path: str | Path, notices: Sequence[str] = ()) -> None:
        """Writes one HTML page that needs no network.

        Args:
            path: of the file. It replaces an earlier, unedited report, and nothing else.
            notices: to stand at the top.
        """
        from jaxad.report.alarms import write_alarm_report

        path, model = Path(path).expanduser(), self.model
        check_output_file(path, REPORT)
        scores, blamed = self.table["score"].to_numpy(), list(self.blame.index)
        cut = model.thresholds.upper
        scored = Scored(scores, self.is_alarm, cut, blamed, model.readings, model.explain_all)
        shown = self._with_relative_names()
        views = model.preprocessing.views(shown.samples, scored)
        write_alarm_report(path, shown, event_views(shown._log), views, notices)

    def _with_relative_names(self) -> "Assessment":
        """A manifest may name its frames by absolute paths, which would be drawn into pictures."""
        samples = self.samples
        ids = relative_names(samples.ids)
        sequence = None if samples.sequence is None else relative_names(samples.sequence)
        samples = samples._replace(ids=ids, sequence=sequence)
        return dataclasses.replace(self, samples=samples, table=self.table.assign(id=ids))

    def write_maps(self, folder: str | Path) -> list[Path]:
        """Writes a heat map of each alarm in frames, and removes those of frames now normal.

        Args:
            folder: where each goes, under its frame's name.

        Returns:
            The files.
        """
        from jaxad.report.frames import heat_map_path, write_heat_map

        folder, kind, is_alarm = Path(folder).expanduser(), self.model.preprocessing, self.is_alarm
        if not kind.has_maps:
            raise InputError("heat maps are for a model of frames")
        check_output_folder(folder, Path(self.samples.source))
        paths = np.array([heat_map_path(folder, str(name)) for name in self.samples.ids])
        for path in paths[is_alarm]:
            check_output_file(path, HEAT_MAP)
        for path in filter(Path.exists, paths[~is_alarm]):
            if is_as_written(path):
                path.unlink()
            else:
                warn(f"{path}: its frame is now normal, but it may have been edited, so it stays")
        pictures = kind.pictures(self.samples, np.flatnonzero(is_alarm))
        for start, reading in self.model.readings(self.samples.data):
            for row in np.flatnonzero(is_alarm[start : start + len(reading.score)]):
                write_heat_map(paths[start + row], next(pictures), np.asarray(reading.map[row]))
        return paths[is_alarm].tolist()


def assess(model: "Model", samples: Samples, causes: Causes) -> Assessment:
    if model.has_memory and causes != "none":
        scores, all_parts = model.score_and_explain_all(samples)
    else:
        scores, all_parts = model.score_all(samples), None
    blank_decisions = model.preprocessing.decide_blanks(model.thresholds.decide(scores))
    blanks = (samples.is_blank & (blank_decisions == ABSTAIN)).sum()
    if samples.units is not None:  # the rows of an unknown unit have had their warning
        blanks = np.isin(samples.units[samples.is_blank], model.preprocessing.unit_names).sum()
    warn_of_blanks(blanks)
    return assessment_of(model, samples, causes, scores, all_parts)


def assessment_of(
    model: "Model", samples: Samples, causes: Causes, scores: np.ndarray, known: np.ndarray | None
) -> Assessment:
    """From the samples' scores, and all their parts if those are `known`."""
    decisions = model.thresholds.decide(scores)
    decisions = np.where(samples.is_blank, model.preprocessing.decide_blanks(decisions), decisions)
    words = pd.Categorical.from_codes(decisions % 3, DECISION_NAMES)
    table = pd.DataFrame({"id": samples.ids, "score": scores, "decision": words})
    if samples.times is not None:
        table["time"] = pd.to_datetime(samples.times, utc=samples.is_utc)
    if samples.units is not None:
        table["unit"] = samples.units
    table = with_kept(table, samples.kept)
    if causes == "none":
        return Assessment(model, samples, table, pd.Series(dtype=int))

    is_alarm, names = decisions == ANOMALY, model.columns
    is_explained = is_alarm | (causes == "all")
    parts = _parts_of(model, samples, is_explained, known)
    in_words = np.full(len(scores), "", object)
    in_words[is_explained], firsts = causes_of_samples(parts, names)
    alarm_parts = parts[is_alarm] if causes == "all" else parts
    blame = ranked(collections.Counter(filter(None, firsts[is_alarm[is_explained]])))
    return Assessment(model, samples, table.assign(causes=in_words), blame, alarm_parts)


def ranked(blame: collections.Counter[str]) -> pd.Series:
    """The most blamed first, and equals by their names."""
    ranking = sorted(blame.items(), key=lambda each: (-each[1], each[0]))
    return pd.Series(dict(ranking), dtype=int, name="count")


def summary_of(counts: Mapping[str, int]) -> str:
    listed = ", ".join(f"{counts.get(name, 0)} {name}" for name in DECISION_NAMES)
    return f"Of {sum(counts.values())} samples: {listed}."


def warn_of_blanks(count: int) -> None:
    if count:
        warn(f"{count} row(s) have no readings at all, and abstain")


def with_kept(table: pd.DataFrame, kept: pd.DataFrame | None) -> pd.DataFrame:
    """The table, then the kept input columns. One whose name is taken gets `input_` before it."""
    if kept is None:
        return table
    ours, names = {*table, "causes"}, list[str]()
    for name in kept:
        if name in ours:
            while name in {*ours, *kept, *names}:
                name = f"input_{name}"
        names.append(name)
    return pd.concat([table, kept.set_axis(names, axis=1).set_axis(table.index)], axis=1)


def _parts_of(
    model: "Model", samples: Samples, is_chosen: np.ndarray, known: np.ndarray | None = None
) -> np.ndarray:
    """`[chosen, columns]`. Only a model with memory has to explain the other samples too."""
    if not is_chosen.any():
        return np.zeros((0, len(model.columns)), np.float32)
    if known is None and not model.has_memory:
        return model.explain_all(samples if is_chosen.all() else samples[np.flatnonzero(is_chosen)])
    parts = model.explain_all(samples) if known is None else known
    return parts if is_chosen.all() else parts[is_chosen]
