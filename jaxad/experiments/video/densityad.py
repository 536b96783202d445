"""The DensityAD paper's path from frames to certified alarms, on each plant and across plants."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import check_choice
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.video import alarms, report, strengths
from jaxad.experiments.video.ablations import UNCHANGED, Ablations, Variant
from jaxad.experiments.video.days import fit_on, score_in_context
from jaxad.experiments.video.footage import SIMULATED, Footage, join_plants, load_footage
from jaxad.experiments.video.methods import METHODS, Fitted, Methods, evaluate
from jaxad.report.page import Section

_NO_CONTEXT = Variant("no context", {"context": 0, "uses_gap": False, "uses_elapsed": False})


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    methods = Methods(config)
    for field in ("tested_across_plants", "trained_on_all_plants"):
        for method in config[field]:
            check_choice(
                f"each of config.{field}", method, dict.fromkeys([*METHODS, *config.methods])
            )
    alarms.check_settings(config)
    ablations = Ablations.of(config, "density")
    plants = load_footage(config, config.tests_last)
    graded = {} if config.data.path else strengths.grade_days(config, config.tests_last)

    def test(
        name: str, footage: Footage, method: str, fitted: Fitted, seed: int
    ) -> tuple[list[Result], pd.DataFrame]:
        scores, pixel_areas = score_in_context(method, fitted, footage, "test")
        nothing = np.zeros(len(footage.video), bool)
        results = evaluate(name, seed, footage, scores, pixel_areas, nothing, fitted.models)
        return list(results), scores

    def test_elsewhere(
        trained_on: Footage, method: str, fitted: Fitted, seed: int
    ) -> Iterator[Result]:
        for plant in plants:
            if plant is trained_on:
                continue
            name = f"{plant.name}{report.TRAINED_ON}{trained_on.name}"
            results, _ = test(name, plant.seen_by(trained_on), method, fitted, seed)
            yield from (result for result in results if report.is_headline(result.method))
            fitted = fitted._replace(models={})  # once kept is enough

    def trial(plant: Footage, method: str, variant: Variant, seed: int) -> Iterator[Result]:
        fitted = fit_on(plant, config, methods, method, seed, variant.name, **variant.changes)
        results, scores = test(plant.name, plant, method, fitted, seed)
        if method == "density" and not variant.name and seed == config.seed:
            results[0] = report.illustrate(results[0], plant, fitted, scores)
        yield from results
        if variant.name:
            return
        if plant is plants[0]:
            yield from strengths.evaluate(graded, method, fitted, seed)
        if method == "density" and plant.part("calibration").any():
            yield from alarms.evaluate(config, plant, fitted, scores, seed)
        if method in config.tested_across_plants:
            yield from test_elsewhere(plant, method, fitted._replace(models={}), seed)

    def trial_on_all(method: str, seed: int) -> Iterator[Result]:
        together = join_plants(plants)
        fitted = fit_on(together, config, methods, method, seed)
        yield from test_elsewhere(together, method, fitted, seed)

    trials = []
    for plant in plants:
        jobs = [(method, UNCHANGED) for method in config.methods]
        jobs += [("density", variant) for variant in ablations.list_variants()]
        if config.without_context and plant is plants[0]:
            jobs.append(("density", _NO_CONTEXT))
        named = {f"{method}/{variant.name}": (method, variant) for method, variant in jobs}
        for name, job in named.items():
            trials += for_each_seed(seeds, f"{plant.name}/{name}", trial, plant, *job)
    for method in dict.fromkeys(config.methods):
        if method in config.trained_on_all_plants and len(plants) > 1:
            trials += for_each_seed(seeds, f"{method} on all plants", trial_on_all, method)
    return Experiment(
        "DensityAD: from thermal frames to certified alarms",
        [] if config.data.path else [SIMULATED],
        trials,
        functools.partial(_summarize, config, ablations),
    )


def _summarize(
    config: ConfigDict, ablations: Ablations, metrics: pd.DataFrame, _: pd.DataFrame
) -> list[Section]:
    own = metrics[~metrics["dataset"].str.contains(report.TRAINED_ON)]
    return [
        *ablations.summarize(own),
        *report.summarize(ablations.without_variants(own)),
        *alarms.summarize(config, own),
        *report.across_plants(metrics),
        *strengths.summarize(metrics),
    ]
