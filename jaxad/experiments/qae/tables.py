"""The QAE-AA paper's experiment: train on normal rows, and rank unseen rows by AUROC."""

import functools
from collections.abc import Iterator

import numpy as np
from ml_collections import ConfigDict

from jaxad import metrics
from jaxad.core.errors import check_choices, check_positive
from jaxad.experiments.protocol import Experiment, Result
from jaxad.experiments.public_tables import SIMULATED, Task, load_tasks
from jaxad.experiments.qae import report
from jaxad.experiments.qae.methods import METHODS, Method
from jaxad.experiments.splits import Splits, split

_VARIANCE_SHARE = 0.9  # which the bottleneck's width holds, where the paper gives no width


def plan(config: ConfigDict) -> Experiment:
    check_positive(seeds=config.seeds, floors=min(config.floors, default=None))
    check_choices("config.methods", config.methods, METHODS)
    seeds = range(config.seed, config.seed + config.seeds)

    @functools.cache
    def make_scorer(method: str, latent: int) -> Method:
        return METHODS[method](config, latent)

    def trial(task: Task, method: str) -> Iterator[Result]:
        splits = split(task, seeds, config.training.validation_share)
        latent = config.network.latent or task.latent or _choose_latent(splits)
        for name, by_seed in make_scorer(method, latent)(splits).items():
            for seed, test, scores in zip(seeds, splits.test, by_seed, strict=True):
                labels = task.labels[test]
                area = {"auroc": metrics.auroc(scores, labels)}
                is_kept = seed == config.seed or config.keep_all_scores
                samples = {"id": test, "label": labels, "score": scores} if is_kept else {}
                yield Result(task.name, name, seed, area, samples)

    return Experiment(
        "QAE-AA: anomalies in sensor tables",
        [] if config.data.path else [SIMULATED],
        [
            functools.partial(trial, task, method)
            for task in load_tasks(config)
            for method in config.methods
        ],
        functools.partial(report.summarize, config),
    )


def _choose_latent(splits: Splits) -> int:
    """Counts the principal axes that hold most of the variance."""
    train, _ = splits.standardize(0)
    variances = np.linalg.svd(train, compute_uv=False) ** 2
    return int(np.searchsorted(np.cumsum(variances), _VARIANCE_SHARE * variances.sum())) + 1
