"""What a protocol module gives the runner. It defines `plan(config) -> Experiment`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.report.page import Section

METRIC_COLUMNS = ["dataset", "method", "seed", "metric", "value"]
SCORE_COLUMNS = ["dataset", "method", "seed", "id", "label", "score"]


class Result(NamedTuple):
    """One method's outcome on one data set with one seed.

    Attributes:
        metrics: by name.
        samples: columns for `scores.csv`, each `[samples]`: `id`, `label`, `score`, and any more.
        sections: pictures for the report that need more than the scores.
    """

    dataset: str
    method: str
    seed: int
    metrics: dict[str, float]
    samples: Mapping[str, np.ndarray | None]
    sections: Sequence[Section] = ()


Trial = Callable[[], Iterable[Result]]
"""A piece of the work that depends on no other."""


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
