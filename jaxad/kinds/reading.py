"""Turning whatever a user gives into `Samples`."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.detectors.registry import Method
from jaxad.kinds.base import Kind
from jaxad.kinds.detection import KINDS, kind_of_data, kind_of_values, kinds_it_may_be, may_hold
from jaxad.kinds.log import Log
from jaxad.kinds.request import Request
from jaxad.metrics import check_labels


def chunks_of(
    data: Any, preprocessing: Kind | None = None, request: Request = Request()
) -> Iterator[Samples]:
    """Takes data in any form, and gives a large table or log a chunk at a time.

    Args:
        data: a path, a data frame, an array, `Clips`, a `Video` or `Samples`.
        preprocessing: a model's, to read data for it. By default it is decided from the data.
        request: what the user says about the data.

    Yields:
        The samples, in input order.
    """
    if isinstance(data, Samples):
        if preprocessing and not preprocessing.accepts(data.preprocessing):
            raise InputError(
                f"{data.source} was read with other settings than the model's. "
                "Give the model the path, or give read_samples the model's preprocessing"
            )
        yield preprocessing.adopt(data) if preprocessing else data
    elif isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        for samples in _kind_for(path, preprocessing, request).read(path, request):
            yield samples.replace(source=str(path))
    else:
        kind = preprocessing or kind_of_values(data, request)
        check_request(kind, request)
        for samples in kind.read(data, request):
            yield samples.replace(source="the data")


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
    return samples_of(Path(path), preprocessing, request)


def samples_of(
    data: Any, preprocessing: Kind | None = None, request: Request = Request(), labels: Any = None
) -> Samples:
    """Takes data in any form, and gives all its samples at once.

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
    samples = Samples.joined(list(chunks_of(data, preprocessing, request)))
    if not isinstance(labels, str | None):
        checked = check_labels(labels, len(samples)).astype(int)
        return samples.replace(labels=checked, are_labels_guessed=False)
    if isinstance(labels, str) and (samples.labels is None or samples is data):
        raise InputError(f"labels={labels!r} names a column, and the data is no file or data frame")
    return samples


def imply_kind(request: Request, method: Method | None) -> Request:
    """A method that takes only logs says what the data is."""
    is_implied = method is not None and method.is_only_for(Log.name) and not request.kind
    return dataclasses.replace(request, kind=Log.name) if is_implied else request


def check_request(kind: Kind, request: Request) -> None:
    given = request.log_flags
    if given and not isinstance(kind, Log):
        raise InputError(f"--{given[0]} is for a log, and this is {kind.traits.in_words}")


def _kind_for(path: Path, preprocessing: Kind | None, request: Request) -> Kind:
    """What reads the files: a model's `preprocessing` if they suit it, or else their own kind."""
    apparent = kind_of_data(path, request.kind)
    kind = preprocessing or KINDS[kinds_it_may_be(apparent, request)[-1]]()
    check_request(kind, request)
    if apparent != kind.name and (request.kind or not may_hold(path, apparent, kind)):
        raise InputError(
            f"{path}: holds {KINDS[apparent].traits.in_words}, but the model was fitted on "
            f"{kind.traits.in_words}"
        )
    return kind
