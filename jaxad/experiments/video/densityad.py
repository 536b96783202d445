"""The DensityAD paper's path from frames to certified alarms, on each plant and across plants."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import metrics, thresholds
from jaxad.core.errors import DataWarning, check_choice, check_choices, check_positive
from jaxad.experiments.protocol import Experiment, Result
from jaxad.experiments.video import report, strengths
from jaxad.experiments.video.days import fit_on, score_in_context
from jaxad.experiments.video.footage import SIMULATED, Footage, join_plants, load_footage
from jaxad.experiments.video.methods import METHODS, Fitted, Methods, evaluate
from jaxad.report.page import Section

_NO_CONTEXT = {"context": 0, "uses_gap": False, "uses_elapsed": False}
_SIMPLE_RULES: dict[str, Callable[..., thresholds.Thresholds]] = {
    "best F1": thresholds.best_f1,
    "best G-mean": thresholds.gmean_precision,
    "z-score": thresholds.z_score,
}


def plan(config: ConfigDict) -> Experiment:
    check_positive(seeds=config.seeds)
    check_choices("config.methods", config.methods, METHODS)
    for field in ("tested_across_plants", "trained_on_all_plants"):
        for method in config[field]:
            check_choice(f"each of config.{field}", method, METHODS)
    methods = Methods(config)
    plants = load_footage(config)
    graded = {} if config.data.path else strengths.grade_days(config)

    def test(
        name: str, footage: Footage, method: str, fitted: Fitted, seed: int
    ) -> tuple[list[Result], pd.DataFrame]:
        scores, pixel_areas = score_in_context(method, fitted, footage, "test")
        nothing = np.zeros(len(footage.video), bool)
        return list(evaluate(name, seed, footage, scores, pixel_areas, nothing)), scores

    def test_elsewhere(
        trained_on: Footage, method: str, fitted: Fitted, seed: int
    ) -> Iterator[Result]:
        for plant in plants:
            if plant is trained_on:
                continue
            name = f"{plant.name}{report.TRAINED_ON}{trained_on.name}"
            results, _ = test(name, plant.seen_by(trained_on), method, fitted, seed)
            yield from (result for result in results if report.is_headline(result.method))

    def trial(
        plant: Footage, method: str, seed: int, variant: str = "", **changes: Any
    ) -> Iterator[Result]:
        fitted = fit_on(plant, config, methods, method, seed, variant, **changes)
        results, scores = test(plant.name, plant, method, fitted, seed)
        if method == "density" and not variant and seed == config.seed:
            results[0] = report.illustrate(results[0], plant, fitted, scores)
        yield from results
        if variant:
            return
        if plant is plants[0]:
            yield from strengths.evaluate(graded, method, fitted, seed)
        if method == "density" and plant.part("calibration").any():
            yield from _compare_thresholds(config, plant, fitted, scores, seed)
        if method in config.tested_across_plants:
            yield from test_elsewhere(plant, method, fitted, seed)

    def trial_on_all(method: str, seed: int) -> Iterator[Result]:
        together = join_plants(plants)
        fitted = fit_on(together, config, methods, method, seed)
        yield from test_elsewhere(together, method, fitted, seed)

    trials = []
    for seed in range(config.seed, config.seed + config.seeds):
        for plant in plants:
            trials += [functools.partial(trial, plant, method, seed) for method in config.methods]
        for method in config.methods:
            if method in config.trained_on_all_plants and len(plants) > 1:
                trials.append(functools.partial(trial_on_all, method, seed))
        if config.without_context:
            trials.append(
                functools.partial(trial, plants[0], "density", seed, " (no context)", **_NO_CONTEXT)
            )
    return Experiment(
        "DensityAD: from thermal frames to certified alarms",
        [] if config.data.path else [SIMULATED],
        trials,
        _summarize,
    )


def _summarize(metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    is_across = metrics["dataset"].str.contains(report.TRAINED_ON)
    return [
        *report.summarize(metrics[~is_across], scores),
        *report.across_plants(metrics),
        *strengths.summarize(metrics),
    ]


def _compare_thresholds(
    config: ConfigDict, plant: Footage, fitted: Fitted, test_scores: pd.DataFrame, seed: int
) -> Iterator[Result]:
    """Thresholds from days that nothing else has used, evaluated on the test days."""
    scores, _ = score_in_context("density", fitted, plant._replace(masks=None), "calibration")
    both = pd.concat([test_scores, scores])
    table = plant.table.loc[both.index].query("label >= 0")
    calibration = table[table["part"] == "calibration"]
    test = table[table["part"] == "test"]
    if calibration["label"].nunique() < 2:
        return
    for name in ("DensityAD", "DensityAD: likelihood", "DensityAD: latent"):
        rules = _calibrate(config, both.loc[calibration.index, name].to_numpy(), calibration)
        for rule, cuts in rules.items():
            decisions = cuts.decide(both.loc[test.index, name].to_numpy())
            measured = _measure_decisions(decisions, test["label"].to_numpy())
            named = {f"{measure}/rule {rule}": value for measure, value in measured.items()}
            yield Result(plant.name, name, seed, named, {})


def _calibrate(
    config: ConfigDict, scores: np.ndarray, frames: pd.DataFrame
) -> dict[str, thresholds.Thresholds]:
    """Returns each rule's thresholds. `frames` has each score's `label` and `day`."""
    labels = frames["label"].to_numpy()
    days = frames["day"].to_numpy()
    rules = {rule: find(scores, labels) for rule, find in _SIMPLE_RULES.items()}
    # Ignoring the days is the point of one of these rows.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for risk in ("fpr", "f1"):
            xltt = functools.partial(thresholds.xltt, scores, labels, risk=risk, **config.promise)
            rules[f"xLTT for {risk}, by day"] = xltt(groups=days)
            rules[f"xLTT for {risk}, by frame"] = xltt()
    return rules


def _measure_decisions(decisions: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    is_alarm = decisions == thresholds.ANOMALY
    is_decided = decisions != thresholds.ABSTAIN
    measured = {"false alarms": is_alarm[labels == 0].mean(), "abstentions": 1 - is_decided.mean()}
    if is_decided.any():
        measured["F1 of the decided"] = metrics.f1(is_alarm[is_decided], labels[is_decided])
    return measured
