"""What a protocol module gives the runner. It defines `plan(config) -> Experiment`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import check_positive
from jaxad.experiments.trained import Trained
from jaxad.model.model import Model
from jaxad.report.page import Section

METRIC_COLUMNS = ["dataset", "method", "seed", "metric", "value"]
SCORE_COLUMNS = ["dataset", "method", "seed", "id", "label", "score"]

Kept = Model | Trained


class Result(NamedTuple):
    """One method's outcome on one data set with one seed.

    It gets the loss curves of the trainings that ran since its trial's previous result, so a trial
    should yield a method's result before it trains the next method.

    Attributes:
        metrics: by name.
        samples: columns for `scores.csv`, each `[samples]`: `id`, `label`, `score`, and any more.
        sections: pictures for the report that need more than the scores.
        model: what was trained, for the run to keep; or several, by name.
    """

    dataset: str
    method: str
    seed: int
    metrics: dict[str, float]
    samples: Mapping[str, np.ndarray | None]
    sections: Sequence[Section] = ()
    model: Kept | Mapping[str, Kept] | None = None


class Trial(NamedTuple):
    """A piece of the work that depends on no other.

    Attributes:
        name: tells it from the other trials with these seeds, however many seeds the run has.
        seeds: those that it runs together.
        run: takes the seeds that are not finished yet. A seed's results must not depend on which
            others are among them.
    """

    name: str
    seeds: Sequence[int]
    run: Callable[[Sequence[int]], Iterable[Result]]


def seeds_of(config: ConfigDict) -> range:
    """Every config has `seed`, the first, and `seeds`, their number."""
    check_positive(seeds=config.seeds)
    return range(config.seed, config.seed + config.seeds)


def for_each_seed(
    seeds: Iterable[int], name: str, run: Callable[..., Iterable[Result]], *arguments: Any
) -> list[Trial]:
    """Makes a trial of `run(*arguments, seed)` for each seed."""
    return [Trial(name, [seed], lambda only: run(*arguments, *only)) for seed in seeds]


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A config's work, planned but not yet done.

    Attributes:
        title: of the report.
        notices: what a reader must know first, such as that the data is simulated.
        trials: the work, in pieces of about equal cost.
        summarize: `(metrics, the first seed's scores) -> sections`.
    """

    title: str
    notices: Sequence[str]
    trials: Sequence[Trial]
    summarize: Callable[[pd.DataFrame, pd.DataFrame], list[Section]]
