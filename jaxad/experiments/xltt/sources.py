"""Calibration sets for the threshold experiment, each with a way to find the risk that follows."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict
from scipy import special

from jaxad.core.errors import InputError, check_share
from jaxad.data import read_table
from jaxad.data.formats.tables.roles import groups_of
from jaxad.thresholds import Thresholds
from jaxad.thresholds.calibration import Calibration


class Draw(NamedTuple):
    """One calibration set.

    Attributes:
        test_outcomes: `[label, decision]` counts or chances, under the given thresholds.
        test_sample: scores and labels that calibration did not have.
    """

    scores: np.ndarray
    labels: np.ndarray
    groups: np.ndarray | None
    test_outcomes: Callable[[Thresholds], np.ndarray]
    test_sample: Callable[[], tuple[np.ndarray, np.ndarray]]


_Sources = dict[str, Callable[[np.random.Generator], Draw]]


def simulated_scores(settings: ConfigDict) -> _Sources:
    """Unit normal scores, shifted for anomalies: independent, or sharing variance within days."""
    check_share("contamination", settings.contamination)
    check_share("shared_variance", settings.shared_variance)
    chances = np.array([1 - settings.contamination, settings.contamination])
    means = np.array([0, settings.separation])

    def outcomes(cuts: Thresholds) -> np.ndarray:
        below = special.ndtr(cuts.lower - means)
        above = special.ndtr(means - cuts.upper)
        return chances[:, None] * np.stack([below, above, (1 - below - above).clip(0)], axis=1)

    def sample(shared: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        noise = np.sqrt(1 - shared) * rng.normal(size=(settings.days, settings.per_day))
        noise += np.sqrt(shared) * rng.normal(size=(settings.days, 1))
        labels = (rng.random(noise.size) < settings.contamination).astype(int)
        return noise.ravel() + means[labels], labels

    def draw(shared: float, rng: np.random.Generator) -> Draw:
        days = np.repeat(np.arange(settings.days), settings.per_day) if shared else None
        return Draw(
            *sample(shared, rng), days, outcomes, functools.cache(lambda: sample(shared, rng))
        )

    return {
        "independent": functools.partial(draw, 0.0),
        "correlated": functools.partial(draw, settings.shared_variance),
    }


def scores_from_file(settings: ConfigDict) -> _Sources:
    """Random splits of a table of scores; of each data set and method, if it has those columns."""
    check_share("calibration_share", settings.calibration_share)
    table = read_table(settings.path)
    scores = table.numbers(settings.score)
    labels = table.labels(settings.label)
    groups = groups_of(table, settings.group) if settings.group else None
    key_columns = [table.find(name) for name in ("dataset", "method", "seed")]
    keys = [column for column in key_columns if column]
    parts = (
        table.frame.groupby(keys, sort=False).indices if keys else {"scores": np.arange(len(table))}
    )

    def draw(rows: np.ndarray, rng: np.random.Generator) -> Draw:
        units = rows if groups is None else groups[rows]
        distinct = np.unique(units)
        count = round(settings.calibration_share * len(distinct))
        is_chosen = np.isin(units, rng.permutation(distinct)[:count])
        calibration = rows[is_chosen]
        test = rows[~is_chosen]
        if min(len(np.unique(labels[calibration])), len(np.unique(labels[test]))) < 2:
            raise InputError(f"{settings.path}: a split leaves one side with one class only")
        counted = Calibration(scores[test], labels[test] == 1, None)
        return Draw(
            scores[calibration],
            labels[calibration],
            None if groups is None else groups[calibration],
            lambda cuts: counted.outcomes(np.array([cuts.lower]), np.array([cuts.upper]))[0],
            lambda: (scores[test], labels[test]),
        )

    def name_of(key: object) -> str:
        words = key if isinstance(key, tuple) else (key,)
        return "/".join(f"{word:g}" if isinstance(word, float) else str(word) for word in words)

    sources: _Sources = {name_of(key): functools.partial(draw, rows) for key, rows in parts.items()}
    chosen = {name: source for name, source in sources.items() if settings.only in name}
    if not chosen:
        raise InputError(
            f"{settings.path}: no data set or method has {settings.only!r} in its name"
        )
    return chosen
