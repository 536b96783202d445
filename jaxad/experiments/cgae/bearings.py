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
from jaxad.core.errors import InputError, check_choice, check_positive
from jaxad.detectors.cgae import satisfaction
from jaxad.detectors.evidence.signals import NAMES, Signals
from jaxad.detectors.evidence.weighing import fit_weighing
from jaxad.detectors.supervised_svdd import supervised_svdd
from jaxad.experiments.cgae import bearings_report
from jaxad.experiments.cgae.bearing_runs import UNUSED, Life, load_lives, make_standardizers
from jaxad.experiments.cgae.methods import Network, over_threshold, read_signals
from jaxad.experiments.protocol import Experiment, Result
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


class _Candidate(NamedTuple):
    """A method under one standardisation. `merit` is its F1 without the tested run."""

    merit: float
    scores: np.ndarray
    cut: float
    extra: dict[str, float]


_Method = Callable[[_Split, int], _Candidate]
"""From a split and a seed to what the method makes of the tested run."""


def plan(config: ConfigDict) -> Experiment:
    check_positive(seeds=config.seeds)
    if not config.shares or not all(0 <= share <= 1 for share in config.shares):
        raise InputError(f"each of config.shares must be from 0 to 1: {config.shares}")
    standardizers = make_standardizers(config)
    papers = _make_papers_networks(config)
    baselines = _make_baselines(config)
    network = Network.of(**config.cgae)
    signals = Signals(network.detector, None)
    methods: dict[str, _Method] = {
        _OURS: functools.partial(_try_ours, network, signals, config.cgae.caution),
        **{f"{name} three_sigma": functools.partial(_try_simple, name) for name in _SIMPLE},
    }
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
            for name, method in methods.items():
                tried = {way: method(split, seed) for way, split in splits.items()}
                chosen[name] = (
                    max(ways, key=lambda way: tried[way].merit) if may_choose else ways[0]
                )
                yield _make_chosen_result(tested, f"{name} {share}", seed, tried, chosen[name])
            # These take our choice, since their own would need a network for every pair of runs.
            split = splits[chosen[_OURS]]
            for name, scores, cut, extra in _run_networks(papers, baselines, split, seed):
                yield _make_result(tested, f"{name} {share}", seed, scores, cut, **extra)
            labels = tested.labels[tested.labels != UNUSED]
            trivial = {"f1": metrics.f1(np.ones(len(labels)), labels), "balanced_accuracy": 0.5}
            yield Result(tested.name, f"trivial none {share}", seed, trivial, {})

    notices = []
    if not config.data.path:
        notices += ["The bearings are simulated. For real data, give --config.data.path=FOLDER."]
    if config.healthy_start is not None:
        notices += ["Each run is standardised on a share of its life, known only after it failed."]
    seeds = range(config.seed, config.seed + config.seeds)
    return Experiment(
        "CG-AE: bearing faults, with the threshold built in",
        notices,
        [functools.partial(trial, life, seed) for life in lives for seed in seeds],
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
    extra = dict(tried[best].extra)
    for way, candidate in tried.items():
        extra[f"f1_{way}"] = metrics.f1(candidate.scores[used] > candidate.cut, life.labels[used])
        extra[f"chose_{way}"] = float(way == best)
    return _make_result(life, method, seed, tried[best].scores, tried[best].cut, **extra)


def _try_ours(
    network: Network, signals: Signals, caution: float, split: _Split, seed: int
) -> _Candidate:
    """`detectors.cgae(unlabelled="knn")` on each frame's mean spectrum, with the runs as groups."""
    frames, is_anomalous, runs, tested = split
    held_out, tested_signals = read_signals(
        signals, seed, frames.mean(1), is_anomalous, tested.mean(1), runs
    )
    weighing = fit_weighing(held_out, caution, has_faults=bool(is_anomalous.any()))
    alarms = over_threshold(weighing, np.vstack(held_out)) > 1
    merit = metrics.f1(alarms, np.arange(len(alarms)) >= len(held_out.normals))
    weights = zip(NAMES, np.asarray(weighing.weights).tolist(), strict=True)
    cut = network.threshold(is_anomalous)
    extra = {f"weight_{name}": weight for name, weight in weights}
    return _Candidate(merit, cut * over_threshold(weighing, tested_signals), cut, extra)


def _try_simple(name: str, split: _Split, seed: int) -> _Candidate:
    scores = _SIMPLE[name](split.frames)
    cut = thresholds.three_sigma(scores[~split.is_anomalous]).upper
    merit = metrics.f1(scores > cut, split.is_anomalous)
    return _Candidate(merit, _SIMPLE[name](split.tested), cut, {})


def _run_networks(
    papers: dict[str, Network], baselines: dict[str, Detector], split: _Split, seed: int
) -> Iterator[tuple[str, np.ndarray, float | None, dict[str, float]]]:
    """For each of the paper's methods: its name, the tested run's scores, a threshold, and more."""
    rows = split.frames.reshape(len(split.frames), -1)
    tested = split.tested.reshape(len(split.tested), -1)

    def fit_and_score(detector: Detector) -> tuple[np.ndarray, np.ndarray]:
        state = detector.fit(jax.random.key(seed), rows, split.is_anomalous)
        return score_all(detector, state, rows), score_all(detector, state, tested)

    for name, network in papers.items():
        trained_on, scores = fit_and_score(network.detector)
        extra = {"satisfaction": float(satisfaction(trained_on, split.is_anomalous, network.radii))}
        yield f"{name} built_in", scores, network.threshold(split.is_anomalous), extra
    for name, detector in baselines.items():
        trained_on, scores = fit_and_score(detector)
        for rule, find in _RULES.items():
            yield f"{name} {rule}", scores, find(trained_on[~split.is_anomalous]).upper, {}
        yield f"{name} optimal", scores, None, {}


def _make_papers_networks(config: ConfigDict) -> dict[str, Network]:
    shared = {**config.network, **config.training, "steps": config.frames.steps}
    shared |= {"margin": config.margin, "learning_rate": config.learning_rate}
    networks = {}
    for pair in config.radii:
        inner, outer = _parse_radii(pair)
        networks[f"cgae_{pair}"] = Network.of(inner_radius=inner, outer_radius=outer, **shared)
    return networks


def _parse_radii(pair: str) -> tuple[float, float]:
    try:
        inner, outer = map(float, pair.split(":"))
    except ValueError:
        raise InputError(f"each of config.radii is a pair such as 3:5, not {pair!r}") from None
    return inner, outer


def _make_baselines(config: ConfigDict) -> dict[str, Detector]:
    networks = {}
    for name in config.baselines:
        check_choice("each of config.baselines", name, _BASELINES)
        networks[name] = supervised_svdd(
            Coders(**config.network, steps=config.frames.steps),
            optax.adam(config.learning_rate),
            Schedule(**config.training),
            reconstructs=_BASELINES[name],
        )
    return networks


def _make_result(
    life: Life, method: str, seed: int, scores: np.ndarray, cut: float | None, **extra: float
) -> Result:
    """With no `cut`, each measure gets the best one on these very labels: an upper bound."""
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
            measured[f"{name}_distance"] = (middle - cut) / middle
            measured[f"{name}_distance_to_nearest"] = (nearest - cut) / nearest
    if cut is None:
        return Result(life.name, method, seed, measured, {})
    label = np.where(life.labels == UNUSED, None, life.labels)  # type: ignore[call-overload]
    samples = {"id": np.arange(len(scores)), "label": label, "score": scores}
    return Result(life.name, method, seed, measured | {"threshold": cut}, samples)


def _find_optimal_range(
    scores: np.ndarray, labels: np.ndarray, measure: metrics.DecisionMeasure
) -> tuple[float, float]:
    """The two neighbouring scores between which a threshold is best."""
    edges = np.unique(np.append(scores, 0))
    candidates = np.searchsorted(edges, np.unique(scores[labels == 1])).clip(1)
    best = max(candidates, key=lambda i: measure(scores >= edges[i], labels))
    return float(edges[best - 1]), float(edges[best])
