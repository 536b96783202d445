"""The USDR paper's second experiment: following an engine's slow wear, with no labels."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import usdr
from jaxad.core.errors import InputError, check_positive, some_of
from jaxad.core.subsets import Subsets
from jaxad.data.datasets.turbofan import Engine, read_cmapss, rescale, simulate_engine
from jaxad.data.formats.files import find_files
from jaxad.experiments.contenders import Contender
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.spread import spread_over_seeds
from jaxad.experiments.usdr.methods import (
    MODELS,
    VARIANTS,
    Scored,
    by_model,
    compare,
    find_models,
    fit_alone,
    title_of,
)
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_UNITS_PLOTTED = 3  # as many as the paper has

# Table 2 of Ulmer et al. (2024): N-CMAPSS DS02, over ten repetitions.
_PAPER = pd.DataFrame(
    [
        (0.34, 0.06, 0.07, 0.03, 0.29, 0.15, 0.13, 0.07),
        (0.38, 0.04, 0.04, 0.02, 0.32, 0.10, 0.10, 0.05),
        (0.33, 0.04, 0.05, 0.03, 0.31, 0.12, 0.11, 0.08),
    ],
    index=[f"N-CMAPSS/unit_{unit}" for unit in (2, 5, 10)],
    columns=[f"{model}_{variant}" for model in MODELS for variant in VARIANTS],
)


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_positive(every=config.data.every, clean_cycles=config.clean_cycles)
    models = find_models(config, "table")
    loaders, notices = _find_engines(config)
    load = functools.lru_cache(maxsize=1)(lambda name: loaders[name]())

    def run(name: str, seed: int) -> Iterator[Result]:
        cycles, wear = load(name)
        for model in models.values():
            for variant, scores, trained in _score(config, model, cycles, seed):
                index = rescale(scores)
                error = {"rmse": float(np.sqrt(np.mean((index - wear) ** 2)))}
                samples = {"id": np.arange(1, len(wear) + 1), "score": index, "health_index": wear}
                yield Result(name, f"{model.name}_{variant}", seed, error, samples, model=trained)

    trials = [trial for name in loaders for trial in for_each_seed(seeds, name, run, name)]
    summarize = functools.partial(_summarize, list(models))
    return Experiment("USDR: following an engine's wear", notices, trials, summarize)


def _score(config: ConfigDict, model: Contender, cycles: Any, seed: int) -> Iterator[Scored]:
    key = jax.random.key(seed)
    subsets = usdr.circular_subsets(len(cycles), **config.usdr)
    yield from compare(key, model, cycles, subsets, normal=None)
    early = Subsets.from_masks([np.arange(len(cycles)) < config.clean_cycles])
    yield fit_alone("clean", key, model, cycles, early)


def _find_engines(config: ConfigDict) -> tuple[dict[str, Callable[[], Engine]], list[str]]:
    """Returns a loader for each engine by name, and the notices on their source."""
    units = tuple(config.data.units)
    loaders: dict[str, Callable[[], Engine]] = {}
    if not config.data.path:
        for unit in units:
            load = functools.partial(simulate_engine, unit, **config.simulated)
            loaders[f"simulated/unit_{unit}"] = load
        return loaders, ["The engines are simulated. For NASA's, give --config.data.path=FILE."]
    path = _find_file(Path(config.data.path).expanduser())
    if path.suffix.lower() == ".txt":
        engines = read_cmapss(path, units)
        for unit in engines:
            loaders[f"C-MAPSS/unit_{unit}"] = functools.partial(engines.__getitem__, unit)
        return loaders, ["C-MAPSS has no health index, so the share of life used stands in for it."]

    from jaxad.data.datasets.ncmapss import load_engine  # tensorflow-datasets is slow to import

    for unit in units:
        loaders[f"N-CMAPSS/unit_{unit}"] = functools.partial(
            load_engine, path, unit, config.data.every
        )
    return loaders, []


def _find_file(root: Path) -> Path:
    files = [
        file
        for file in find_files(root, (".h5", ".txt"))
        if root.is_file() or file.name.endswith(".h5") or file.name.startswith("train")
    ]
    if len(files) != 1:
        names = some_of(file.name for file in files) or "none"
        raise InputError(
            f"{root}: give one N-CMAPSS .h5 or C-MAPSS train_*.txt file; found {names}"
        )
    return files[0].path


def _summarize(models: list[str], metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    def tabulate(rows: pd.DataFrame) -> pd.DataFrame:
        errors = rows.pivot_table("value", "dataset", "method", sort=False)
        errors.loc["mean"] = errors.mean()
        return by_model(errors, models)

    table = tabulate(metrics)
    if any(model in MODELS for model in models):
        paper = _PAPER.rename(index=lambda name: f"{name}, paper").rename_axis("dataset")
        table = pd.concat([table, by_model(paper, models)])
    text = "Scores are rescaled to run from 0 to 1. Clean training uses the first cycles alone."
    spread = spread_over_seeds(metrics, tabulate)
    units = list(scores.groupby("dataset", sort=False))[:_UNITS_PLOTTED]
    return [
        Section("RMSE against the health index", text, table, spread=spread),
        Section("Scores over each life", pictures=[_plot(models, *unit) for unit in units]),
    ]


def _plot(models: list[str], unit: str, scores: pd.DataFrame) -> Picture:
    by_method = dict(list(scores.groupby("method")))
    with plots.canvas(len(models), len(VARIANTS), row_height=2.0) as canvas:
        for model, row in zip(models, canvas.axes, strict=True):
            for (variant, title), axes in zip(VARIANTS.items(), row, strict=True):
                rows = by_method[f"{model}_{variant}"]
                plots.scores_over_time(axes, rows["score"].to_numpy(), None)
                axes.plot(rows["health_index"].to_numpy(), color=plots.ANOMALOUS)
                axes.set(title=f"{title_of(model)}, {title}", xlabel="cycle")
        return canvas.picture(f"{unit}, first seed. The line is the health index.")
