"""Folds that train on a log's past and score what follows.

Rows held out from the middle of a log have their neighbours trained on, and flatter any detector.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, State, signals_and_scores_of
from jaxad.core.series import Series
from jaxad.detectors.logs.units import with_limits
from jaxad.thresholds.probing import Bench, Smallest, probe

CUTS = (0.5, 0.625, 0.75, 0.875)
"""The shares of a unit's history that the folds train on."""
_MEMBERS = len(CUTS) + 1  # of each unit: its folds, and its whole history
_WARM_UP = 256  # rows before a fold's own, from which its memory starts
_MOST_NUMBERS = 2**21  # that one member trains on; a longer history is thinned
_FEWEST_THINNED_ROWS = 2**14  # in a wide log too, since a covariance needs them
_VERY_WIDE = 1024  # features; half as many rows then bound the memory, and serve a group's sensors
_BLOCKS = 48  # in a thinned history, spread through it
_SHORTEST_BLOCK = _FEWEST_THINNED_ROWS // _BLOCKS  # rows, which is long enough for a memory
_UNITS_PER_TASK = 8  # that one thread scores in a row


def cuts_of(rows: int) -> list[int]:
    """Where each fold's training ends, and then where the history does."""
    return [int(share * rows) for share in (*CUTS, 1)]


class Split(NamedTuple):
    """The positions that a fold trains on and scores, and how many of the latter warm it up."""

    trained: np.ndarray
    scored: np.ndarray
    warm_up: int


def split_forward(rows: np.ndarray) -> list[Split]:
    """One machine's folds, from its positions in time order."""
    return [
        Split(rows[:cut], rows[cut - min(cut, _WARM_UP) : stop], min(cut, _WARM_UP))
        for cut, stop in itertools.pairwise(cuts_of(len(rows)))
    ]


def split_by_machine(blocks: list[np.ndarray]) -> list[Split]:
    """A pool's folds, from each machine's positions. None scores a machine that it trains on."""
    if len(blocks) == 1:
        return split_forward(blocks[0])
    groups = min(len(blocks), len(CUTS))
    splits = []
    for group, folds in enumerate(np.array_split(np.arange(len(CUTS)), groups)):
        trained = np.concatenate([rows for i, rows in enumerate(blocks) if i % groups != group])
        held_out = np.concatenate(blocks[group::groups])
        splits += [Split(trained, rows, 0) for rows in np.array_split(held_out, len(folds))]
    return splits


class Folds(NamedTuple):
    """The folds and the whole histories of some units, as the members of one ensemble.

    Attributes:
        detector: as a log adapts it.
        members: its state, with each member as a unit.
        series: all the units' rows.
        histories: the positions there of each of these units' rows, in time order.
        splits: each of these units' folds.
    """

    detector: Detector
    members: State
    series: Series
    histories: list[np.ndarray]
    splits: list[list[Split]]

    @classmethod
    def fit(
        cls,
        key: jax.Array,
        detector: Detector,
        series: Series,
        histories: list[np.ndarray],
        splits: list[list[Split]],
    ) -> "Folds":
        pasts = []
        for rows, folds in zip(histories, splits, strict=True):
            pasts += [thin(past, series) for past in (*(fold.trained for fold in folds), rows)]
        members = detector.fit(key, series.regrouped(pasts, _owners_of(series, histories)))
        return cls(detector, members, series, histories, splits)

    @property
    def whole(self) -> State:
        """The state of the members that were fitted to whole histories."""
        count = _MEMBERS * len(self.histories)
        return parallel.take(self.members, np.arange(len(CUTS), count, _MEMBERS))

    def with_limits(self, limits: np.ndarray) -> "Folds":
        """With each unit's `[units, signals]` limits in all its members."""
        return self._replace(members=with_limits(self.members, limits.repeat(_MEMBERS, 0)))

    def read(self) -> list[list[np.ndarray]]:
        """For each unit and each of its folds, the `[rows, signals + 1]` of those that it scores.

        The last column is the score.
        """
        stretches = []
        warm_ups = []
        for folds in self.splits:  # the whole history has no rows to score
            stretches += [*(fold.scored for fold in folds), np.zeros(0, int)]
            warm_ups += [*(fold.warm_up for fold in folds), 0]
        scored = self.series.regrouped(stretches, _owners_of(self.series, self.histories))

        ends = np.cumsum(list(map(len, stretches)))
        # Each thread takes whole units of a fleet, or else one fold.
        inner = ends[len(CUTS) :: _UNITS_PER_TASK * _MEMBERS] if len(self.splits) > 1 else ends
        edges = np.unique([0, *inner, ends[-1]])
        tasks = [slice(*pair) for pair in itertools.pairwise(edges)]
        read = functools.partial(signals_and_scores_of, self.detector, self.members)
        readings = parallel.first_alone(lambda rows: read(scored[rows]), tasks)
        by_member = np.split(np.concatenate(readings), ends[:-1])
        unseen = [rows[warm_up:] for rows, warm_up in zip(by_member, warm_ups, strict=True)]
        return [unseen[first : first + len(CUTS)] for first in range(0, len(unseen), _MEMBERS)]

    def probe(
        self,
        unit: int,
        features: list[int],
        threshold: float,
        find_event: Callable[[np.ndarray], int | None],
    ) -> tuple[list[Smallest], list[Smallest]] | None:
        """Probes one of these units' history, with each row judged by the latest fold before it."""
        rows = self.histories[unit]
        cuts = cuts_of(len(rows))
        judges = unit * _MEMBERS + np.searchsorted(cuts[1:], np.arange(len(rows)), "right")
        owners = _owners_of(self.series, self.histories)
        history = dataclasses.replace(
            self.series.view(rows),
            intervals=self.series.intervals[owners],
            gaps=self.series.gaps[owners],
        )

        def score(copies: Any, members: np.ndarray) -> np.ndarray:
            series = dataclasses.replace(copies, unit=members)
            tasks = [np.flatnonzero(members == member) for member in np.unique(members)]
            read = functools.partial(signals_and_scores_of, self.detector, self.members)
            readings = parallel.in_threads(lambda rows: read(series[rows]), tasks)
            scores = np.empty(len(series), np.float32)
            scores[np.concatenate(tasks)] = np.concatenate(list(readings))[:, -1]
            return scores

        bench = Bench(history, score, threshold, find_event)
        return probe(bench, features, cuts[0], judges, unit * _MEMBERS + len(CUTS))


def _owners_of(series: Series, histories: list[np.ndarray]) -> np.ndarray:
    """`[members]`, each one's unit in the series."""
    return np.repeat([series.unit[rows[0]] for rows in histories], _MEMBERS)


def thin(rows: np.ndarray, series: Series) -> np.ndarray:
    """Blocks from all through a long history, up to its end, at places that follow no rhythm."""
    features = series.values.shape[1]
    most = max(_FEWEST_THINNED_ROWS, _MOST_NUMBERS // features)
    if features > _VERY_WIDE:
        most //= 2
    if len(rows) <= most:
        return rows
    count = min(_BLOCKS, max(1, most // _SHORTEST_BLOCK))
    size = most // count
    rng = np.random.default_rng(0)
    *earlier, last = np.array_split(rows, count)
    blocks = [part[rng.integers(len(part) - size + 1) :][:size] for part in earlier]
    return np.concatenate([*blocks, last[-size:]])
