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
        theirs = _flat(json.loads((workdir / "config.json").read_text("utf-8-sig")))
    except ValueError:
        theirs = {}
    ours = _flat(json.loads(config.to_json()))
    if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
        raise InputError(
            f"{workdir}: holds a run with another config ({some_of(differing)}), and is left "
            "alone. Give another --workdir"
        )


@contextlib.contextmanager
def claimed(workdir: Path, config: ConfigDict) -> Iterator["Journal"]:
    """Locks the directory, and records the config before any result."""
    with locked(workdir / ".progress" / "lock", workdir):
        check_free(workdir, config)
        is_new = not (workdir / "config.json").exists()
        with writing(workdir / "config.json") as stream:
            stream.write(config.to_json(indent=2) + "\n")
        data = Path(config.data.path).expanduser() if config.data.path else None
        outputs = [workdir.resolve() / name for name in (*_OUTPUTS, "config.json")]
        journal = Journal(workdir / ".progress" / stamp_of(None, data, outputs))
        for stale in (workdir / ".progress").iterdir():
            if stale.is_dir() and stale != journal.folder:
                warn(f"{workdir}: the data or jaxad has changed, so the run starts again")
                shutil.rmtree(stale)
        for name in (*_OUTPUTS, "config.json", "trial-*"):  # what a kill left half written
            for folder in (workdir, journal.folder):
                for partial in folder.glob(f".{name}.*.partial"):
                    partial.unlink()
        if finished := len(list(journal.folder.glob("*.gz"))):
            progress.say(f"Reusing {finished} finished trial(s); remove {workdir} to start afresh.")
        try:
            yield journal
        except InputError:
            if is_new and not any(journal.folder.glob("*.gz")):  # leave it free for a mended config
                (workdir / "config.json").unlink()
                shutil.rmtree(journal.folder, ignore_errors=True)
            raise


@dataclasses.dataclass(frozen=True)
class Journal:
    """Runs each trial once, however often the experiment is started."""

    folder: Path

    def results(self, number: int, trial: Trial) -> list[Result]:
        path = self.folder / f"trial-{number}.json.gz"
        saved = from_first_process(path.read_bytes() if path.exists() else b"")
        with contextlib.suppress(OSError, EOFError, ValueError, zlib.error):  # absent or damaged
            record = json.loads(gzip.decompress(saved))
            for message in record["warnings"]:
                warn(message)
            return [_decoded(*fields) for fields in record["results"]]
        with checkpointed(self.folder / f"training-{number}"):
            with collected_warnings() as warned:
                results = list(trial())
            record = {"warnings": warned, "results": [_encoded(result) for result in results]}
            with writing_bytes(path) as stream:
                stream.write(gzip.compress(to_json(record, indent=None).encode(), 1))
        return results


def _encoded(result: Result) -> list[Any]:
    samples = {
        name: None
        if column is None
        else [np.asarray(column).dtype.str, np.asarray(column).tolist()]
        for name, column in result.samples.items()
    }
    sections = [[section.title, section.text, section.pictures] for section in result.sections]
    return [*result[:4], samples, sections]


def _decoded(*fields: Any) -> Result:
    *names, samples, sections = fields
    columns = {name: column and np.array(column[1], column[0]) for name, column in samples.items()}
    shown = [
        Section(title, text, None, [Picture(*p) for p in pictures])
        for title, text, pictures in sections
    ]
    return Result._make([*names, columns, shown])


def _flat(value: Any, name: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        return {name[1:]: value}
    return {k: v for key, item in value.items() for k, v in _flat(item, f"{name}.{key}").items()}
