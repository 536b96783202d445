"""Our refinement against USDR, PCA and an isolation forest, and what retraining wins back."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict
from sklearn.covariance import LedoitWolf

from jaxad import detectors, metrics, usdr
from jaxad.core.detector import Detector, score_all
from jaxad.core.errors import InputError, check_positive, check_share
from jaxad.core.inputs import as_inputs
from jaxad.core.subsets import Subsets
from jaxad.data.formats.units import Unit
from jaxad.detectors.classical import isolation_forest_scores
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.trained import Trained
from jaxad.experiments.usdr import ablation, refine_report
from jaxad.experiments.usdr.methods import Scored, fit_alone
from jaxad.experiments.usdr.refine_sets import TOY_CAR, public_units
from jaxad.experiments.usdr.units import (
    find_units,
    is_simulated,
    random_for,
    with_fault_periods,
)
from jaxad.usdr.recipe import DEFAULT, Recipe
from jaxad.usdr.refinement import decide
from jaxad.usdr.rows import score_rows

_TRAINING_SHARE = 0.6  # of the normal samples
_FEWEST_TEST_FAULTS = 0.25  # of the anomalies


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_positive(scattered=config.scattered)
    for rate in config.retrain.rates:
        check_share("each of config.retrain.rates", rate)
    retrained = find_contenders(config, "retrain.methods", "table")
    members = functools.cache(functools.partial(find_contenders, config, "methods"))
    members("sound")  # refuses bad names now: what takes a table takes sound too
    variants = ablation.parse_recipes(config.ablation)
    published = detectors.pca(**config.pca)
    loaders = public_units(config) if config.data.sets else find_units(config)
    load = functools.lru_cache(maxsize=1)(lambda name: loaders[name]())

    def run(name: str, seed: int) -> Iterator[Result]:
        unit = load(name)
        if unit.labels is None or not 0 < unit.labels.mean() < 1:
            raise InputError(f"{unit.name}: this comparison needs labels of both kinds")
        yield from _find_faults(config, published, variants, unit, unit.labels, seed)
        for member in members("sound" if as_inputs(unit.data).is_pooled else "table").values():
            yield from _rank_faults(config, member, unit, unit.labels, seed)
        yield from _retrain(config, retrained, unit, unit.labels, seed)

    simulated = "The sound is simulated. For real data, give --config.data.path=FOLDER."
    return Experiment(
        "Refinement: from contaminated data to a clean detector",
        [simulated] if is_simulated(config) else [],
        [trial for name in loaders for trial in for_each_seed(seeds, name, run, name)],
        functools.partial(refine_report.summarize, config.methods),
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
        refinements = {
            name: decide(score_rows(key, as_inputs(data), None, recipe), None, recipe.cutoff)
            for name, recipe in ({ablation.DEFAULT: DEFAULT} | variants).items()
        }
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


def _rank_faults(
    config: ConfigDict, member: Contender, unit: Unit, labels: np.ndarray, seed: int
) -> Iterator[Result]:
    """Gives another detector the published PCA's two parts: USDR's member, and trained blindly."""
    key = jax.random.key(seed)

    def score(data: Any) -> Iterator[Scored]:
        raw = usdr.usdr_scores(key, member.detector, data, **config.usdr)
        yield Scored(f"{member.name}_usdr_smoothed", np.asarray(usdr.moving_mean(raw)))
        yield Scored(f"{member.name}_usdr", raw)
        yield fit_alone(f"{member.name}_blind", key, member, data, Subsets.everything(len(data)))

    for layout, order in _lay_out(labels, config.scattered, random_for(seed, unit.name)).items():
        truth = labels[order]
        if not truth.any():
            continue
        for method, scores, model in score(member.inputs_of(unit.data[order])):
            measured = {"average_precision": metrics.average_precision(scores, truth)}
            samples = {"id": unit.ids[order], "label": truth, "score": scores}
            yield Result(f"{unit.name}/{layout}", method, seed, measured, samples, model=model)


def _measure_decisions(keep: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    measured = {"normals_kept": keep[truth == 0].mean()}
    if truth.any():
        measured["anomalies_removed"] = 1 - keep[truth == 1].mean()
    return measured


def _retrain(
    config: ConfigDict, retrained: dict[str, Contender], unit: Unit, labels: np.ndarray, seed: int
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

    def train_each(rows: np.ndarray) -> dict[str, tuple[float, Trained | None]]:
        """Gives each method's AUROC and its model."""
        training = as_inputs(unit.data[rows])
        if unit.name.startswith(f"{TOY_CAR}/"):
            # A shrunk Mahalanobis distance suits toy cars better than any frame-wise detector.
            gaussian = LedoitWolf().fit(training.means())
            scores = gaussian.mahalanobis(as_inputs(unit.data[test]).means())
            return {"ledoit_wolf": (metrics.auroc(scores, labels[test]), None)}
        outcomes: dict[str, tuple[float, Trained | None]] = {}
        for name, contender in retrained.items():
            model = Trained(contender, contender.fit_rows(key, training.rows))
            outcomes[name] = (metrics.auroc(model.score_all(unit.data[test]), labels[test]), model)
        return outcomes

    if not config.retrain.rates:
        return
    by_data = {"clean": train_each(normal)}
    for rate in config.retrain.rates:
        count = round(len(normal) * rate / (1 - rate))
        if not 0 < count <= len(faulty):
            continue  # the unit has too few faults for this rate
        by_data["blind"] = train_each(np.concatenate([normal, faulty[:count]]))
        for layout in config.retrain.layouts:
            order = _arrange(normal, faulty[:count], layout, rng)
            keep = usdr.refine(key, unit.data[order], cutoff=DEFAULT.cutoff).keep  # of any share
            by_data["refined"] = train_each(order[keep])
            for name in by_data["clean"]:
                outcomes = {data: by_data[data][name] for data in ("blind", "refined", "clean")}
                measured = {f"auroc_{data}": auroc for data, (auroc, _) in outcomes.items()}
                models = {data: model for data, (_, model) in outcomes.items() if model}
                dataset = f"{unit.name}/{layout} {rate:.0%}"
                yield Result(dataset, name, seed, measured, {}, model=models)
