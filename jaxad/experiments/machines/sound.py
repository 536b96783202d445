"""The default for sound beside simple methods, with DCASE's AUROC and partial AUROC."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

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

DEFAULT = "clip"
BLENDED = "clip with qae"
_TOGETHER = "clip, one model for all units"
_APART = "telling the units apart"
_POOLINGS: dict[str, Callable[..., Any]] = {"band means": np.mean, "band maxima": np.max}
_PARTIAL_RATE = 0.1  # of false alarms, up to which DCASE takes its partial AUROC
_HEADINGS = {
    "auroc": "AUROC",
    "partial_auroc": "Partial AUROC, below 10% false alarms",
    "faults_found": "Faults found at the first threshold",
    "false_alarms": "False alarms at the first threshold",
}
_SIMULATED = "These machines are simulated. Give --config.data.path=FOLDER for real ones."


class _Verdict(NamedTuple):
    """The `[clips]` scores of a split's test clips, and the first threshold, or NaN for none."""

    scores: np.ndarray
    threshold: float = np.nan


_Judge = Callable[..., _Verdict]
"""From a unit's training and test clips, and perhaps the other units' training clips."""


def plan(config: ConfigDict) -> Experiment:
    check_choices("config.methods", config.methods, [*_POOLINGS, "qae", DEFAULT, _TOGETHER, _APART])
    trials = [
        functools.partial(_run_trial, name, loaders, config)
        for name, loaders in find_machines(config).items()
    ]
    return Experiment("Sound", [] if config.data.path else [_SIMULATED], trials, _summarize)


def _run_trial(
    name: str, loaders: list[Callable[[], Machine]], config: ConfigDict
) -> Iterator[Result]:
    machines = [load() for load in loaders]
    # By method, a verdict for each split of each unit.
    verdicts = {
        method: _judge_units(machines, judge) for method, judge in _make_judges(config).items()
    }
    if DEFAULT in verdicts and "qae" in verdicts:
        verdicts[BLENDED] = [
            list(map(_blend, by_default, by_qae))
            for by_default, by_qae in zip(verdicts[DEFAULT], verdicts["qae"], strict=True)
        ]
    joint_judges = {_TOGETHER: _judge_together, _APART: _judge_apart}
    for method in config.methods:
        if method in joint_judges and len(machines) > 1:
            verdicts[method] = _judge_units(machines, joint_judges[method], with_others=True)
    jax.clear_caches()  # the next type of machine has other shapes, and so other programs
    for method, by_unit in verdicts.items():
        for machine, by_split in zip(machines, by_unit, strict=True):
            yield _make_result(name, machine, method, config.seed, by_split)


def _make_judges(config: ConfigDict) -> dict[str, _Judge]:
    """Returns the methods that need no other unit."""
    judges: dict[str, _Judge] = {
        method: functools.partial(_judge_simply, _POOLINGS[method])
        for method in config.methods
        if method in _POOLINGS
    }
    ours = functools.partial(_judge_by_model, seed=config.seed)
    for method in ("qae", DEFAULT):
        if method in config.methods:
            judges[method] = functools.partial(ours, method=method)
    for candidate, options in config.candidates.to_dict().items():
        judges[f"{DEFAULT}: {candidate}"] = functools.partial(ours, **options)
    if DEFAULT in judges:  # a rate that is asked for is kept to, however few the clips
        judges[f"{DEFAULT}, aiming at 1%"] = functools.partial(ours, threshold=FirstThreshold(0.01))
    return judges


def _judge_units(
    machines: list[Machine], judge: _Judge, with_others: bool = False
) -> list[list[_Verdict]]:
    """Returns a verdict for each split of each unit."""
    verdicts = []
    for machine in machines:
        clips = machine.unit.data
        others = [other for other in machines if with_others and other is not machine]
        others_clips = [other.unit.data[other.splits[0].train] for other in others]
        with progress.shown(False):
            verdicts.append(
                [judge(clips[train], clips[test], *others_clips) for train, test in machine.splits]
            )
    return verdicts


def _blend(first: _Verdict, second: _Verdict) -> _Verdict:
    return _Verdict(first.scores / first.threshold + second.scores / second.threshold)


def _judge_simply(pool: Callable[..., np.ndarray], train: Clips, test: Clips) -> _Verdict:
    def pool_over_time(clips: Clips) -> np.ndarray:
        return np.array([pool(frames, 0) for frames in clips.spectrograms()], float)

    return _Verdict(LedoitWolf().fit(pool_over_time(train)).mahalanobis(pool_over_time(test)))


def _judge_by_model(train: Clips, test: Clips, **options: Any) -> _Verdict:
    model = fit(train, **options)
    return _Verdict(model.score_all(test), model.thresholds.upper)


def _judge_together(train: Clips, test: Clips, *others: Clips) -> _Verdict:
    spectrograms = [frames for clips in (train, *others) for frames in clips.spectrograms()]
    return _judge_by_model(Clips.of(spectrograms), test)


def _judge_apart(train: Clips, test: Clips, *others: Clips) -> _Verdict:
    """Scores by a linear classifier how much more a clip is like another unit than its own."""
    means = [clips.band_means() for clips in (train, *others)]
    units = np.repeat(np.arange(len(means)), list(map(len, means)))
    classifier = LinearDiscriminantAnalysis("lsqr", "auto").fit(np.vstack(means), units)
    logits = classifier.decision_function(test.band_means())
    if logits.ndim == 1:  # of two units, it is that difference already
        return _Verdict(logits)
    return _Verdict(logits[:, 1:].max(1) - logits[:, 0])


def _make_result(
    name: str, machine: Machine, method: str, seed: int, verdicts: list[_Verdict]
) -> Result:
    """A fault is scored once in each split, and the splits' scores are pooled."""
    unit = machine.unit
    assert unit.labels is not None
    tested = np.concatenate([split.test for split in machine.splits])
    labels = unit.labels[tested]
    scores = np.concatenate([verdict.scores for verdict in verdicts])
    shares = {
        "auroc": roc_auc_score(labels, scores),
        "partial_auroc": roc_auc_score(labels, scores, max_fpr=_PARTIAL_RATE),
    }
    if not np.isnan(verdicts[0].threshold):
        alarms = np.concatenate([verdict.scores > verdict.threshold for verdict in verdicts])
        shares["faults_found"] = alarms[labels == 1].mean()
        shares["false_alarms"] = alarms[labels == 0].mean()
    percentages = {metric: 100 * share for metric, share in shares.items()}
    samples = {"id": unit.ids[tested], "label": labels, "score": scores}
    number = unit.name.rpartition("/")[2]
    return Result(f"{name}/{number}", method, seed, percentages, samples)


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    by_type = measured.assign(dataset=measured["dataset"].str.rpartition("/")[0])
    shown, choices = choice_sections(by_type, DEFAULT, lambda rows: by_set(rows, "auroc"), "AUROC.")
    tables = [
        Section(heading, table=with_mean(by_set(shown, metric)), digits=1)
        for metric, heading in _HEADINGS.items()
        if (shown["metric"] == metric).any()
    ]
    units = Section("AUROC of each unit", table=by_set(measured, "auroc"), digits=1, folded=True)
    return [*tables, *choices, units]
