"""The one loop from chunks of samples to their scores and decisions.

`predict`, `score`, `events`, `calibrate`, `update` and `watch` all go through it.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jaxad.core.cursor import Cursor
from jaxad.core.detector import State, Stream, per_sample, streamed
from jaxad.core.errors import InputError, warn
from jaxad.core.inputs import Inputs
from jaxad.core.samples import Samples
from jaxad.core.series import SECOND
from jaxad.model.pure import PureModel
from jaxad.model.scorer import decide_blanks
from jaxad.thresholds import ABSTAIN, ANOMALY

Causes = Literal["none", "alarms", "all"]
"""The samples whose scores are explained."""


class Verdicts(NamedTuple):
    """What a model made of a chunk.

    Attributes:
        samples: the chunk.
        scores: `[samples]`; NaN for a log's row with no cell, or of a unit that it cannot judge.
        decisions: `[samples]`.
        is_explained: `[samples]`.
        parts: `[explained, columns]` of their scores.
        is_extreme: `[samples]`, which have values and yet no finite score. They abstain.
    """

    samples: Samples
    scores: np.ndarray
    decisions: np.ndarray
    is_explained: np.ndarray
    parts: np.ndarray
    is_extreme: np.ndarray

    @classmethod
    def joined(cls, chunks: Iterable["Verdicts"]) -> "Verdicts":
        samples, *arrays = zip(*chunks, strict=True)
        return cls(Samples.joined(samples), *map(np.concatenate, arrays))

    @property
    def is_alarm(self) -> np.ndarray:
        return np.asarray(self.decisions == ANOMALY)

    @property
    def alarm_parts(self) -> np.ndarray:
        """`[alarms, columns]`, if those were explained."""
        return self.parts[self.is_alarm[self.is_explained]]


class Past(NamedTuple):
    """A unit's memory, its sequence's name, and that one's first and latest nanoseconds."""

    memory: Any
    sequence: str | None
    began: int
    latest: int


def run(model: PureModel, chunks: Iterable[Samples], causes: Causes = "none") -> Iterator[Verdicts]:
    """Judges the chunks of one source. A sample that is too extreme to be scored is an error."""
    runner = Runner(model, causes)
    for samples in chunks:
        verdicts = runner.judge(samples)
        if verdicts.is_extreme.any():
            raise InputError(
                f"sample {samples.ids[verdicts.is_extreme.argmax()]} has no finite score: its "
                "values are too extreme, or training diverged"
            )
        yield verdicts


def score_inputs(model: PureModel, state: State, inputs: Inputs) -> np.ndarray:
    """The scores that `run` would give from a fresh memory, by the same compiled programs."""
    scorer = model.scorer
    if not model.has_memory:
        return per_sample(functools.partial(scorer.score_rows, state), inputs)
    readings = streamed(Stream(scorer.begin, scorer.advance), state, inputs)
    return inputs.pooled(np.concatenate([reading.score for _, reading in readings]))


def warn_of_blanks(chunks: Iterable[Verdicts]) -> Iterator[Verdicts]:
    """Passes the chunks on, and then says how many samples abstained for want of a reading."""
    count = 0
    for verdicts in chunks:
        samples = verdicts.samples
        is_counted = samples.is_blank & (verdicts.decisions == ABSTAIN)
        count += (is_counted & _is_of_known_unit(samples)).sum()  # the others had their warning
        yield verdicts
    if count:
        warn(f"{count} row(s) have no readings at all, and abstain")


class Runner:
    """Carries each unit's memory from one chunk to the next.

    Args:
        model: that judges.
        causes: which samples to explain.
        batch_size: the rows that are scored at once. By default as many as suit bulk.
        pasts: what `remember` gave, to go on from there.
    """

    def __init__(
        self,
        model: PureModel,
        causes: Causes,
        batch_size: int | None = None,
        pasts: dict[str, Past] | None = None,
    ) -> None:
        self._model = model
        self._causes = causes
        self._batch_size = batch_size
        self._pasts = {
            unit: past._replace(memory=self._cursor_from(past.memory))
            for unit, past in (pasts or {}).items()
        }

    def judge(self, samples: Samples) -> Verdicts:
        """Takes the next chunk, whose rows may be in any order."""
        model = self._model
        is_known = _is_of_known_unit(samples)
        scores = np.full(len(samples), np.nan, np.float32)
        is_extreme = np.zeros(len(samples), bool)
        inputs = None
        all_parts = None
        if is_known.any():
            known = samples if is_known.all() else samples[is_known]
            inputs = model.preprocessing.inputs(known)
            scores[is_known], all_parts = self._score(known, inputs)
            is_extreme[is_known] = ~np.isfinite(scores[is_known]) & ~inputs.is_blank

        decisions = model.thresholds.decide(scores)
        if samples.is_blank.any():
            for_blanks = decide_blanks(model.preprocessing, decisions)
            decisions = np.where(samples.is_blank, for_blanks, decisions)
        decisions = np.where(is_extreme, ABSTAIN, decisions)

        is_explained = np.full(len(samples), self._causes == "all")
        if self._causes == "alarms":
            is_explained = decisions == ANOMALY
        parts = np.full((is_explained.sum(), len(model.columns)), np.nan, np.float32)
        chosen = is_explained[is_known]
        if inputs is not None and chosen.any():
            explained = self._explain(inputs, chosen) if all_parts is None else all_parts[chosen]
            parts[is_known[is_explained]] = explained
        return Verdicts(samples, scores, decisions, is_explained, parts, is_extreme)

    def remember(self) -> dict[str, Past]:
        """Each unit's past, with its memory as plain arrays."""
        return {
            unit: past._replace(memory=jax.device_get(past.memory.settle()))
            for unit, past in self._pasts.items()
        }

    def forget(self, unit: str) -> None:
        """Drops a unit's past, if it has one."""
        self._pasts.pop(unit, None)

    def _score(self, samples: Samples, inputs: Inputs) -> tuple[np.ndarray, np.ndarray | None]:
        """With a memory the parts come too, since a sample cannot be explained alone."""
        model = self._model
        if not model.has_memory:
            score = functools.partial(model.scorer.score_rows, model.state)
            return per_sample(score, inputs, self._batch_size), None

        scores = np.empty(len(samples), np.float32)
        parts = np.empty((len(samples), len(model.columns)), np.float32)
        stamps = samples.stamps
        for rows, unit_inputs in _split_by_machine(samples, inputs):
            names = None if samples.sequence is None else samples.sequence[rows]
            cursor, resumed_at = self._go_on(
                samples.unit_of(rows[0]),
                unit_inputs,
                names,
                None if stamps is None else stamps[rows],
            )
            readings = list(cursor.read(unit_inputs.batches(self._batch_size, resumed_at)))
            scores[rows] = unit_inputs.pooled(np.concatenate([one.score for one in readings]))
            parts[rows] = unit_inputs.pooled(np.concatenate([one.parts for one in readings]))
        return scores, parts

    def _explain(self, inputs: Inputs, chosen: np.ndarray) -> np.ndarray:
        explain = functools.partial(self._model.scorer.explain_rows, self._model.state)
        return per_sample(explain, inputs if chosen.all() else inputs[chosen], self._batch_size)

    def _go_on(
        self, unit: str, inputs: Inputs, names: np.ndarray | None, stamps: np.ndarray | None
    ) -> tuple[Cursor, float | None]:
        """A unit's cursor, and the seconds into its sequence unless these samples start another."""
        past = self._pasts.get(unit)
        goes_on = past is not None and (names is None or str(names[0]) == past.sequence)
        if past is None:
            fresh = self._model.scorer.begin(self._model.state)
            past = Past(self._cursor_from(fresh), None, 0, 0)
        if stamps is None:
            stamps = past.latest + SECOND * np.arange(1, len(inputs) + 1)
        elif goes_on:
            gap = self._model.preprocessing.find_gap(unit)
            goes_on = (stamps[0] - past.latest) / SECOND <= gap

        last_start = inputs.sequences()[-1][0]
        began = past.began if goes_on and not last_start else int(stamps[last_start])
        name = None if names is None else str(names[-1])
        self._pasts[unit] = Past(past.memory, name, began, int(stamps[-1]))
        return past.memory, (stamps[0] - past.began) / SECOND if goes_on else None

    def _cursor_from(self, memory: Any) -> Cursor:
        return Cursor(self._model.scorer.advance, self._model.state, memory)


def _split_by_machine(samples: Samples, inputs: Inputs) -> Iterator[tuple[np.ndarray, Inputs]]:
    """As `split_by_unit`. New machines share a unit of the inputs, one after the other."""
    for rows, unit_inputs in inputs.split_by_unit():
        if samples.units is None or samples.units[rows[0]] == samples.units[rows[-1]]:
            yield rows, unit_inputs
            continue
        names = samples.units[rows]
        for part in np.split(np.arange(len(rows)), np.flatnonzero(names[1:] != names[:-1]) + 1):
            yield rows[part], unit_inputs[part]


def _is_of_known_unit(samples: Samples) -> np.ndarray:
    is_known = np.ones(len(samples), bool)
    if samples.units is not None:
        for unit, rows in samples.by_unit().items():
            is_known[rows] = samples.preprocessing.find_member(unit) is not None
    return is_known
