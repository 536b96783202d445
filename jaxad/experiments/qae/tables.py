"""The QAE-AA paper's experiment: train on normal rows, and rank unseen rows by AUROC."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from ml_collections import ConfigDict

from jaxad import metrics
from jaxad.core.errors import InputError, check_positive
from jaxad.experiments.contenders import find_contenders
from jaxad.experiments.protocol import Experiment, Result, Trial, seeds_of
from jaxad.experiments.public_tables import SIMULATED, Task, load_tasks
from jaxad.experiments.qae import figures, report
from jaxad.experiments.qae.methods import METHODS, Method, fit_each_seed
from jaxad.experiments.splits import Splits, split

_VARIANCE_SHARE = 0.9  # which the bottleneck's width holds, where the paper gives no width


def plan(config: ConfigDict) -> Experiment:
    check_positive(floors=min(config.floors, default=None), tasks_per_set=config.tasks_per_set)
    if not config.methods:
        raise InputError(f"config.methods must name at least one of {', '.join(METHODS)}")
    all_seeds = seeds_of(config)
    contenders = find_contenders(config, "methods", "table", own=METHODS)
    if "ae" in contenders and "rapp" in config.methods:
        raise InputError("config.methods: rapp already gives the row ae, so name only one of them")
    tasks = _first_of_each_set(load_tasks(config), config.tasks_per_set)
    if config.figures.drawn:
        figures.check_settings(config, tasks)
    drawn = {task.name for task in _first_of_each_set(tasks, 1)}
    share = config.training.validation_share

    @functools.cache
    def make_scorer(method: str, latent: int) -> Method:
        if method in contenders:
            return fit_each_seed(method, contenders[method])
        return METHODS[method](config, latent)

    def trial(task: Task, method: str, seeds: Sequence[int]) -> Iterator[Result]:
        splits = split(task, seeds, share)
        latent = config.network.latent or task.latent
        latent = latent or _choose_latent(split(task, [config.seed], share))
        for name, by_seed in make_scorer(method, latent)(splits).items():
            for seed, test, (scores, model) in zip(seeds, splits.test, by_seed, strict=True):
                labels = task.labels[test]
                measured = {"auroc": metrics.auroc(scores, labels)}
                if config.figures.drawn:
                    measured["overlap"] = figures.measure_overlap(scores, labels)
                is_kept = seed == config.seed or config.keep_all_scores
                samples = {"id": test, "label": labels, "score": scores} if is_kept else {}
                result = Result(task.name, name, seed, measured, samples, model=model)
                if config.figures.drawn and method == "qae" and model is not None:
                    is_drawn = task.name in drawn and seed == config.seed
                    result = figures.add_errors(config, result, model, task, test, is_drawn)
                yield result

    return Experiment(
        "QAE-AA: anomalies in sensor tables",
        [] if config.data.path else [SIMULATED],
        [
            Trial(f"{task.name}/{method}", all_seeds, functools.partial(trial, task, method))
            for task in tasks
            for method in dict.fromkeys(config.methods)
        ],
        functools.partial(report.summarize, config),
    )


def _first_of_each_set(tasks: list[Task], count: int | None) -> list[Task]:
    by_set = itertools.groupby(tasks, lambda task: task.name.split("/")[0])
    return [task for _, parts in by_set for task in itertools.islice(parts, count)]


def _choose_latent(splits: Splits) -> int:
    """Counts the principal axes that hold most of the variance."""
    train, _ = splits.standardize(0)
    variances = np.linalg.svd(train, compute_uv=False) ** 2
    return int(np.searchsorted(np.cumsum(variances), _VARIANCE_SHARE * variances.sum())) + 1
