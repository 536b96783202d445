"""Our refinement against USDR, PCA and an isolation forest, and what retraining wins back."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from ml_collections import ConfigDict
from sklearn.covariance import LedoitWolf

from jaxad import detectors, metrics, usdr
from jaxad.core.detector import Detector, score_all
from jaxad.core.errors import InputError, check_choice, check_positive, check_share
from jaxad.core.inputs import as_inputs
from jaxad.data.formats.units import Unit
from jaxad.detectors.classical import isolation_forest_scores
from jaxad.experiments.protocol import Experiment, Result
from jaxad.experiments.usdr import ablation, refine_report
from jaxad.experiments.usdr.refine_sets import TOY_CAR, public_units
from jaxad.experiments.usdr.units import (
    find_units,
    is_simulated,
    random_for,
    with_fault_periods,
)
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.refinement import decide
from jaxad.usdr.scoring import suspicion

_TRAINING_SHARE = 0.6  # of the normal samples
_FEWEST_TEST_FAULTS = 0.25  # of the anomalies


def plan(config: ConfigDict) -> Experiment:
    check_positive(repetitions=config.repetitions, scattered=config.scattered)
    for rate in config.retrain.rates:
        check_share("each of config.retrain.rates", rate)
    for name in config.retrain.methods:
        check_choice("each of config.retrain.methods", name, detectors.METHODS)
    retrained = {name: detectors.METHODS[name].factory() for name in config.retrain.methods}
    variants = ablation.parse_recipes(config.ablation)
    published = detectors.pca(**config.pca)
    loaders = public_units(config) if config.data.sets else find_units(config)
    load = functools.lru_cache(maxsize=1)(lambda name: loaders[name]())

    def trial(name: str, seed: int) -> Iterator[Result]:
        unit = load(name)
        if unit.labels is None or not 0 < unit.labels.mean() < 1:
            raise InputError(f"{unit.name}: this comparison needs labels of both kinds")
        yield from _find_faults(config, published, variants, unit, unit.labels, seed)
        yield from _retrain(config, retrained, unit, unit.labels, seed)

    seeds = range(config.seed, config.seed + config.repetitions)
    simulated = "The sound is simulated. For real data, give --config.data.path=FOLDER."
    return Experiment(
        "Refinement: from contaminated data to a clean detector",
        [simulated] if is_simulated(config) else [],
        [functools.partial(trial, name, seed) for name in loaders for seed in seeds],
        refine_report.summarize,
    )


def _arrange(
    normal: np.ndarray, faulty: np.ndarray, layout: str, rng: np.random.Generator
) -> np.ndarray:
    """The faults in one period, or at random places, among normal samples that keep their order."""
    if layout == "scattered":
        return np.insert(normal, rng.integers(len(normal) + 1, size=len(faulty)), faulty)
    labels = np.repeat([0, 1], [len(normal), len(faulty)])
    return np.concatenate([normal, faulty])[with_fault_periods(labels, 1, rng)]


def _lay_out(
    labels: np.ndarray, most_scattered: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Returns the samples' order with one fault period, with scattered faults, and with none."""
    normal = np.flatnonzero(labels == 0)
    faulty = np.flatnonzero(labels == 1)
    is_one_period = labels[0] == labels[-1] == 0 and np.ptp(faulty) + 1 == len(faulty)
    lasting = np.arange(len(labels)) if is_one_period else _arrange(normal, faulty, "lasting", rng)
    scattered = _arrange(normal, rng.permutation(faulty)[:most_scattered], "scattered", rng)
    return {"lasting": lasting, "scattered": scattered, "clean": normal}


def _find_faults(
    config: ConfigDict,
    published: Detector,
    variants: dict[str, Recipe],
    unit: Unit,
    labels: np.ndarray,
    seed: int,
) -> Iterator[Result]:
    key = jax.random.key(seed)
    for layout, order in _lay_out(labels, config.scattered, random_for(seed, unit.name)).items():
        data = unit.data[order]
        truth = labels[order]
        refinements = {ablation.DEFAULT: usdr.refine(key, data)}
        for name, recipe in variants.items():
            evidence = suspicion(key, as_inputs(data), None, recipe)
            refinements[name] = decide(evidence, None, recipe.cutoff)
        scores = {name: refinement.score for name, refinement in refinements.items()}
        if truth.any():
            rows = as_inputs(data).means()
            raw = usdr.usdr_scores(key, published, data, **config.usdr)
            scores |= {"usdr": raw, "usdr_smoothed": np.asarray(usdr.moving_mean(raw))}
            scores["pca"] = score_all(published, published.fit(key, as_inputs(data).rows), data)
            scores["iforest"] = isolation_forest_scores(rows, rows, seed)
        for method, values in scores.items():
            measured = {}
            if method in refinements:
                measured = _measure_decisions(refinements[method].keep, truth)
            if truth.any():
                measured["average_precision"] = metrics.average_precision(values, truth)
            samples = {"id": unit.ids[order], "label": truth, "score": values}
            yield Result(f"{unit.name}/{layout}", method, seed, measured, samples)


def _measure_decisions(keep: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    measured = {"normals_kept": keep[truth == 0].mean()}
    if truth.any():
        measured["anomalies_removed"] = 1 - keep[truth == 1].mean()
    return measured


def _retrain(
    config: ConfigDict, retrained: dict[str, Detector], unit: Unit, labels: np.ndarray, seed: int
) -> Iterator[Result]:
    """Trains on contaminated, refined and clean data, and tests on samples that none had."""
    rng = random_for(seed, f"{unit.name}/retrain")
    key = jax.random.key(seed)
    normal = rng.permutation(np.flatnonzero(labels == 0))
    faulty = rng.permutation(np.flatnonzero(labels == 1))
    normal, test_normal = np.split(normal, [int(_TRAINING_SHARE * len(normal))])
    normal = np.sort(normal)
    faulty, test_faulty = np.split(faulty, [int((1 - _FEWEST_TEST_FAULTS) * len(faulty))])
    test = np.concatenate([test_normal, test_faulty])

    def measure_aurocs(rows: np.ndarray) -> dict[str, float]:
        training = as_inputs(unit.data[rows])
        if unit.name.startswith(f"{TOY_CAR}/"):
            # A shrunk Mahalanobis distance suits toy cars better than any frame-wise detector.
            gaussian = LedoitWolf().fit(training.means())
            scores = gaussian.mahalanobis(as_inputs(unit.data[test]).means())
            return {"ledoit_wolf": metrics.auroc(scores, labels[test])}
        aurocs = {}
        for name, detector in retrained.items():
            scores = score_all(detector, detector.fit(key, training.rows), unit.data[test])
            aurocs[name] = metrics.auroc(scores, labels[test])
        return aurocs

    clean = measure_aurocs(normal)
    for rate in config.retrain.rates:
        count = round(len(normal) * rate / (1 - rate))
        if not 0 < count <= len(faulty):
            continue  # the unit has too few faults for this rate
        blind = measure_aurocs(np.concatenate([normal, faulty[:count]]))
        for layout in config.retrain.layouts:
            order = _arrange(normal, faulty[:count], layout, rng)
            refined = measure_aurocs(order[usdr.refine(key, unit.data[order]).keep])
            for name in clean:
                measured = {
                    "auroc_blind": blind[name],
                    "auroc_refined": refined[name],
                    "auroc_clean": clean[name],
                }
                yield Result(f"{unit.name}/{layout} {rate:.0%}", name, seed, measured, {})
