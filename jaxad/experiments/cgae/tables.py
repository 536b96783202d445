"""What a few labelled anomalies add, on tables, over the default that has none."""

from collections.abc import Iterator

import jax
import numpy as np
from ml_collections import ConfigDict
from sklearn.ensemble import ExtraTreesClassifier

from jaxad import metrics
from jaxad.core.detector import score_all
from jaxad.core.errors import check_choice, check_positive, warn
from jaxad.core.subsets import held_back
from jaxad.detectors.evidence.folds import HELD_BACK
from jaxad.detectors.evidence.signals import NAMES, Signals
from jaxad.detectors.evidence.weighing import TARGET_RATE, fit_weighing
from jaxad.experiments.cgae import tables_report
from jaxad.experiments.cgae.methods import Network, gather_evidence, over_threshold
from jaxad.experiments.contenders import Contender, find_contenders
from jaxad.experiments.protocol import Experiment, Result, for_each_seed, seeds_of
from jaxad.experiments.public_tables import SIMULATED, Task, load_tasks
from jaxad.experiments.splits import split
from jaxad.experiments.trained import Trained

_COUNTS = ("count", "local_count")


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_positive(known=min(config.known, default=0))
    check_positive(cautions=min(config.cautions, default=0))
    for name in config.baselines:
        check_choice("each of config.baselines", name, ("paper", "forest"))
    default = Contender("blend", "table", config.blend.to_dict())
    # A stored `cgae` counts neighbours as `blend` does by default, so it would score differently.
    can_keep = all(config.blend[name] == default.method.defaults()[name] for name in _COUNTS)
    contenders = find_contenders(config, "methods", "table")
    network = Network.of(**config.cgae)
    paper = Network.of(**{**config.cgae, "margin": False, "unlabelled": "none"})

    def trial(task: Task, seed: int) -> Iterator[Result]:
        splits = split(task, [seed], validation_share=0.0)
        key = jax.random.key(seed)
        normal = splits.train[0]
        anomalies = _order_for_labelling(task, seed, config.one_kind)
        counts = [count for count in config.known if count < len(anomalies)]
        if len(counts) < len(config.known):
            warn(
                f"{task.name}: its {len(anomalies)} anomalies are too few for some of config.known"
            )
        untested = max(counts, default=0)
        if config.one_kind:  # the nearest third may be of the known kind too
            untested = max(untested, len(anomalies) // 3)
        test = np.setdiff1d(splits.test[0], anomalies[:untested])  # the same for every count
        values = task.values[test]
        labels = task.labels[test]

        def make_result(
            method: str, scores: np.ndarray, cut: float, model: Trained | None, **extra: float
        ) -> Result:
            measured = {
                "auroc": metrics.auroc(scores, labels),
                "balanced_accuracy": metrics.balanced_accuracy(scores > cut, labels),
                "false_alarms": (scores[labels == 0] > cut).mean(),
                "found": (scores[labels == 1] > cut).mean(),
            }
            samples = {"id": test, "label": labels, "score": scores}
            return Result(task.name, method, seed, measured | extra, samples, model=model)

        is_held = held_back(len(normal), HELD_BACK, seed)
        unlabelled = {}
        for name, contender in {"default": default, **contenders}.items():
            model = Trained(contender, contender.fit_rows(key, task.values[normal[~is_held]]))
            cut = np.quantile(model.score_all(task.values[normal[is_held]]), 1 - TARGET_RATE)
            yield make_result(name, model.score_all(values), cut, model)
            unlabelled[name] = model.state
        # `cgae` would fit this very state for each count.
        fitted_default = default.detector._replace(fit=lambda *_: unlabelled["default"])
        signals = Signals(network.detector, fitted_default)
        for count in counts:
            seen = np.concatenate([normal, anomalies[:count]])
            rows = task.values[seen]
            is_anomalous = task.labels[seen] == 1
            evidence = gather_evidence(signals, seed, rows, is_anomalous, values)
            held_out = evidence.held_out
            test_signals = evidence.tested
            others = {name: test_signals[:, NAMES.index(name)] for name in ("nearness", "network")}
            for caution in config.cautions:
                weighing = fit_weighing(held_out, caution)
                others[f"caution_{caution:g}"] = over_threshold(weighing, test_signals)
            if "paper" in config.baselines:
                trained = paper.detector.fit(key, rows, is_anomalous)
                others["paper"] = score_all(paper.detector, trained, values)
            if "forest" in config.baselines:
                forest = ExtraTreesClassifier(random_state=seed).fit(rows, is_anomalous)
                others["forest"] = forest.predict_proba(values)[:, 1]
            extra = {f"auroc_{name}": metrics.auroc(others[name], labels) for name in others}
            weighing = fit_weighing(held_out, config.cgae.caution)
            weights = np.asarray(weighing.weights).tolist()
            extra |= {f"weight_{name}": weight for name, weight in zip(NAMES, weights, strict=True)}
            cut = network.threshold(is_anomalous)
            scores = cut * over_threshold(weighing, test_signals)
            kept = network.keep(evidence, weighing, is_anomalous) if can_keep else None
            yield make_result(f"cgae_{count}", scores, cut, kept, **extra)

    tasks = load_tasks(config)
    return Experiment(
        "CG-AE: what a few labelled anomalies add",
        [] if config.data.path else [SIMULATED],
        [each for task in tasks for each in for_each_seed(seeds, task.name, trial, task)],
        tables_report.summarize,
    )


def _order_for_labelling(task: Task, seed: int, one_kind: bool) -> np.ndarray:
    """The anomalies at random, or from a random one outwards."""
    anomalies = np.random.default_rng(seed).permutation(np.flatnonzero(task.labels))
    if not one_kind:
        return anomalies
    deviation = task.values[task.labels == 0].std(0)
    scaled = task.values[anomalies] / np.where(deviation > 0, deviation, 1)
    return anomalies[np.argsort(np.linalg.norm(scaled - scaled[0], axis=1), kind="stable")]
