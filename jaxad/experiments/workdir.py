"""An experiment's work directory: whose it is, and the finished trials that it remembers."""

import contextlib
import dataclasses
import gzip
import json
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import InputError, collected_warnings, some_of, warn
from jaxad.core.sharding import from_first_process
from jaxad.core.writing import check_writable, to_json, writing, writing_bytes
from jaxad.experiments.protocol import Result, Trial
from jaxad.report.page import Picture, Section
from jaxad.store.checkpoints import checkpointed, locked, stamp_of

_OUTPUTS = ("metrics.csv", "scores.csv", "report.html", "strengths.png")


def check_free(workdir: Path, config: ConfigDict) -> None:
    """Refuses a directory with another config's run, or with others' files under our names."""
    check_writable(workdir)
    if workdir.exists() and not workdir.is_dir():
        raise InputError(f"{workdir}: is a file, so it cannot be a work directory")
    if not (workdir / "config.json").exists():
        if foreign := [name for name in _OUTPUTS if (workdir / name).exists()]:
            raise InputError(
                f"{workdir}: holds {some_of(foreign)} from elsewhere, and is left alone"
            )
        return
    try:
        theirs = _flatten(json.loads((workdir / "config.json").read_text("utf-8-sig")))
    except ValueError:
        theirs = {}
    ours = _flatten(json.loads(config.to_json()))
    if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
        raise InputError(
            f"{workdir}: holds a run with another config ({some_of(differing)}), and is left "
            "alone. Give another --workdir"
        )


@contextlib.contextmanager
def claim(workdir: Path, config: ConfigDict) -> Iterator["Journal"]:
    """Locks the directory, and records the config before any result."""
    with locked(workdir / ".progress" / "lock", workdir):
        check_free(workdir, config)
        is_new = not (workdir / "config.json").exists()
        with writing(workdir / "config.json") as stream:
            stream.write(config.to_json(indent=2) + "\n")
        data = Path(config.data.path).expanduser() if config.data.path else None
        outputs = [workdir.resolve() / name for name in (*_OUTPUTS, "config.json")]
        journal = Journal(workdir / ".progress" / stamp_of(None, data, outputs))
        _remove_leftovers(workdir, journal)
        if finished := len(list(journal.folder.glob("*.gz"))):
            progress.say(f"Reusing {finished} finished trial(s); remove {workdir} to start afresh.")
        try:
            yield journal
        except InputError:
            if is_new and not any(journal.folder.glob("*.gz")):  # leave it free for a mended config
                (workdir / "config.json").unlink()
                shutil.rmtree(journal.folder, ignore_errors=True)
            raise


def _remove_leftovers(workdir: Path, journal: "Journal") -> None:
    """Removes the trials of other data or other code, and what a kill left half written."""
    for stale in (workdir / ".progress").iterdir():
        if stale.is_dir() and stale != journal.folder:
            warn(f"{workdir}: the data or jaxad has changed, so the run starts again")
            shutil.rmtree(stale)
    for name in (*_OUTPUTS, "config.json", "trial-*"):
        for folder in (workdir, journal.folder):
            for partial in folder.glob(f".{name}.*.partial"):
                partial.unlink()


@dataclasses.dataclass(frozen=True)
class Journal:
    """Runs each trial once, however often the experiment is started."""

    folder: Path

    def results(self, number: int, trial: Trial) -> list[Result]:
        """Returns the trial's saved results and repeats its warnings, or else runs and saves it."""
        path = self.folder / f"trial-{number}.json.gz"
        saved = from_first_process(path.read_bytes() if path.exists() else b"")
        with contextlib.suppress(OSError, EOFError, ValueError, zlib.error):  # absent or damaged
            record = json.loads(gzip.decompress(saved))
            for message in record["warnings"]:
                warn(message)
            return [_decode_result(*fields) for fields in record["results"]]
        with checkpointed(self.folder / f"training-{number}"):
            with collected_warnings() as warned:
                results = list(trial())
            record = {"warnings": warned, "results": [_encode_result(result) for result in results]}
            with writing_bytes(path) as stream:
                stream.write(gzip.compress(to_json(record, indent=None).encode(), compresslevel=1))
        return results


def _encode_result(result: Result) -> list[Any]:
    samples = {name: _encode_column(column) for name, column in result.samples.items()}
    sections = [[section.title, section.text, section.pictures] for section in result.sections]
    return [result.dataset, result.method, result.seed, result.metrics, samples, sections]


def _encode_column(column: np.ndarray | None) -> list[Any] | None:
    if column is None:
        return None
    column = np.asarray(column)
    return [column.tolist(), column.dtype.str]


def _decode_result(*fields: Any) -> Result:
    dataset, method, seed, metrics, samples, sections = fields
    columns = {
        name: None if column is None else np.array(*column) for name, column in samples.items()
    }
    sections = [
        Section(title, text, pictures=[Picture(*picture) for picture in pictures])
        for title, text, pictures in sections
    ]
    return Result(dataset, method, seed, metrics, columns, sections)


def _flatten(value: Any, path: tuple[str, ...] = ()) -> dict[str, Any]:
    """Returns the values of nested dictionaries under their dotted names."""
    if not isinstance(value, dict):
        return {".".join(path): value}
    flat: dict[str, Any] = {}
    for key, inner in value.items():
        flat |= _flatten(inner, (*path, key))
    return flat
