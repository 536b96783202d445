"""Our refinement against USDR, PCA and an isolation forest, and what retraining wins back."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from ml_collections import ConfigDict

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
    variants = ablation.recipes(config.ablation)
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


def _find_faults(
    config: ConfigDict,
    published: Detector,
    variants: dict[str, Recipe],
    unit: Unit,
    labels: np.ndarray,
    seed: int,
) -> Iterator[Result]:
    rng, key = random_for(seed, unit.name), jax.random.key(seed)
    normal, faulty = np.flatnonzero(labels == 0), np.flatnonzero(labels == 1)
    is_one_period = labels[0] == labels[-1] == 0 and np.ptp(faulty) + 1 == len(faulty)
    orders = {
        "lasting": np.arange(len(labels))
        if is_one_period
        else _arrange(normal, faulty, "lasting", rng),
        "scattered": _arrange(
            normal, rng.permutation(faulty)[: config.scattered], "scattered", rng
        ),
        "clean": normal,
    }
    for layout, order in orders.items():
        data, truth = unit.data[order], labels[order]
        found = {ablation.DEFAULT: usdr.refine(key, data)}
        for name, recipe in variants.items():
            found[name] = decide(suspicion(key, as_inputs(data), None, recipe), None, recipe.cutoff)
        scores = {name: one.score for name, one in found.items()}
        if truth.any():
            rows = as_inputs(data).means()
            raw = usdr.usdr_scores(key, published, data, **config.usdr)
            scores |= {"usdr": raw, "usdr_smoothed": np.asarray(usdr.moving_mean(raw))}
            scores["pca"] = score_all(published, published.fit(key, as_inputs(data).rows), data)
            scores["iforest"] = isolation_forest_scores(rows, rows, seed)
        for method, values in scores.items():
            method_metrics = _decisions(found[method].keep, truth) if method in found else {}
            if truth.any():
                method_metrics["average_precision"] = metrics.average_precision(values, truth)
            samples = {"id": unit.ids[order], "label": truth, "score": values}
            yield Result(f"{unit.name}/{layout}", method, seed, method_metrics, samples)


def _decisions(keep: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    removed = {"anomalies_removed": 1 - keep[truth == 1].mean()} if truth.any() else {}
    return {"normals_kept": keep[truth == 0].mean(), **removed}


def _band_means_scores(training: np.ndarray, test: np.ndarray) -> np.ndarray:
    """A shrunk Mahalanobis distance, which suits toy cars better than any frame-wise detector."""
    from sklearn.covariance import LedoitWolf

    return LedoitWolf().fit(training).mahalanobis(test)


def _retrain(
    config: ConfigDict, retrained: dict[str, Detector], unit: Unit, labels: np.ndarray, seed: int
) -> Iterator[Result]:
    """Trains on contaminated, refined and clean data, and tests on samples that none had."""
    rng, key = random_for(seed, f"{unit.name}/retrain"), jax.random.key(seed)
    normal, faulty = (rng.permutation(np.flatnonzero(labels == label)) for label in (0, 1))
    normal, test_normal = np.split(normal, [int(_TRAINING_SHARE * len(normal))])
    normal = np.sort(normal)
    faulty, test_faulty = np.split(faulty, [int((1 - _FEWEST_TEST_FAULTS) * len(faulty))])
    test = np.concatenate([test_normal, test_faulty])

    def areas(rows: np.ndarray) -> dict[str, float]:
        chosen = unit.data[rows]
        if unit.name.startswith(f"{TOY_CAR}/"):
            means = (as_inputs(some).means() for some in (chosen, unit.data[test]))
            return {"ledoit_wolf": metrics.auroc(_band_means_scores(*means), labels[test])}
        training = as_inputs(chosen).rows
        return {
            name: metrics.auroc(score_all(d, d.fit(key, training), unit.data[test]), labels[test])
            for name, d in retrained.items()
        }

    clean = areas(normal)
    for rate in config.retrain.rates:
        count = round(len(normal) * rate / (1 - rate))
        if not 0 < count <= len(faulty):
            continue  # the unit has too few faults for this rate
        blind = areas(np.concatenate([normal, faulty[:count]]))
        for layout in config.retrain.layouts:
            order = _arrange(normal, faulty[:count], layout, rng)
            refined = areas(order[usdr.refine(key, unit.data[order]).keep])
            for name in clean:
                values = {"auroc_blind": blind, "auroc_refined": refined, "auroc_clean": clean}
                method_metrics = {metric: by_name[name] for metric, by_name in values.items()}
                yield Result(f"{unit.name}/{layout} {rate:.0%}", name, seed, method_metrics, {})
