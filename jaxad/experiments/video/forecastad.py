"""The ForecastAD paper's experiment: two ways to train, three ways to test, and its ablations."""

import functools
from collections.abc import Iterator
from typing import Any

from ml_collections import ConfigDict

from jaxad.core.errors import check_choices, check_positive
from jaxad.experiments.protocol import Experiment, Result
from jaxad.experiments.video import report
from jaxad.experiments.video.days import fit_on, score_in_context
from jaxad.experiments.video.footage import SIMULATED, Footage, load_footage
from jaxad.experiments.video.methods import METHODS, Methods, evaluate

_TRAINING_SETUPS = ("all", "middle")


def plan(config: ConfigDict) -> Experiment:
    check_positive(seeds=config.seeds)
    check_choices("config.methods", config.methods, METHODS)
    check_choices("config.training_setups", config.training_setups, _TRAINING_SETUPS)
    methods = Methods(config)
    cameras = load_footage(config)

    def trial(
        footage: Footage, setup: str, method: str, seed: int, variant: str = "", **changes: Any
    ) -> Iterator[Result]:
        table = footage.table
        name = f"{footage.name}{report.TRAINED_ON}{setup}"
        in_setup = ((table["phase"] == setup) | (setup == "all")).to_numpy()
        fitted = fit_on(footage, config, methods, method, seed, variant, in_setup, **changes)
        scores, pixel_areas = score_in_context(method, fitted, footage, "validation", "test")
        if method == "simple" and table["hour"].notna().all():
            scores["time of day"] = table["hour"]
        is_for_thresholds = footage.part("validation") & in_setup
        results = list(evaluate(name, seed, footage, scores, pixel_areas, is_for_thresholds))
        is_first = seed == config.seed and setup == config.training_setups[0] and not variant
        if is_first and results:
            results[0] = report.illustrate(results[0], footage, fitted, scores)
        yield from results

    trials = []
    for footage in cameras:
        has_phases = footage.table["phase"].nunique() > 1
        for seed in range(config.seed, config.seed + config.seeds):
            for setup in config.training_setups if has_phases else ["all"]:
                trials += [
                    functools.partial(trial, footage, setup, method, seed)
                    for method in config.methods
                ]
            for name, changes in _list_ablations(config).items():
                trials.append(
                    functools.partial(
                        trial, footage, "all", "forecast", seed, f" ({name})", **changes
                    )
                )
    return Experiment(
        "ForecastAD: faults in thermal video",
        [] if config.data.path else [SIMULATED],
        trials,
        report.summarize,
    )


def _list_ablations(config: ConfigDict) -> dict[str, dict[str, Any]]:
    if not config.ablations:
        return {}
    variants: dict[str, dict[str, Any]] = {
        "no gap": {"uses_gap": False},
        "no time since the start": {"uses_elapsed": False},
        "neither time": {"uses_gap": False, "uses_elapsed": False},
        "no pretraining": {"pretraining_epochs": 0},
    }
    for option, values in config.ablated.items():
        variants |= {f"{option} {value}": {option: value} for value in values}
    return variants
