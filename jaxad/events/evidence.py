"""Running sums over an event's alarms, from which its causes follow.

They do not depend on how the alarms arrive: blame is added up in integers, and readings are judged
in blocks that end at fixed counts of alarms. Only the unfinished block's readings are kept.
"""

import collections
from typing import NamedTuple

import numpy as np

from jaxad.core.samples import Samples, with_infinities
from jaxad.events.causes import (
    MOVEMENTS,
    causes_in_words,
    most_blamed,
    name_movement,
    reading_in_words,
    shares_of,
    vote,
)
from jaxad.events.judge import Judge
from jaxad.events.resemblance import UNKNOWN, Signature, name_resemblance
from jaxad.kinds.views import Comparison

_WHOLE = 2**16  # the blame of an alarm at the threshold, which integers can then share finely
_MOST_WEIGHT = 1e3  # times that, so that one wild reading does not decide a long event
_FIRST_BLOCK = 32  # alarms; blocks double, so that a short fault has some to itself
_LARGEST_BLOCK = 512  # which bounds a watcher's state
_WORST_SHARE = 0.75  # the very furthest reading is often one whose expectation was poor
_CENTS = 100
_READINGS = ("data", "times", "elapsed", "utc_offsets", "siblings")


class Evidence(NamedTuple):
    """What some alarms of one unit show. Each weighs as its score: a fading tail counts little.

    Attributes:
        alarms: how many.
        shares: `[columns]`, each one's blame.
        votes: `[columns, MOVEMENTS]`, from the finished blocks.
        block_shares: `[columns]`, the blame within the unfinished block.
        block: its alarms' `places` and `weights` and their readings, named as in `Samples`.
        worst: `[columns, 2]`, one of its worst readings, and what was expected then; or NaN.
        signs: for each that the kind diagnoses, the sum of its strengths, in hundredths.
    """

    alarms: int
    shares: np.ndarray
    votes: np.ndarray
    block_shares: np.ndarray
    block: dict[str, np.ndarray]
    worst: np.ndarray
    signs: dict[str, int]


class Explanation(NamedTuple):
    """The attributes of an `Event` that have these names."""

    causes: str
    readings: str
    blamed: tuple[str, ...]
    resembles: str


class Explainer:
    """Gathers `Evidence` on a model's alarms, and puts it into words.

    Unless it `compares`, causes are only named, which is far quicker.
    """

    def __init__(self, model: Judge, compares: bool = True) -> None:
        self._compares = compares
        self._threshold = model.thresholds.upper if model.thresholds.upper > 0 else np.inf
        self._kind = model.preprocessing
        self._state = model.state
        self._stream = model.stream
        self._known_faults = model.known_faults
        self._names = self._kind.names
        blame = np.zeros(len(self._names), np.int64)
        votes = np.zeros((len(blame), len(MOVEMENTS)))
        self.nothing = Evidence(0, blame, votes, blame, {}, np.full((len(blame), 2), np.nan), {})

    def extend(
        self,
        evidence: Evidence,
        samples: Samples,
        rows: np.ndarray,
        places: np.ndarray,
        parts: np.ndarray,
    ) -> Evidence:
        """With more alarms: their `rows` in `samples`, their `places` in time and their `parts`."""
        signs = collections.Counter(evidence.signs)
        diagnosed = self._kind.diagnose(self._state, samples, rows) if self._compares else {}
        for sign, strengths in diagnosed.items():
            signs[sign] += int(np.rint(_CENTS * np.nan_to_num(strengths)).sum())
        evidence = self._measure(evidence._replace(signs=dict(signs)), samples, rows)
        done = 0
        while done < len(rows):
            room = _end_of_block(evidence.alarms) - evidence.alarms
            taken = slice(done, done + room)
            done += room
            scores = np.ascontiguousarray(parts[taken], float).sum(1, keepdims=True)
            weights = _WHOLE * np.nan_to_num(scores / self._threshold).clip(1, _MOST_WEIGHT)
            blame = np.rint(weights * shares_of(parts[taken])).astype(np.int64).sum(0)
            block = {
                "places": places[taken],
                "weights": (weights[:, 0] / _WHOLE).astype(np.float16),
                **self._readings(samples, rows[taken]),
            }
            if evidence.block:
                block = {k: np.concatenate([v, block[k]]) for k, v in evidence.block.items()}
            evidence = evidence._replace(
                alarms=evidence.alarms + len(rows[taken]),
                shares=evidence.shares + blame,
                block_shares=evidence.block_shares + blame,
                block=block,
            )
            if done <= len(rows):
                evidence = self._judge_block(evidence, samples.unit_of(rows[0]))
        return evidence

    def find_unusual(self, samples: Samples, rows: np.ndarray) -> np.ndarray:
        return self._kind.find_unusual(self._state, samples, rows)

    def join(self, earlier: Evidence, later: Evidence, unit: str) -> Evidence:
        """The evidence of two runs of alarms together."""
        earlier = self._judge_block(earlier, unit)
        later = self._judge_block(later, unit)
        signs = collections.Counter(earlier.signs)
        signs.update(later.signs)
        return later._replace(
            alarms=earlier.alarms + later.alarms,
            shares=earlier.shares + later.shares,
            votes=earlier.votes + later.votes,
            worst=_furthest_apart(np.stack([earlier.worst, later.worst], 1)),
            signs=dict(signs),
        )

    def sign(self, evidence: Evidence, unit: str, peak_score: float) -> Signature:
        evidence = self._judge_block(evidence, unit)
        movements = np.full(len(self._names), UNKNOWN)
        for column in np.flatnonzero(evidence.votes.any(1)):
            movements[column] = MOVEMENTS.index(name_movement(evidence.votes[column]))
        shares = evidence.shares / max(np.linalg.norm(evidence.shares), 1)
        return Signature(shares, movements, np.asarray(peak_score))

    def explain(self, evidence: Evidence, unit: str, peak_score: float) -> Explanation:
        evidence = self._judge_block(evidence, unit)
        causes = [causes_in_words(evidence.shares, evidence.votes, self._names)]
        if evidence.signs:
            sign = max(evidence.signs, key=evidence.signs.__getitem__)
            strength = evidence.signs[sign] / _CENTS / evidence.alarms
            causes.append(self._kind.traits.name_sign(sign, strength))
        columns = most_blamed(evidence.shares)
        readings = [
            reading_in_words(self._names[column], seen, expected, self._kind.reading_unit)
            for column, (seen, expected) in zip(columns, evidence.worst[columns], strict=True)
            if not np.isnan([seen, expected]).any()
        ]
        blamed = tuple(self._names[column] for column in columns)
        resembles = name_resemblance(self.sign(evidence, unit, peak_score), self._known_faults)
        return Explanation("; ".join(filter(None, causes)), "; ".join(readings), blamed, resembles)

    def _measure(self, evidence: Evidence, samples: Samples, rows: np.ndarray) -> Evidence:
        if not self._compares or self._stream is None:
            return evidence
        pairs = self._kind.measure(self._stream, self._state, samples, rows)
        if pairs is None:
            return evidence
        return evidence._replace(worst=_furthest_apart(np.hstack([evidence.worst[:, None], pairs])))

    def _readings(self, samples: Samples, rows: np.ndarray) -> dict[str, np.ndarray]:
        # A recording or a picture has no one reading to compare.
        if not (self._kind.traits.has_sensors and self._compares):
            return {}
        known = {name: getattr(samples, name) for name in _READINGS}
        readings = {name: values[rows] for name, values in known.items() if values is not None}
        if samples.out_of_range is not None:  # which only some chunks have
            readings["data"] = with_infinities(readings["data"], samples.out_of_range[rows])
        return readings

    def _judge_block(self, evidence: Evidence, unit: str) -> Evidence:
        """With the block finished: its most blamed columns vote on which way they moved."""
        block = dict(evidence.block)
        votes = evidence.votes.copy()
        worst = evidence.worst.copy()
        if "data" in block:
            places = block.pop("places")
            weights = block.pop("weights")
            data = block.pop("data")
            units = np.full(len(data), unit, object) if unit else None
            alarms = Samples.of(data, self._kind, units=units, **block).with_infinities_set_apart()
            blamed = {self._names[i]: i for i in most_blamed(evidence.block_shares)}
            rows = np.arange(len(data))
            comparisons = self._kind.compare(self._state, alarms, rows, [*blamed])
            for name, comparison in comparisons.items():
                column = blamed[name]
                votes[column] += vote(comparison, places)
                pair = _choose_reading(comparison, weights)
                worst[column] = _furthest_apart(np.stack([worst[column], pair]))
        no_blame = self.nothing.block_shares
        return evidence._replace(votes=votes, worst=worst, block_shares=no_blame, block={})


def _choose_reading(comparison: Comparison, weights: np.ndarray) -> np.ndarray:
    """A reading that is far off at the strongest alarms, and what was expected of it."""
    distances = np.abs(comparison.seen - comparison.expected)
    ranked = np.argsort(distances, kind="stable")[: np.count_nonzero(~np.isnan(distances))]
    if not len(ranked):
        return np.full(2, np.nan)
    totals = np.cumsum(weights[ranked].astype(float) ** 2)
    row = ranked[np.searchsorted(totals, _WORST_SHARE * totals[-1])]
    return np.array([comparison.seen[row], comparison.expected[row]])


def _furthest_apart(pairs: np.ndarray) -> np.ndarray:
    """Of `[..., pairs, 2]` readings and expectations, the first pair that differs most."""
    distances = np.nan_to_num(np.abs(pairs[..., 0] - pairs[..., 1]), nan=-1)
    return np.take_along_axis(pairs, distances.argmax(-1)[..., None, None], -2).squeeze(-2)


def _end_of_block(alarms: int) -> int:
    """
    >>> [_end_of_block(alarms) for alarms in (0, 32, 100, 512, 1024)]
    [32, 64, 128, 1024, 1536]
    """
    if alarms < _LARGEST_BLOCK:
        return max(_FIRST_BLOCK, 1 << alarms.bit_length())
    return (alarms // _LARGEST_BLOCK + 1) * _LARGEST_BLOCK
