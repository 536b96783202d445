"""The default for sound beside simple methods, with DCASE's AUROC and partial AUROC."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict
from sklearn.covariance import LedoitWolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from jaxad.core import progress
from jaxad.core.errors import check_choices
from jaxad.experiments.choosing import by_set, choice_sections, with_mean
from jaxad.experiments.machines.sound_units import Machine, find_machines
from jaxad.experiments.protocol import Experiment, Result
from jaxad.features import Clips
from jaxad.model.fitting import fit
from jaxad.report.page import Section
from jaxad.thresholds.first import FirstThreshold

DEFAULT, BLENDED = "clip", "clip with qae"
_POOLINGS: dict[str, Callable[..., Any]] = {"band means": np.mean, "band maxima": np.max}
_TOGETHER, _APART = "clip, one model for all units", "telling the units apart"
_HEADINGS = {
    "auroc": "AUROC",
    "partial_auroc": "Partial AUROC, below 10% false alarms",
    "faults_found": "Faults found at the first threshold",
    "false_alarms": "False alarms at the first threshold",
}
_SIMULATED = "These machines are simulated. Give --config.data.path=FOLDER for real ones."

Judged = tuple[np.ndarray, float]
"""Some test clips' scores, and the first threshold."""


def plan(config: ConfigDict) -> Experiment:
    check_choices("config.methods", config.methods, [*_POOLINGS, "qae", DEFAULT, _TOGETHER, _APART])
    trials = [
        functools.partial(_trial, name, loaders, config)
        for name, loaders in find_machines(config).items()
    ]
    return Experiment("Sound", [] if config.data.path else [_SIMULATED], trials, _summarize)


def _trial(name: str, loaders: list[Callable[[], Machine]], config: ConfigDict) -> Iterator[Result]:
    machines = [load() for load in loaders]
    options: dict[str, Any] = {
        method: {"method": method} for method in ("qae", DEFAULT) if method in config.methods
    }
    options |= {
        f"{DEFAULT}: {candidate}": own for candidate, own in config.candidates.to_dict().items()
    }
    if DEFAULT in options:  # a rate that is asked for is kept to, however few the clips
        options[f"{DEFAULT}, aiming at 1%"] = {"threshold": FirstThreshold(0.01)}
    judges: dict[str, Callable[..., Judged]] = {
        method: functools.partial(_simple, _POOLINGS[method])
        for method in config.methods
        if method in _POOLINGS
    }
    judges |= {m: functools.partial(_ours, seed=config.seed, **own) for m, own in options.items()}
    found = {method: _judged(machines, judge) for method, judge in judges.items()}
    if {DEFAULT, "qae"} <= found.keys():
        found[BLENDED] = [
            [(a / s + b / t, np.nan) for (a, s), (b, t) in zip(*both, strict=True)]
            for both in zip(found[DEFAULT], found["qae"], strict=True)
        ]
    if len(machines) > 1:
        shared = {_TOGETHER: _together, _APART: _apart}
        for method in (method for method in config.methods if method in shared):
            found[method] = _judged(machines, shared[method], with_others=True)
    jax.clear_caches()
    for method, units in found.items():
        for machine, judged in zip(machines, units, strict=True):
            yield _result(name, machine, method, config.seed, judged)


def _judged(
    machines: list[Machine], judge: Callable[..., Judged], with_others: bool = False
) -> list[list[Judged]]:
    """For each unit, what is found in each of its splits."""
    found = []
    for machine in machines:
        clips = machine.unit.data
        others = [own.unit.data[own.splits[0].train] for own in machines if own is not machine]
        more = others if with_others else []
        with progress.shown(False):
            found.append(
                [judge(clips[train], clips[test], *more) for train, test in machine.splits]
            )
    return found


def _simple(pool: Callable[..., np.ndarray], train: Clips, test: Clips) -> Judged:
    known, new = ([pool(frames, 0) for frames in own.spectrograms()] for own in (train, test))
    return LedoitWolf().fit(np.array(known, float)).mahalanobis(np.array(new, float)), np.nan


def _ours(train: Clips, test: Clips, **options: Any) -> Judged:
    model = fit(train, **options)
    return model.score_all(test), model.thresholds.upper


def _together(train: Clips, test: Clips, *others: Clips) -> Judged:
    return _ours(Clips.of([one for own in (train, *others) for one in own.spectrograms()]), test)


def _apart(train: Clips, test: Clips, *others: Clips) -> Judged:
    """How much more a clip is like another unit than like its own, by a linear classifier."""
    means = [own.band_means() for own in (train, *others)]
    units = np.repeat(np.arange(len(means)), list(map(len, means)))
    classifier = LinearDiscriminantAnalysis("lsqr", "auto").fit(np.vstack(means), units)
    logits = classifier.decision_function(test.band_means())
    return logits if logits.ndim == 1 else logits[:, 1:].max(1) - logits[:, 0], np.nan


def _result(name: str, machine: Machine, method: str, seed: int, judged: list[Judged]) -> Result:
    """A fault is scored once in each split, and the splits' scores are pooled."""
    unit, tested = machine.unit, np.concatenate([split.test for split in machine.splits])
    assert unit.labels is not None
    labels, scores = unit.labels[tested], np.concatenate([own for own, _ in judged])
    metrics = {
        "auroc": roc_auc_score(labels, scores),
        "partial_auroc": roc_auc_score(labels, scores, max_fpr=0.1),
    }
    if not np.isnan(judged[0][1]):
        alarms = np.concatenate([own > threshold for own, threshold in judged])
        metrics["faults_found"] = alarms[labels == 1].mean()
        metrics["false_alarms"] = alarms[labels == 0].mean()
    samples = {"id": unit.ids[tested], "label": labels, "score": scores}
    number = unit.name.rpartition("/")[2]
    return Result(
        f"{name}/{number}", method, seed, {k: 100 * v for k, v in metrics.items()}, samples
    )


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    by_type = measured.assign(dataset=measured["dataset"].str.rpartition("/")[0])
    shown, choices = choice_sections(by_type, DEFAULT, lambda own: by_set(own, "auroc"), "AUROC.")
    tables = [
        Section(heading, table=with_mean(by_set(shown, metric)), digits=1)
        for metric, heading in _HEADINGS.items()
        if (shown["metric"] == metric).any()
    ]
    each = Section("AUROC of each unit", table=by_set(measured, "auroc"), digits=1, folded=True)
    return [*tables, *choices, each]
