"""Detectors on thermal stills by kind of fault; with known faults; and with hidden ones."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import metrics
from jaxad.core import progress
from jaxad.core.errors import InputError, check_share
from jaxad.data.simulated.stills import FAULTS, simulate_stills
from jaxad.experiments.contenders import Contender, find_contenders, options_in
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.spread import section_with_spread
from jaxad.kinds.frames import Camera
from jaxad.model.model import Model
from jaxad.model.refining import refine
from jaxad.report.page import Section
from jaxad.thresholds.result import DEFAULT_RATE

_DEFAULT = "stills"
_RULE = "maximum less median"
_CLEAN = "healthy history"
_DIRTY = "history with hidden faults"
_ALL = "all"
_LEFT_OUT = "kinds left out"
_FALSE_ALARMS = "false alarms"
_SIMULATED = "These pictures are simulated. Give --config.data.path=FILE.npz for real ones."
# Each metric is called `MEASURE: COLUMN`.
_HEADINGS = {
    "AUROC": "AUROC by kind of fault",
    "alarms": "At each method's own threshold: false alarms, and faults caught (%)",
    "at 1%": "Faults caught at 1% false alarms on the test pictures (%)",
    "removed": "Training pictures that refining removes (%)",
}


class Pictures(NamedTuple):
    """The parts of a set. Each is `[pictures, height, width]`, or `[pictures]` names of kinds."""

    train: np.ndarray
    spare_faults: np.ndarray
    spare_kinds: np.ndarray
    test: np.ndarray
    test_kinds: np.ndarray  # empty for a healthy picture


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_share("train_share", config.train_share)
    contenders = find_contenders(config, "methods", "frames", [_RULE])
    load = functools.cache(functools.partial(_load, config))
    jobs: dict[str, Callable[..., Iterator[Result]]] = {}
    if _RULE in config.methods:
        jobs[_RULE] = _run_rule
    for name, contender in contenders.items():
        jobs[name] = functools.partial(_run_method, _on_budget(contender, config))
    for count in config.known_faults:
        jobs[f"{count} known faults"] = functools.partial(_run_with_known_faults, count)
    if config.hidden_share:
        check_share("hidden_share", config.hidden_share)
        jobs["hidden faults"] = _run_with_hidden_faults

    def run(job: Callable[..., Iterator[Result]], seed: int) -> list[Result]:
        with progress.shown(False):
            return list(job(load(), config, seed))

    trials = [trial for name, job in jobs.items() for trial in for_each_seed(seeds, name, run, job)]
    return Experiment(
        "Thermal stills", [] if config.data.path else [_SIMULATED], trials, _summarize
    )


def _load(config: ConfigDict) -> Pictures:
    if config.data.path:
        healthy, faults, kinds = _read(Path(config.data.path).expanduser())
    else:
        settings = config.simulated
        kinds = np.resize(FAULTS, settings.faulty)
        names = [""] * settings.healthy + kinds.tolist()
        drawn = simulate_stills(config.seed, names, settings.shape, settings.wander)
        healthy, faults = np.split(drawn, [settings.healthy])
    train, healthy_test = np.split(healthy, [round(config.train_share * len(healthy))])
    half = len(faults) // 2
    test = np.concatenate([healthy_test, faults[half:]])
    test_kinds = np.append(np.full(len(healthy_test), ""), kinds[half:])
    return Pictures(train, faults[:half], kinds[:half], test, test_kinds)


def _read(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        with np.load(path) as arrays:
            return arrays["normal"].astype("f4"), arrays["anomaly"].astype("f4"), arrays["kind"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is no npz with normal, anomaly and kind ({error})") from error


def _on_budget(contender: Contender, config: ConfigDict) -> Contender:
    """Pretraining counts towards the epochs. Options that the user gave stay."""
    defaults = contender.method.defaults()
    budget = config.budget.to_dict()
    if not budget.keys() <= defaults.keys():
        return contender
    if "pretraining_epochs" in defaults:
        budget |= {"pretraining_epochs": 1, "epochs": max(1, budget["epochs"] - 1)}
    return dataclasses.replace(contender, options=budget | contender.options)


def _fit(
    name: str, pictures: np.ndarray, config: ConfigDict, seed: int, **arguments: object
) -> Model:
    contender = Contender(name, "frames", options_in(config, name))
    return contender.fit_model(pictures, seed, **arguments)


def _run_rule(pictures: Pictures, config: ConfigDict, seed: int) -> Iterator[Result]:
    def score(some: np.ndarray) -> np.ndarray:
        return some.max((1, 2)) - np.median(some, (1, 2))

    threshold = float(np.quantile(score(pictures.train), 1 - DEFAULT_RATE))
    yield _measure(_CLEAN, _RULE, seed, score(pictures.test), threshold, pictures, config)


def _run_method(
    contender: Contender, pictures: Pictures, config: ConfigDict, seed: int
) -> Iterator[Result]:
    model = contender.fit_model(pictures.train, seed)
    yield _test(_CLEAN, contender.name, seed, model, pictures, config)._replace(model=model)


def _run_with_known_faults(
    count: int, pictures: Pictures, config: ConfigDict, seed: int
) -> Iterator[Result]:
    is_known_kind = np.isin(pictures.spare_kinds, config.design_kinds)
    spare = pictures.spare_faults[is_known_kind] if is_known_kind.any() else pictures.spare_faults
    train = np.concatenate([pictures.train, _draw(spare, count, seed)])
    labels = np.arange(len(train)) >= len(pictures.train)
    model = _fit("cgae", train, config, seed, labels=labels)
    yield _test(_CLEAN, f"cgae, {count} known faults", seed, model, pictures, config)


def _run_with_hidden_faults(pictures: Pictures, config: ConfigDict, seed: int) -> Iterator[Result]:
    """Faults take the places of healthy pictures, at random."""
    count = round(config.hidden_share * len(pictures.train))
    is_fault = np.random.default_rng(seed).permutation(len(pictures.train)) < count
    dirty = pictures.train.copy()
    dirty[is_fault] = _draw(pictures.spare_faults, count, seed)

    model = _fit(_DEFAULT, dirty, config, seed)
    yield _test(_DIRTY, _DEFAULT, seed, model, pictures, config)
    for dataset, train, is_hidden, published in [
        (_DIRTY, dirty, is_fault, False),
        (_DIRTY, dirty, is_fault, True),
        (_CLEAN, pictures.train, np.zeros_like(is_fault), False),
    ]:
        keep = refine(train, seed=seed, published=published, kind=Camera.name).refinement.keep
        if published:
            model = _fit(_DEFAULT, train[keep], config, seed)
        else:
            model = _fit(_DEFAULT, train, config, seed, refine=True)
        method = f"{_DEFAULT}, after USDR as published" if published else f"{_DEFAULT}, refined"
        result = _test(dataset, method, seed, model, pictures, config)
        result.metrics["removed: healthy"] = 100 * (~keep[~is_hidden]).mean()
        if is_hidden.any():
            result.metrics["removed: faults"] = 100 * (~keep[is_hidden]).mean()
        yield result


def _draw(faults: np.ndarray, count: int, seed: int) -> np.ndarray:
    if count > len(faults):
        raise InputError(f"{count} faults are needed for training, but {len(faults)} are to spare")
    return np.random.default_rng(seed).permutation(faults)[:count]


def _test(
    dataset: str, method: str, seed: int, model: Model, pictures: Pictures, config: ConfigDict
) -> Result:
    """The pictures are scored in a random order, since a method with a memory would see a sort."""
    order = np.random.default_rng(seed).permutation(len(pictures.test))
    scores = model.score_all(pictures.test[order])[np.argsort(order)]
    return _measure(dataset, method, seed, scores, model.thresholds.upper, pictures, config)


def _measure(
    dataset: str,
    method: str,
    seed: int,
    scores: np.ndarray,
    threshold: float,
    pictures: Pictures,
    config: ConfigDict,
) -> Result:
    kinds = pictures.test_kinds
    is_fault = kinds != ""
    groups = {_ALL: is_fault}
    is_left_out = is_fault & ~np.isin(kinds, config.design_kinds)
    if 0 < is_left_out.sum() < is_fault.sum():
        groups[_LEFT_OUT] = is_left_out
    groups |= {kind: kinds == kind for kind in np.unique(kinds[is_fault])}

    fixed_threshold = np.quantile(scores[~is_fault], 1 - DEFAULT_RATE)
    measured = {f"alarms: {_FALSE_ALARMS}": 100 * (scores[~is_fault] > threshold).mean()}
    for name, is_member in groups.items():
        is_compared = is_member | ~is_fault
        measured[f"AUROC: {name}"] = 100 * metrics.auroc(scores[is_compared], is_fault[is_compared])
        measured[f"alarms: {name}"] = 100 * (scores[is_member] > threshold).mean()
        measured[f"at 1%: {name}"] = 100 * (scores[is_member] > fixed_threshold).mean()
    columns = {"id": np.arange(len(scores)), "label": is_fault.astype(int), "score": scores}
    return Result(dataset, method, seed, measured, columns)


def _summarize(measured: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    def tabulate(rows: pd.DataFrame) -> pd.DataFrame:
        table = rows.pivot_table("value", ["dataset", "method"], "metric", sort=False)
        return table.rename_axis(columns=None)

    sections = []
    for measure, heading in _HEADINGS.items():
        rows = measured[measured["metric"].str.startswith(f"{measure}: ")]
        rows = rows.assign(metric=rows["metric"].str.removeprefix(f"{measure}: "))
        if len(rows):
            sections.append(section_with_spread(heading, rows, tabulate, digits=1))
    return sections
