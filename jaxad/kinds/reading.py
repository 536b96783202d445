"""Telling the kinds apart, and turning whatever a user gives into `Samples`."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import pandas as pd

from jaxad.core.errors import InputError, check_choice
from jaxad.core.samples import Samples
from jaxad.detectors.registry import Method
from jaxad.kinds.base import Kind, Request
from jaxad.kinds.frames import Camera
from jaxad.kinds.log import Log
from jaxad.kinds.spectra import Sound, Vibration
from jaxad.kinds.table import Columns
from jaxad.metrics import check_labels

KINDS: dict[str, type[Kind]] = {
    kind.name: kind for kind in (Sound, Vibration, Camera, Columns, Log)
}
"""Each kind by its name, in the order in which they are tried on a user's data."""
_ONCE_READ = {Columns.name: Log}  # which gives way to a plain table if it finds no times


def kind_of_data(path: str | Path, given: str | None = None) -> str:
    """Tells what some files hold. A few tables or plots among the data do not count.

    Args:
        path: a file or a folder.
        given: the answer, if the user gave it.

    Returns:
        A key of `KINDS`.
    """
    if given is not None:
        check_choice("kind", given, KINDS)
        return given
    for name, kind in KINDS.items():
        if kind.recognises(Path(path).expanduser()):
            return name
    raise InputError(f"{path}: holds no tables, recordings, vibration or frames")


def kinds_it_may_be(seeming: str, request: Request) -> list[str]:
    """The keys of `KINDS` between which only reading the data can decide."""
    is_open = seeming in _ONCE_READ and not request.kind
    return [seeming, _ONCE_READ[seeming].name] if is_open else [seeming]


def for_method(request: Request, method: Method | None) -> Request:
    """A method that takes only logs says what the data is."""
    is_implied = method is not None and method.is_for_logs and not request.kind
    return dataclasses.replace(request, kind=Log.name) if is_implied else request


def read_samples(
    path: str | Path, preprocessing: Kind | None = None, request: Request = Request()
) -> Samples:
    """Reads a file or a folder as the command does.

    Args:
        path: a table, or a folder of tables, recordings, vibration or frames.
        preprocessing: a model's, to read data for it. By default it is decided from the data.
        request: what the user says about the data.

    Returns:
        The samples, in input order.
    """
    path = Path(path).expanduser()
    return kind_for(path, preprocessing, request).read(path, request)._replace(source=str(path))


def kind_for(path: Path, preprocessing: Kind | None, request: Request) -> Kind:
    """What reads the files: a model's `preprocessing` if they suit it, or else their own kind."""
    seeming = kind_of_data(path, request.kind)
    kind = preprocessing or KINDS[kinds_it_may_be(seeming, request)[-1]]()
    check_request(kind, request)
    if seeming != kind.name and (request.kind or not kind.could_read(path, seeming)):
        raise InputError(
            f"{path}: holds {KINDS[seeming].in_words}, but the model was fitted on {kind.in_words}"
        )
    return kind


def samples_of(
    data: Any, preprocessing: Kind | None = None, request: Request = Request(), labels: Any = None
) -> Samples:
    """Takes data in any form.

    Args:
        data: a path, a data frame, an array, `Clips`, a `Video` or `Samples`.
        preprocessing: a model's, to read data for it. By default it is decided from the data.
        request: what the user says about the data.
        labels: a column's name, or `[samples]` with 1 for anomalous.

    Returns:
        The samples, in input order.
    """
    if labels is not None:
        name = labels if isinstance(labels, str) else request.label
        request = dataclasses.replace(request, label=name, seeks_label=False)
    if isinstance(data, Samples):
        samples = data
        if preprocessing and not preprocessing.accepts(data.preprocessing):
            raise InputError(
                f"{data.source} was read with other settings than the model's. "
                "Give the model the path, or give read_samples the model's preprocessing"
            )
    elif isinstance(data, str | os.PathLike):
        samples = read_samples(Path(data), preprocessing, request)
    else:
        kind = preprocessing or _kind_of_values(data, request)
        check_request(kind, request)
        samples = kind.samples_of(data, request)
    if not isinstance(labels, str | None):
        return samples._replace(labels=check_labels(labels, len(samples)).astype(int))
    if isinstance(labels, str) and (samples.labels is None or samples is data):
        raise InputError(f"labels={labels!r} names a column, and the data is no file or data frame")
    return samples


def check_request(kind: Kind, request: Request) -> None:
    given = [name for name in ("time", "unit", "context") if getattr(request, name)]
    if given and not isinstance(kind, Log):
        raise InputError(f"--{given[0]} is for a log, and this is {kind.in_words}")


def _kind_of_values(data: Any, request: Request) -> Kind:
    if request.kind is None and (isinstance(data, pd.DataFrame) or request.context):
        return Log()
    if (given := request.kind) is not None:
        check_choice("kind", given, KINDS)
        return KINDS[given].for_values(data) or KINDS[given].for_array(data)
    for kind in KINDS.values():
        if (found := kind.for_values(data)) is not None:
            return found
    raise InputError(
        "expected [rows, features]. For an array of pictures or of spectrograms, "
        'give kind="frames" or kind="sound"'
    )
