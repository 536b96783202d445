"""The CG-AE paper's experiment: leave one run out, with faults known from some of the others.

Every choice is made on the other runs, from the faults that are known.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import optax
from ml_collections import ConfigDict

from jaxad import metrics, thresholds
from jaxad.core.detector import Detector, score_all
from jaxad.core.errors import InputError, check_choice
from jaxad.detectors.evidence.signals import NAMES, Signals
from jaxad.detectors.evidence.weighing import fit_weighing
from jaxad.detectors.supervised_svdd import supervised_svdd
from jaxad.experiments.cgae import bearings_report
from jaxad.experiments.cgae.bearing_runs import UNUSED, Life, load_lives, make_standardizers
from jaxad.experiments.cgae.methods import (
    Network,
    gather_evidence,
    over_threshold,
    score_held_out,
)
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.trained import Trained
from jaxad.nets.coders import Coders
from jaxad.training import Schedule

# The faults of one run choose what suits that run alone, and do worse than no choice.
_FEWEST_RUNS_TO_CHOOSE = 3
_OURS = "cgae built_in"
_BASELINES = {"dsvdd": False, "ae_dsvdd": True}  # whether each reconstructs
_RULES = {"three_sigma": thresholds.three_sigma, "sigmoid": thresholds.sigmoid_fit}
_SIMPLE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "simple": lambda frames: (frames**2).mean((1, 2)),
    "level": lambda frames: frames.mean((1, 2)),
}


class _Split(NamedTuple):
    """Standardised frames: for training, with each one's label and run, and the tested run's."""

    frames: np.ndarray
    is_anomalous: np.ndarray
    runs: np.ndarray
    tested: np.ndarray

    def flatten(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the training frames and the tested ones as rows."""
        return self.frames.reshape(len(self.frames), -1), self.tested.reshape(len(self.tested), -1)


class _Scored(NamedTuple):
    """What a method makes of the tested run. With no `cut`, the test labels choose one."""

    scores: np.ndarray
    cut: float | None
    extra: dict[str, float]
    model: Trained | None = None


class _Candidate(NamedTuple):
    """A method under one standardisation. `merit` is its F1 without the tested run."""

    merit: float
    scored: _Scored


_Method = Callable[[_Split, int], _Candidate]
"""From a split and a seed to what the method makes of the tested run."""
_Fixed = Callable[[_Split, int], dict[str, _Scored]]
"""Likewise for a method that chooses no standardisation, by the name of each threshold."""


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    if not config.shares or not all(0 <= share <= 1 for share in config.shares):
        raise InputError(f"each of config.shares must be from 0 to 1: {config.shares}")
    standardizers = make_standardizers(config)
    network = Network.of(**config.cgae, unlabelled="knn")
    choosing = _make_choosing_methods(config, network)
    fixed = _make_fixed_methods(config)
    if not choosing and not fixed:
        raise InputError("config.methods, config.radii and config.baselines name no method")
    lives, healthy = load_lives(config)
    counts = runs_with_faults(config.shares, len(lives) - 1)

    def trial(tested: Life, seed: int) -> Iterator[Result]:
        others = [life for life in lives if life is not tested]
        others = [others[i] for i in np.random.default_rng(seed).permutation(len(others))]
        for share, count in counts.items():
            may_choose = count >= _FEWEST_RUNS_TO_CHOOSE
            ways = list(standardizers)
            if not may_choose and count < max(counts.values()):  # the report compares at the most
                ways = ways[:1]
            splits = {
                way: _make_split([*others, *healthy], count, tested, standardizers[way])
                for way in ways
            }
            chosen = {}
            for name, method in choosing.items():
                tried = {way: method(split, seed) for way, split in splits.items()}
                chosen[name] = (
                    max(ways, key=lambda way: tried[way].merit) if may_choose else ways[0]
                )
                yield _make_chosen_result(tested, f"{name} {share}", seed, tried, chosen[name])
            # These take our choice, since their own would need a network for every pair of runs.
            split = splits[chosen.get(_OURS, ways[0])]
            for name, run in fixed.items():
                for rule, scored in run(split, seed).items():
                    yield _make_result(tested, f"{name} {rule} {share}", seed, scored)
            labels = tested.labels[tested.labels != UNUSED]
            trivial = {"f1": metrics.f1(np.ones(len(labels)), labels), "balanced_accuracy": 0.5}
            yield Result(tested.name, f"trivial none {share}", seed, trivial, {})

    notices = []
    if not config.data.path:
        notices += ["The bearings are simulated. For real data, give --config.data.path=FOLDER."]
    if config.healthy_start is not None:
        notices += ["Each run is standardised on a share of its life, known only after it failed."]
    return Experiment(
        "CG-AE: bearing faults, with the threshold built in",
        notices,
        [each for life in lives for each in for_each_seed(seeds, life.name, trial, life)],
        functools.partial(
            bearings_report.summarize, list(counts), list(standardizers), network.radii
        ),
    )


def runs_with_faults(shares: tuple[float, ...], runs: int) -> dict[str, int]:
    """Each share rounded up to whole runs, under the name of the share that those really are.

    >>> runs_with_faults((0, 0.05, 0.2, 0.5), runs=5)
    {'0%': 0, '20%': 1, '60%': 3}
    """
    counts = sorted({math.ceil(round(share * runs, 9)) for share in shares})
    return {f"{count / runs:.0%}": count for count in counts}


def _make_split(
    lives: list[Life],
    with_faults: int,
    tested: Life,
    standardize: Callable[[np.ndarray], np.ndarray],
) -> _Split:
    """Takes every run's normal frames, and the anomalous ones of the first `with_faults` runs."""
    parts = []
    for number, life in enumerate(lives):
        used = np.isin(life.labels, [0, 1] if number < with_faults else [0])
        frames = standardize(life.frames)[used]
        parts.append((frames, life.labels[used] == 1, np.full(used.sum(), number)))
    frames, is_anomalous, runs = map(np.concatenate, zip(*parts, strict=True))
    return _Split(frames, is_anomalous, runs, standardize(tested.frames))


def _make_chosen_result(
    life: Life, method: str, seed: int, tried: dict[str, _Candidate], best: str
) -> Result:
    """Returns the result of the `best` way, with the F1 that each of the others would have had."""
    used = life.labels != UNUSED
    extra = dict(tried[best].scored.extra)
    for way, (_, scored) in tried.items():
        extra[f"f1_{way}"] = metrics.f1(scored.scores[used] > scored.cut, life.labels[used])
        extra[f"chose_{way}"] = float(way == best)
    return _make_result(life, method, seed, tried[best].scored._replace(extra=extra))


def _make_choosing_methods(config: ConfigDict, network: Network) -> dict[str, _Method]:
    """Ours and the simple ones, if `config.methods` names them."""
    methods: dict[str, _Method] = {}
    for name in config.methods:
        if name == "cgae":
            signals = Signals(network.detector, None)
            methods[_OURS] = functools.partial(_try_ours, network, signals, config.cgae.caution)
        elif name in _SIMPLE:
            methods[f"{name} three_sigma"] = functools.partial(_try_simple, name)
    return methods


def _try_ours(
    network: Network, signals: Signals, caution: float, split: _Split, seed: int
) -> _Candidate:
    """`detectors.cgae(unlabelled="knn")` on each frame's mean spectrum, with the runs as groups."""
    frames, is_anomalous, runs, tested = split
    evidence = gather_evidence(signals, seed, frames.mean(1), is_anomalous, tested.mean(1), runs)
    weighing = fit_weighing(evidence.held_out, caution, has_faults=bool(is_anomalous.any()))
    alarm_ratios, is_fault = score_held_out(weighing, evidence.held_out)
    weights = zip(NAMES, np.asarray(weighing.weights).tolist(), strict=True)
    cut = network.threshold(is_anomalous)
    scored = _Scored(
        cut * over_threshold(weighing, evidence.tested),
        cut,
        {f"weight_{name}": weight for name, weight in weights},
        network.keep(evidence, weighing, is_anomalous),
    )
    return _Candidate(metrics.f1(alarm_ratios > 1, is_fault), scored)


def _try_simple(name: str, split: _Split, seed: int) -> _Candidate:
    scores = _SIMPLE[name](split.frames)
    cut = thresholds.three_sigma(scores[~split.is_anomalous]).upper
    merit = metrics.f1(scores > cut, split.is_anomalous)
    return _Candidate(merit, _Scored(_SIMPLE[name](split.tested), cut, {}))


def _make_fixed_methods(config: ConfigDict) -> dict[str, _Fixed]:
    """The paper's CG-AE for each pair of radii, its baselines, and any registered detectors."""
    methods: dict[str, _Fixed] = {}
    shared = {**config.network, **config.training, "steps": config.frames.steps}
    shared |= {"margin": config.margin, "learning_rate": config.learning_rate, "unlabelled": "none"}
    for pair in config.radii:
        inner, outer = _parse_radii(pair)
        network = Network.of(inner_radius=inner, outer_radius=outer, **shared)
        methods[f"cgae_{pair}"] = functools.partial(_run_papers_network, network)
    for name in config.baselines:
        check_choice("each of config.baselines", name, _BASELINES)
        detector = supervised_svdd(
            Coders(**config.network, steps=config.frames.steps),
            optax.adam(config.learning_rate),
            Schedule(**config.training),
            reconstructs=_BASELINES[name],
        )
        methods[name] = functools.partial(_run_baseline, detector)
    for name, contender in find_contenders(config, "methods", "table", ["cgae", *_SIMPLE]).items():
        methods[name] = functools.partial(_run_contender, contender)
    return methods


def _run_papers_network(network: Network, split: _Split, seed: int) -> dict[str, _Scored]:
    rows, tested = split.flatten()
    state = network.detector.fit(jax.random.key(seed), rows, split.is_anomalous)
    model = network.keep_alone(state, score_all(network.detector, state, rows), split.is_anomalous)
    extra = {"satisfaction": float(model.state.satisfaction)}
    scores = score_all(network.detector, state, tested)
    return {"built_in": _Scored(scores, network.threshold(split.is_anomalous), extra, model)}


def _run_baseline(detector: Detector, split: _Split, seed: int) -> dict[str, _Scored]:
    rows, _ = split.flatten()
    state = detector.fit(jax.random.key(seed), rows, split.is_anomalous)
    return _apply_rules(functools.partial(score_all, detector, state), split)


def _run_contender(contender: Contender, split: _Split, seed: int) -> dict[str, _Scored]:
    """It trains on the normal frames alone, and gets the baselines' thresholds."""
    rows, _ = split.flatten()
    model = Trained(contender, contender.fit_rows(jax.random.key(seed), rows[~split.is_anomalous]))
    by_rule = _apply_rules(model.score_all, split)
    by_rule["three_sigma"] = by_rule["three_sigma"]._replace(model=model)
    return by_rule


def _apply_rules(score: Callable[[np.ndarray], np.ndarray], split: _Split) -> dict[str, _Scored]:
    rows, tested = split.flatten()
    normal_scores = score(rows)[~split.is_anomalous]
    scores = score(tested)
    cuts = {rule: find(normal_scores).upper for rule, find in _RULES.items()}
    return {rule: _Scored(scores, cut, {}) for rule, cut in {**cuts, "optimal": None}.items()}


def _parse_radii(pair: str) -> tuple[float, float]:
    try:
        inner, outer = map(float, pair.split(":"))
    except ValueError:
        raise InputError(f"each of config.radii is a pair such as 3:5, not {pair!r}") from None
    return inner, outer


def _make_result(life: Life, method: str, seed: int, scored: _Scored) -> Result:
    """With no `cut`, each measure gets the best one on these very labels: an upper bound."""
    scores, cut, extra, model = scored
    values = scores[life.labels != UNUSED]
    labels = life.labels[life.labels != UNUSED]
    measured = {"auroc": metrics.auroc(values, labels), **extra}
    for name, measure in [("f1", metrics.f1), ("balanced_accuracy", metrics.balanced_accuracy)]:
        low, high = _find_optimal_range(values, labels, measure)
        middle = (low + high) / 2
        measured[name] = measure(values > (middle if cut is None else cut), labels)
        # A relative distance needs a scale that starts at zero.
        if cut is not None and low >= 0 and min(high, cut) > 0:
            nearest = np.clip(cut, low, high)
            measured[f"{name}_distance"] = (middle - cut) / middle  # the paper's equation 9
            measured[f"{name}_distance_to_nearest"] = (nearest - cut) / nearest
    if cut is None:
        return Result(life.name, method, seed, measured, {})
    label = np.where(life.labels == UNUSED, None, life.labels)  # type: ignore[call-overload]
    samples = {"id": np.arange(len(scores)), "label": label, "score": scores}
    return Result(life.name, method, seed, measured | {"threshold": cut}, samples, model=model)


def _find_optimal_range(
    scores: np.ndarray, labels: np.ndarray, measure: metrics.DecisionMeasure
) -> tuple[float, float]:
    """The two neighbouring scores between which a threshold is best."""
    edges = np.unique(np.append(scores, 0))
    candidates = np.searchsorted(edges, np.unique(scores[labels == 1])).clip(1)
    best = max(candidates, key=lambda i: measure(scores >= edges[i], labels))
    return float(edges[best - 1]), float(edges[best])
