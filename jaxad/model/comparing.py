"""`jaxad.compare`: several detectors on the user's own data, with the same seeds."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxad import metrics
from jaxad.core import progress
from jaxad.core.detector import Detector
from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.detectors.registry import find_method
from jaxad.kinds import Request, samples_of
from jaxad.kinds.reading import imply_kind
from jaxad.model.fitting import check_options, default_options, fit, training_samples
from jaxad.model.model import Model
from jaxad.thresholds.first import FirstThreshold

_Method = str | Detector | None
_Entry = _Method | tuple[_Method, Mapping[str, Any]]


def compare(
    methods: Mapping[str, _Entry] | Iterable[str],
    train: Any,
    test: Any,
    labels: ArrayLike | str | None = None,
    *,
    seeds: int | Iterable[int] = 3,
    train_labels: ArrayLike | str | None = None,
    threshold: FirstThreshold = FirstThreshold(),
    refine: bool = False,
    kind: str | None = None,
    request: Request = Request(),
) -> pd.DataFrame:
    """Fits each method with each seed, as `fit` does, and measures it on labelled test data.

    Args:
        methods: by the name that the table gives it, a key of `detectors.METHODS`, a `Detector`,
            None for the data's default, or a pair of one of those and its options. A list of keys
            will do too.
        train: normal data of any kind, in any form that `fit` takes.
        test: more of that kind. A sample that gets no score, such as a blank row, is left out.
        labels: of the test data: `[samples]` with 1 for anomalous, or a column's name. If `train`
            has that column, it marks the known faults there. By default they come from the folders
            of recordings and frames.
        seeds: how many, from 0; or the seeds themselves.
        train_labels: known faults in `train`, as `fit` takes them.
        threshold: what each first threshold should promise.
        refine: clean `train` before each fit.
        kind: a key of `kinds.KINDS`, where it would be misjudged.
        request: how to read the data.

    Returns:
        A row for each `method` and `seed`, with `auroc` and `average_precision`; the shares of the
        normal and of the anomalous samples that pass the first threshold, `false_alarms` and
        `detected`; and `fit_seconds`, which includes any compiling.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> train, test = rng.normal(size=(2, 2000, 3))
        >>> labels = np.arange(2000) < 100
        >>> test[labels] += 9
        >>> compare({"distance": "mahalanobis"}, train, test, labels, seeds=2).iloc[:, :3]
             method  seed  auroc
        0  distance     0    1.0
        1  distance     1    1.0
    """
    chosen_seeds = _list_seeds(seeds)
    request = dataclasses.replace(request, kind=kind or request.kind)
    labels = request.label if labels is None else labels

    def read_training(method: _Method) -> Samples:
        unlabelled = dataclasses.replace(request, label=None)
        if train_labels is None and isinstance(labels, str):
            with contextlib.suppress(InputError):  # it need not have the column
                return training_samples(train, None, unlabelled, None, method, labels)
        return training_samples(train, None, unlabelled, None, method, train_labels)

    fits = {}
    readings: dict[object, Samples] = {}  # methods that would read the data alike share it
    for name, (method, options) in _list_entries(methods).items():  # refuses before any training
        entry = None if method is None else find_method(method)
        way = (imply_kind(request, entry).kind, entry is not None and entry.is_custom)
        if way not in readings:
            readings[way] = read_training(method)
        samples = readings[way]
        method = method or samples.preprocessing.traits.choose_method(options)
        check_options(method, default_options(method, samples.preprocessing.name), options)
        fits[name] = functools.partial(fit, samples, method=method, **options)

    rows = []
    with progress.bar("Comparing", len(fits) * len(chosen_seeds)) as meter:
        for name, fit_method in fits.items():
            tested = None
            for seed in chosen_seeds:
                began = time.perf_counter()
                model = fit_method(seed=seed, threshold=threshold, refine=refine)
                jax.block_until_ready(model.state)
                seconds = time.perf_counter() - began
                if tested is None:  # each method may read it in its own way
                    tested = _read_test(model, test, labels, request)
                measured = _measure(model, tested)
                rows.append({"method": name, "seed": seed, **measured, "fit_seconds": seconds})
                meter.update()
    return pd.DataFrame(rows)


def _list_seeds(seeds: int | Iterable[int]) -> list[int]:
    listed = list(seeds) if isinstance(seeds, Iterable) else list(range(seeds))
    if not listed:
        raise InputError(f"seeds must be a number above 0, or a list of seeds, not {seeds!r}")
    return listed


def _list_entries(
    methods: Mapping[str, _Entry] | Iterable[str],
) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Gives each name's method and options."""
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else list(methods)
        if not all(isinstance(name, str) for name in names):
            raise InputError('methods must be names, or a dictionary such as {"mine": detector}')
        methods = {name: name for name in names}
    if not methods:
        raise InputError("methods must have at least one entry")
    entries = {}
    for name, entry in methods.items():
        match entry:
            case (method, Mapping() as options):
                entries[name] = (method, dict(options))
            case _:
                entries[name] = (entry, {})
    return entries


def _read_test(model: Model, test: Any, labels: Any, request: Request) -> Samples:
    """The model knows its columns, so only the dialect and `join` are taken from the request."""
    request = Request(dialect=request.dialect, join=request.join)
    samples = samples_of(test, model.preprocessing, request, labels)
    if samples.labels is None:
        raise InputError(f"{samples.source}: has no labels. Give an array, or a column's name")
    if len(np.unique(samples.labels)) < 2:
        raise InputError(f"{samples.source}: the test data needs normal and anomalous samples")
    return samples


def _measure(model: Model, test: Samples) -> dict[str, float]:
    predicted = model.predict(test)
    is_scored = predicted["score"].notna().to_numpy()
    scores = predicted["score"].to_numpy(float)[is_scored]
    alarms = (predicted["decision"] == "anomaly").to_numpy()[is_scored]
    is_anomalous = np.asarray(test.labels)[is_scored] == 1
    return {
        "auroc": metrics.auroc(scores, is_anomalous),
        "average_precision": metrics.average_precision(scores, is_anomalous),
        "false_alarms": float(alarms[~is_anomalous].mean()),
        "detected": float(alarms[is_anomalous].mean()),
    }
