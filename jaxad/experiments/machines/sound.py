"""The default for sound beside simple methods, with DCASE's AUROC and partial AUROC."""

import collections
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict
from sklearn.covariance import LedoitWolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from jaxad.core import progress
from jaxad.core.errors import InputError
from jaxad.experiments.choosing import by_set, choice_sections, set_section
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.machines.sound_units import Machine, find_machines
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.spread import section_with_spread
from jaxad.features import Clips
from jaxad.model.fitting import fit
from jaxad.model.model import Model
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
    model: Model | None = None


_Judge = Callable[..., _Verdict]
"""From a unit's training and test clips, and perhaps the other units' training clips."""


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    if not config.methods:
        raise InputError(f"config.methods must name at least one method, such as {DEFAULT}")
    contenders = find_contenders(config, "methods", "sound", [*_POOLINGS, _TOGETHER, _APART])
    trials = [
        trial
        for name, loaders in find_machines(config).items()
        for trial in for_each_seed(seeds, name, _run_trial, name, loaders, config, contenders)
    ]
    return Experiment("Sound", [] if config.data.path else [_SIMULATED], trials, _summarize)


def _run_trial(
    name: str,
    loaders: list[Callable[[], Machine]],
    config: ConfigDict,
    contenders: dict[str, Contender],
    seed: int,
) -> Iterator[Result]:
    machines = [load() for load in loaders]
    verdicts = collections.defaultdict(list)  # by method, one for each split of each unit
    for method, judge in _make_judges(config, contenders, seed).items():
        for machine in machines:
            by_split = _judge_unit(machine, judge)
            result = _make_result(name, machine, method, seed, by_split)
            yield result._replace(model=by_split[0].model) if method in contenders else result
            verdicts[method].append([verdict._replace(model=None) for verdict in by_split])
    if DEFAULT in verdicts and "qae" in verdicts:
        for machine, *both in zip(machines, verdicts[DEFAULT], verdicts["qae"], strict=True):
            yield _make_result(name, machine, BLENDED, seed, list(map(_blend, *both)))
    joint_judges: dict[str, _Judge] = {
        _TOGETHER: functools.partial(_judge_together, seed=seed),
        _APART: _judge_apart,
    }
    for method in config.methods:
        if method in joint_judges and len(machines) > 1:
            for machine in machines:
                others = [other for other in machines if other is not machine]
                by_split = _judge_unit(machine, joint_judges[method], others)
                yield _make_result(name, machine, method, seed, by_split)
    jax.clear_caches()  # the next type of machine has other shapes, and so other programs


def _make_judges(
    config: ConfigDict, contenders: dict[str, Contender], seed: int
) -> dict[str, _Judge]:
    """Returns the methods that need no other unit."""
    judges: dict[str, _Judge] = {
        method: functools.partial(_judge_simply, _POOLINGS[method])
        for method in config.methods
        if method in _POOLINGS
    }
    ours = functools.partial(_judge_by_model, seed=seed)
    for method, contender in contenders.items():
        judges[method] = functools.partial(ours, method=method, **contender.options)
    for candidate, options in config.candidates.to_dict().items():
        judges[f"{DEFAULT}: {candidate}"] = functools.partial(ours, **options)
    if DEFAULT in judges:  # a rate that is asked for is kept to, however few the clips
        aiming = functools.partial(judges[DEFAULT], threshold=FirstThreshold(0.01))
        judges[f"{DEFAULT}, aiming at 1%"] = aiming
    return judges


def _judge_unit(machine: Machine, judge: _Judge, others: Sequence[Machine] = ()) -> list[_Verdict]:
    """Returns a verdict for each split."""
    clips = machine.unit.data
    others_clips = [other.unit.data[other.splits[0].train] for other in others]
    with progress.shown(False):
        return [judge(clips[train], clips[test], *others_clips) for train, test in machine.splits]


def _blend(first: _Verdict, second: _Verdict) -> _Verdict:
    return _Verdict(first.scores / first.threshold + second.scores / second.threshold)


def _judge_simply(pool: Callable[..., np.ndarray], train: Clips, test: Clips) -> _Verdict:
    def pool_over_time(clips: Clips) -> np.ndarray:
        return np.array([pool(frames, 0) for frames in clips.spectrograms()], float)

    return _Verdict(LedoitWolf().fit(pool_over_time(train)).mahalanobis(pool_over_time(test)))


def _judge_by_model(train: Clips, test: Clips, **options: Any) -> _Verdict:
    model = fit(train, **options)
    return _Verdict(model.score_all(test), model.thresholds.upper, model)


def _judge_together(train: Clips, test: Clips, *others: Clips, seed: int) -> _Verdict:
    spectrograms = [frames for clips in (train, *others) for frames in clips.spectrograms()]
    return _judge_by_model(Clips.of(spectrograms), test, seed=seed)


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


def _tabulate_auroc(measured: pd.DataFrame) -> pd.DataFrame:
    return by_set(measured, "auroc")


def _summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    by_type = measured.assign(dataset=measured["dataset"].str.rpartition("/")[0])
    shown, choices = choice_sections(by_type, DEFAULT, _tabulate_auroc, "AUROC.")
    tables = [
        set_section(heading, shown, metric, digits=1)
        for metric, heading in _HEADINGS.items()
        if (shown["metric"] == metric).any()
    ]
    units = section_with_spread(
        "AUROC of each unit", measured, _tabulate_auroc, digits=1, folded=True
    )
    return [*tables, *choices, units]
