"""The USDR paper's first experiment: fault periods hidden in a machine's recordings."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxad import metrics, usdr
from jaxad.core.errors import check_choice, check_choices, check_positive, warn
from jaxad.core.inputs import as_inputs
from jaxad.data.formats.units import Unit
from jaxad.detectors.classical import isolation_forest_scores, one_class_svm_scores
from jaxad.experiments.contenders import Contender
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.usdr import mimii_report
from jaxad.experiments.usdr.methods import BASELINES, Scored, compare, find_models
from jaxad.experiments.usdr.units import find_units, is_simulated, random_for, with_fault_periods
from jaxad.features import Clips
from jaxad.usdr.windows import FEWEST_SAMPLES

_FAULT_PERIODS = {"I": 1, "II": 3}  # in each of the paper's cases
_UNKNOWN_CONTAMINATION = 0.5  # scikit-learn's default for the one-class SVM


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_positive(smoothing=config.usdr.smoothing)
    check_choices("config.cases", config.cases, _FAULT_PERIODS)
    for name in config.baselines:
        check_choice("each of config.baselines", name, BASELINES)
    for_clips = find_models(config, "sound")
    for_tables = functools.cache(lambda: find_models(config, "table", ae=config.table_ae.to_dict()))
    loaders = find_units(config)
    load = functools.lru_cache(maxsize=1)(lambda name: loaders[name]())

    def run(name: str, case: str, seed: int) -> Iterator[Result]:
        unit = load(name)
        models = for_clips if as_inputs(unit.data).is_pooled else for_tables()
        return _run(config, models, unit, case, seed)

    trials = [
        trial
        for name in loaders
        for case in config.cases
        for trial in for_each_seed(seeds, f"{name}/{case}", run, name, case)
    ]
    simulated = "The sound is simulated. For real recordings, give --config.data.path=FOLDER."
    return Experiment(
        "USDR: finding faults in contaminated recordings",
        [simulated] if is_simulated(config) else [],
        trials,
        functools.partial(mimii_report.summarize, config),
    )


def _run(
    config: ConfigDict, models: dict[str, Contender], unit: Unit, case: str, seed: int
) -> Iterator[Result]:
    rng = random_for(seed, f"{unit.name}/{case}")
    if unit.labels is not None and 0 < unit.labels.mean() < 1:
        order = with_fault_periods(unit.labels, _FAULT_PERIODS[case], rng)
        dataset = f"{unit.name}/case_{case}"
        labels = unit.labels[order]
    elif case == config.cases[0]:
        warn(
            f"{unit.name} has no labels of both kinds, so it is scored in order, without precision"
        )
        dataset = f"{unit.name}/as_recorded"
        order = np.arange(len(unit.ids))
        labels = None
    else:
        return
    for method, scores, model in _score(config, models, unit.name, unit.data[order], labels, rng):
        smoothed = np.asarray(usdr.moving_mean(scores, config.usdr.smoothing))
        precisions = {}
        if labels is not None:
            precisions["average_precision"] = metrics.average_precision(scores, labels)
            precisions["average_precision_smoothed"] = metrics.average_precision(smoothed, labels)
        samples = {"id": unit.ids[order], "label": labels, "score": scores, "smoothed": smoothed}
        yield Result(dataset, method, seed, precisions, samples, model=model)


def _score(
    config: ConfigDict,
    models: dict[str, Contender],
    name: str,
    data: Clips | np.ndarray,
    labels: np.ndarray | None,
    rng: np.random.Generator,
) -> Iterator[Scored]:
    seed = int(rng.integers(2**31))
    if len(data) < FEWEST_SAMPLES:
        warn(
            f"{name} has only {len(data)} sample(s), too few for USDR; it gets the baselines alone"
        )
        subsets = None
    else:
        subsets = usdr.subsets_for_window(
            len(data), config.usdr.window, config.usdr.members_per_sample
        )
    normal = None if labels is None else labels == 0
    for model in models.values():
        for scored in compare(jax.random.key(seed), model, data, subsets, normal):
            yield scored._replace(method=f"{model.name}_{scored.method}")
    rows = as_inputs(data).means()
    if "ocsvm" in config.baselines:
        # As in the paper, this baseline alone is given the true contamination.
        contamination = _UNKNOWN_CONTAMINATION if labels is None else labels.mean()
        yield Scored("ocsvm", one_class_svm_scores(rows, rows, contamination))
    if "iforest" in config.baselines:
        yield Scored("iforest", isolation_forest_scores(rows, rows, seed))
