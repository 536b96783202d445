"""A model's verdict on each sample, in words, and the pages and pictures that show it."""

import collections
import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.detector import streamed
from jaxad.core.errors import warn
from jaxad.core.samples import Samples
from jaxad.data.formats.own_files import (
    HEAT_MAP,
    REPORT,
    check_output_file,
    check_output_folder,
    is_as_written,
)
from jaxad.events.alarm_file import AlarmFile
from jaxad.events.causes import causes_of_samples
from jaxad.events.excess import Excess, find_excess
from jaxad.events.log import EventLog
from jaxad.events.views import event_views
from jaxad.kinds.views import Scored
from jaxad.model.pure import PureModel
from jaxad.model.running import Verdicts, run
from jaxad.report.paths import relative_names
from jaxad.report.results import AlarmResults, FaultResults
from jaxad.thresholds import DECISION_NAMES


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """What a model made of some samples.

    Attributes:
        model: the model.
        verdicts: its scores and decisions, as arrays.
    """

    model: PureModel
    verdicts: Verdicts

    def __repr__(self) -> str:
        return f"<Assessment. {self.summary()}>"

    @property
    def samples(self) -> Samples:
        """The samples."""
        return self.verdicts.samples

    @property
    def is_alarm(self) -> np.ndarray:
        """`[samples]`."""
        return self.verdicts.is_alarm

    @property
    def alarm_parts(self) -> np.ndarray:
        """`[alarms, columns]` of the alarms' scores, in input order."""
        return self.verdicts.alarm_parts

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """`id`, `score`, `decision` and `causes` for each, and any `time`, `unit` and kept ones."""
        causes = np.full(len(self.samples), "", object)
        causes[self.verdicts.is_explained] = self._causes[0]
        return tabulate(self.verdicts).assign(causes=causes)

    @functools.cached_property
    def blame(self) -> pd.Series:
        """For each sensor, in how many alarms it has the largest share; most first."""
        firsts = self._causes[1][self.is_alarm[self.verdicts.is_explained]]
        return _rank(collections.Counter(filter(None, firsts)))

    @property
    def events(self) -> pd.DataFrame:
        """The table of `Model.events`."""
        return self._log.table

    @functools.cached_property
    def excess(self) -> Excess | None:
        """Since when, where and why far more samples alarm than the threshold allows, if so."""
        with contextlib.closing(Findings(self.model)) as findings:
            findings.add(self)
            return findings.find_excess()

    def summary(self) -> str:
        """Counts the decisions.

        Returns:
            A sentence.
        """
        return _summarize(_count_decisions(self.verdicts))

    def write_report(
        self,
        path: str | Path,
        notices: Sequence[str] = (),
        faults: FaultResults | None = None,
        command: Sequence[str] | None = (),
    ) -> None:
        """Writes one HTML page that needs no network, in which the events can be reviewed.

        Args:
            path: of the file. It replaces an earlier, unedited report, and nothing else.
            notices: to stand at the top.
            faults: what `Model.evaluate` found.
            command: the words of the `jaxad update` that takes this model and data, which the page
                shows with its review. By default it shows the call in Python. With None it has no
                review, as for the samples that the model was fitted to.
        """
        from jaxad.report.alarms import write_alarm_report

        path = Path(path).expanduser()
        check_output_file(path, REPORT)
        model = self.model
        shown = self._with_relative_names()
        scored = Scored(
            self.verdicts.scores,
            self.is_alarm,
            model.thresholds.upper,
            list(self.blame.index),
            readings=functools.partial(streamed, model.stream, model.state),
            explain=lambda samples: next(run(model, [samples], "all")).parts,
        )
        known = faults.faults if faults else []
        caught = [catch.caught for catch in faults.catches] if faults else []
        results = AlarmResults(
            samples=shown.samples,
            table=shown.table,
            is_alarm=self.is_alarm,
            blame=self.blame,
            summary=self.summary(),
            excess=str(self.excess) if self.excess else None,
            events=event_views(shown._log, known, caught),
            views=model.preprocessing.views(shown.samples, scored),
            thresholds=model.thresholds,
            method=model.method if isinstance(model.method, str) else "your detector",
            options=model.options,
            columns=model.columns,
            faults=faults,
            command=command,
        )
        write_alarm_report(path, results, notices)

    def write_maps(self, folder: str | Path) -> list[Path]:
        """Writes a heat map of each alarm in frames, and removes those of frames now normal.

        Args:
            folder: where each goes, under its frame's name.

        Returns:
            The files.
        """
        from jaxad.report.frames import heat_map_path, write_heat_map

        folder = Path(folder).expanduser()
        model = self.model
        is_alarm = self.is_alarm
        pictures = model.preprocessing.pictures(self.samples, np.flatnonzero(is_alarm))
        check_output_folder(folder, Path(self.samples.source))
        paths = np.array([heat_map_path(folder, str(name)) for name in self.samples.ids])
        for path in paths[is_alarm]:
            check_output_file(path, HEAT_MAP)
        for path in filter(Path.exists, paths[~is_alarm]):
            if is_as_written(path):
                path.unlink()
            else:
                warn(f"{path}: its frame is now normal, but it may have been edited, so it stays")

        inputs = model.preprocessing.inputs(self.samples)
        for start, reading in streamed(model.stream, model.state, inputs):
            for row in np.flatnonzero(is_alarm[start : start + len(reading.score)]):
                expected = None if reading.expected is None else np.asarray(reading.expected[row])
                anomaly_map = np.asarray(reading.map[row])
                unit = model.preprocessing.reading_unit
                write_heat_map(paths[start + row], next(pictures), anomaly_map, expected, unit)
        return paths[is_alarm].tolist()

    @functools.cached_property
    def _causes(self) -> tuple[np.ndarray, np.ndarray]:
        return causes_of_samples(self.verdicts.parts, self.model.columns)

    @functools.cached_property
    def _log(self) -> EventLog:
        scores = self.verdicts.scores
        return EventLog(self.model, self.samples, scores, self.is_alarm, self.alarm_parts)

    def _with_relative_names(self) -> "Assessment":
        """A manifest may name its frames by absolute paths, which would be drawn into pictures."""
        samples = self.samples
        sequence = None if samples.sequence is None else relative_names(samples.sequence)
        samples = samples.replace(ids=relative_names(samples.ids), sequence=sequence)
        return Assessment(self.model, self.verdicts._replace(samples=samples))


class Findings:
    """What is said of a whole source, gathered from the assessments of its chunks."""

    def __init__(self, model: PureModel) -> None:
        self._model = model
        self._alarms = AlarmFile(model.preprocessing)
        self._counts = np.zeros(len(DECISION_NAMES), int)
        self._blame = collections.Counter[str]()

    def add(self, chunk: Assessment) -> None:
        self._counts += _count_decisions(chunk.verdicts)
        self._blame.update(chunk.blame.to_dict())
        self._alarms.add(chunk.samples, chunk.is_alarm, chunk.alarm_parts)

    def summary(self) -> str:
        return _summarize(self._counts)

    @property
    def blame(self) -> pd.Series:
        return _rank(self._blame)

    def find_excess(self) -> Excess | None:
        return find_excess(self._alarms, self._model)

    def close(self) -> None:
        self._alarms.close()


def tabulate(verdicts: Verdicts, with_places: bool = True) -> pd.DataFrame:
    """`id`, `score` and `decision`; `time` and `unit` if asked for and known; any kept columns."""
    samples = verdicts.samples
    words = pd.Categorical.from_codes(verdicts.decisions % len(DECISION_NAMES), DECISION_NAMES)
    table = pd.DataFrame({"id": samples.ids, "score": verdicts.scores, "decision": words})
    if with_places and samples.times is not None:
        table["time"] = pd.to_datetime(samples.times, utc=samples.is_utc)
    if with_places and samples.units is not None:
        table["unit"] = samples.units
    return table if samples.kept is None else _add_kept(table, samples.kept)


def _add_kept(table: pd.DataFrame, kept: pd.DataFrame) -> pd.DataFrame:
    """An input column whose name is taken gets `input_` before it."""
    ours = {*table, "causes"}
    names: list[str] = []
    for name in kept:
        if name in ours:
            while name in {*ours, *kept, *names}:
                name = f"input_{name}"
        names.append(name)
    return pd.concat([table, kept.set_axis(names, axis=1).set_axis(table.index)], axis=1)


def _count_decisions(verdicts: Verdicts) -> np.ndarray:
    return np.bincount(verdicts.decisions % len(DECISION_NAMES), minlength=len(DECISION_NAMES))


def _summarize(counts: np.ndarray) -> str:
    listed = ", ".join(f"{n} {name}" for n, name in zip(counts, DECISION_NAMES, strict=True))
    return f"Of {counts.sum()} samples: {listed}."


def _rank(blame: collections.Counter[str]) -> pd.Series:
    """The most blamed first, and equals by their names."""
    ranking = sorted(blame.items(), key=lambda item: (-item[1], item[0]))
    return pd.Series(dict(ranking), dtype=int, name="count")
