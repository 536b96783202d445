"""The ForecastAD paper's experiment: two ways to train, three ways to test, and its ablations."""

import functools
from collections.abc import Iterator

import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import check_choices
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.video import report
from jaxad.experiments.video.ablations import UNCHANGED, Ablations, Variant
from jaxad.experiments.video.days import fit_on, score_in_context
from jaxad.experiments.video.footage import SIMULATED, Footage, load_footage
from jaxad.experiments.video.methods import Methods, evaluate
from jaxad.report.page import Section

_TRAINING_SETUPS = ("all", "middle")


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_choices("config.training_setups", config.training_setups, _TRAINING_SETUPS)
    methods = Methods(config)
    ablations = Ablations.of(config, "forecast")
    cameras = load_footage(config)

    def trial(
        footage: Footage, setup: str, method: str, variant: Variant, seed: int
    ) -> Iterator[Result]:
        table = footage.table
        name = f"{footage.name}{report.TRAINED_ON}{setup}"
        in_setup = ((table["phase"] == setup) | (setup == "all")).to_numpy()
        fitted = fit_on(
            footage, config, methods, method, seed, variant.name, in_setup, **variant.changes
        )
        scores, pixel_areas = score_in_context(method, fitted, footage, "validation", "test")
        if method == "simple" and table["hour"].notna().all():
            scores["time of day"] = table["hour"]
        is_for_thresholds = footage.part("validation") & in_setup
        results = list(
            evaluate(name, seed, footage, scores, pixel_areas, is_for_thresholds, fitted.models)
        )
        is_first = seed == config.seed and setup == config.training_setups[0] and not variant.name
        if is_first and results:
            results[0] = report.illustrate(results[0], footage, fitted, scores)
        yield from results

    trials = []
    for footage in cameras:
        setups = config.training_setups if footage.table["phase"].nunique() > 1 else ["all"]
        jobs = [(setup, method, UNCHANGED) for setup in setups for method in config.methods]
        jobs += [("all", "forecast", variant) for variant in ablations.list_variants()]
        named = {
            f"{setup}/{method}/{variant.name}": (setup, method, variant)
            for setup, method, variant in jobs
        }
        for name, job in named.items():
            trials += for_each_seed(seeds, f"{footage.name}/{name}", trial, footage, *job)
    return Experiment(
        "ForecastAD: faults in thermal video",
        [] if config.data.path else [SIMULATED],
        trials,
        functools.partial(_summarize, ablations),
    )


def _summarize(ablations: Ablations, metrics: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    on_all = metrics[metrics["dataset"].str.endswith(f"{report.TRAINED_ON}all")]
    return [*ablations.summarize(on_all), *report.summarize(ablations.without_variants(metrics))]
