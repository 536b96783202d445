"""Telling what jaxad wrote from a user's files.

What looks like ours is never data. Only what is still as we wrote it, byte for byte, is replaced.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

from jaxad.core.cache import cache_dir
from jaxad.core.errors import InputError
from jaxad.core.writing import check_writable

MANIFEST = "model.json"
MODEL_FORMAT = "jaxad-model"

# The kinds of output, as messages name them.
RESULTS = "a table of results"
THRESHOLDS = "thresholds"
REPORT = "a report"
SCORER = "a scorer"
HEAT_MAP = "a heat map"
EVENTS = "a table of events"
EVALUATION = "an evaluation"

_BYTES_TO_TELL = 2**12  # at each end of a file, where the marks lie
_MARKS = {
    RESULTS: rb"\Aid,score,(keep|decision(,causes)?)\r?\n"
    rb".*,(0|1|normal|anomaly|abstain)(,.*%\"?)?\r?\n"
    rb"|\Aid,score,decision,(?:[^\"\n]|\"[^\"]*\")+\n"  # with kept columns
    rb".*,(-?\d[\d.e+-]*)?,(normal|anomaly|abstain),",
    EVENTS: rb"\Aunit,start,end,samples,peak_score,causes"
    rb"(,severity,readings,raised,common_cause,resembles)?\r?\n(\Z|.*,\d+,-?\d[\d.e+-]*,)",
    "a review": rb"\A\xef\xbb\xbfstart,end,(unit,)?real,note,event,causes,",
    "an experiment's table": rb"\Adataset,method,seed,(metric,value|id,label,score|fit,member)",
    THRESHOLDS: rb'\A{\s*"lower": .*\s*"upper": .*\s*"rule"',
    EVALUATION: rb'\A{\s*"faults": \d+,\s*"caught": ',
    REPORT: rb"<footer>Made with jaxad ",
    SCORER: rb"jaxad_score\0",
    HEAT_MAP: rb"(?s)\A\x89PNG.{,128}Software\0jaxad",
    "a model": rb'\A{\s*"format": "%b"' % MODEL_FORMAT.encode(),
}
_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".html", ".jax", ".map.png")  # frames stay unopened
_BESIDE_A_RUN = ("config.json", "curves.png", "strengths.png")
_BELOW_A_RUN = re.compile(r"events\.out\.tfevents\..*|.*\.msgpack")  # its curves and models
_ARRAYS = re.compile(r"arrays-[0-9a-f]{8}.*")


def written_as(path: Path) -> str | None:
    """Which of our kinds of file this is, by its two ends, if any."""
    with path.open("rb") as stream:
        ends = stream.read(_BYTES_TO_TELL)
        stream.seek(max(len(ends), path.stat().st_size - _BYTES_TO_TELL))
        ends += stream.read()
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, ends)), None)


def is_ours(path: Path) -> bool:
    """Whether a file met in a folder of data is a result, or part of a model or a run."""
    if path.name in _BESIDE_A_RUN:
        return path.with_name(".progress").is_dir()
    if _BELOW_A_RUN.fullmatch(path.name):
        return True
    try:
        return path.name.lower().endswith(_ENDINGS) and path.is_file() and bool(written_as(path))
    except OSError:  # its reader will say so
        return False


def is_models_arrays(path: Path) -> bool:
    return bool(_ARRAYS.fullmatch(path.name)) and path.with_name(MANIFEST).exists()


def check_output_file(output: Path, wanted: str, sources: Sequence[Path] = ()) -> None:
    """Refuses to replace anything but our own, unchanged file of the `wanted` kind."""
    check_writable(output)
    if output.is_dir():
        raise InputError(f"{output}: is a folder, so it cannot be written as a file")
    if not output.is_file() or not output.stat().st_size:  # as a fresh temporary file is
        return
    existing = written_as(output)
    inputs = [source.resolve() for source in sources]
    if existing != wanted and any(output.resolve().is_relative_to(source) for source in inputs):
        raise InputError(f"{output}: is part of the input, and is left alone")
    if existing and (existing != wanted or output.resolve() in inputs):
        raise InputError(f"{output}: holds {existing}, and is left alone")
    check_unchanged(output)


def check_unchanged(output: Path) -> None:
    """Refuses a file that may hold somebody's work."""
    if output.is_file() and output.stat().st_size and not is_as_written(output):
        raise InputError(
            f"{output}: was changed, moved or not written by jaxad, so it is left alone. Remove "
            "it, or give another name"
        )


def is_as_written(output: Path) -> bool:
    try:
        return _receipt_path(output).read_bytes() == _compute_digest(output)
    except OSError:  # nothing then tells what was written
        return False


def approve_output(finished: Path, output: Path) -> None:
    """A `writing.Approval`. The old file may have been edited while the new one was made."""
    digest = _compute_digest(finished)
    check_unchanged(output)
    receipt = _receipt_path(output)
    with contextlib.suppress(OSError):  # a read-only home must not cost this run its results
        receipt.parent.mkdir(parents=True, exist_ok=True)
        receipt.write_bytes(digest)


def _receipt_path(output: Path) -> Path:
    """Where an output's checksum is kept: a CSV has no room for one, and its folder is not ours."""
    return cache_dir() / "written" / hashlib.sha256(os.fsencode(output.resolve())).hexdigest()


def _compute_digest(path: Path) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def check_output_folder(folder: Path, source: Path) -> None:
    """Refuses a folder that cannot take pictures made from the frames in `source`."""
    check_writable(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: exists, and is left alone")
    if folder.resolve().is_relative_to(source.resolve()):
        raise InputError(f"{folder}: lies inside {source}, where it would pass for real frames")
