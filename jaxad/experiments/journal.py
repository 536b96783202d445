"""Runs each trial once for each seed, however often the experiment is started."""

import contextlib
import dataclasses
import gzip
import hashlib
import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import collected_warnings, warn
from jaxad.core.sharding import from_first_process
from jaxad.core.writing import to_json, writing_bytes
from jaxad.experiments.keeping import Keeper
from jaxad.experiments.protocol import Result, Trial
from jaxad.report.page import Picture, Section
from jaxad.store.checkpoints import checkpointed
from jaxad.training import History, recording

_NAME_DIGITS = 16  # of the hash of a trial's name


class Outcome(NamedTuple):
    """A result without its models, the losses of its trainings, and where the models were put."""

    result: Result
    histories: list[History]
    model_paths: list[str]


class _Record(NamedTuple):
    """What one call of a trial gave."""

    seeds: list[int]
    warnings: list[str]
    outcomes: list[Outcome]


@dataclasses.dataclass(frozen=True)
class Journal:
    """The folder with a file for each finished call of a trial, named by its first seed."""

    folder: Path

    def outcomes(self, number: int, trial: Trial, keeper: Keeper) -> Iterator[Outcome]:
        """Yields the saved outcomes and repeats their warnings, and runs the seeds that remain."""
        digest = hashlib.sha256(ascii(trial.name).encode()).hexdigest()[:_NAME_DIGITS]
        pending = list(trial.seeds)
        while pending:
            path = self.folder / f"trial-{digest}-{pending[0]}.json.gz"
            record = _read_record(path)
            if record is None:
                with checkpointed(self.folder / f"training-{number}"):
                    record = _run(trial, pending, keeper)
                    _write_record(record, path)
            else:
                for message in record.warnings:
                    warn(message)
            yield from (outcome for outcome in record.outcomes if outcome.result.seed in pending)
            pending = [seed for seed in pending if seed not in record.seeds]


def _run(trial: Trial, seeds: Sequence[int], keeper: Keeper) -> _Record:
    outcomes = []
    with collected_warnings() as warned, recording() as histories:
        for result in trial.run(seeds):
            paths = keeper.keep_models(result)
            keeper.keep_curves(result, histories)
            outcomes.append(Outcome(result._replace(model=None), list(histories), paths))
            histories.clear()
    return _Record(list(seeds), warned, outcomes)


def _write_record(record: _Record, path: Path) -> None:
    fields = [record.seeds, record.warnings, list(map(_encode_outcome, record.outcomes))]
    with writing_bytes(path) as stream:
        stream.write(gzip.compress(to_json(fields, indent=None).encode(), compresslevel=1))


def _read_record(path: Path) -> _Record | None:
    """Gives None if the file is absent or damaged."""
    saved = from_first_process(path.read_bytes() if path.exists() else b"")
    with contextlib.suppress(OSError, EOFError, ValueError, zlib.error):
        seeds, warnings, outcomes = json.loads(gzip.decompress(saved))
        return _Record(seeds, warnings, [_decode_outcome(*fields) for fields in outcomes])
    return None


def _encode_outcome(outcome: Outcome) -> list[Any]:
    result = outcome.result
    samples = {name: _encode_array(column) for name, column in result.samples.items()}
    sections = [[section.title, section.text, section.pictures] for section in result.sections]
    histories = [list(map(_encode_array, history)) for history in outcome.histories]
    fields = [result.dataset, result.method, result.seed, result.metrics, samples, sections]
    return [fields, histories, outcome.model_paths]


def _decode_outcome(fields: list[Any], histories: list[Any], model_paths: list[str]) -> Outcome:
    dataset, method, seed, metrics, samples, sections = fields
    columns = {name: _decode_array(column) for name, column in samples.items()}
    sections = [
        Section(title, text, pictures=[Picture(*picture) for picture in pictures])
        for title, text, pictures in sections
    ]
    result = Result(dataset, method, seed, metrics, columns, sections)
    return Outcome(result, [History(*map(_decode_array, both)) for both in histories], model_paths)


def _encode_array(array: np.ndarray | None) -> list[Any] | None:
    if array is None:
        return None
    array = np.asarray(array)
    return [array.tolist(), array.dtype.str]


def _decode_array(encoded: list[Any] | None) -> np.ndarray | None:
    return None if encoded is None else np.array(*encoded)
