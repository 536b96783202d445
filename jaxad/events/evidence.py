"""Running sums over an event's alarms, from which its causes follow.

They do not depend on how the alarms arrive: blame is added up in integers, and readings are judged
in blocks that end at fixed counts of alarms. Only the unfinished block's readings are kept.
"""

from typing import NamedTuple

import numpy as np

from jaxad.core.samples import Samples
from jaxad.events.causes import MOVEMENTS, causes_in_words, most_blamed, shares_of, vote
from jaxad.events.judge import Judge

_WHOLE = 2**16  # the blame of an alarm at the threshold, which integers can then share finely
_MOST_WEIGHT = 1e3  # times that, so that one wild reading does not decide a long event
_FIRST_BLOCK = 32  # alarms; blocks double, so that a short fault has some to itself
_LARGEST_BLOCK = 512  # which bounds a watcher's state
_READINGS = ("data", "times", "elapsed")


class Evidence(NamedTuple):
    """What some alarms of one unit show. Each weighs as its score: a fading tail counts little.

    Attributes:
        alarms: how many.
        shares: `[columns]`, each one's blame.
        votes: `[columns, MOVEMENTS]`, from the finished blocks.
        block_shares: `[columns]`, the blame within the unfinished block.
        block: its alarms' `places` and, by the names that `Samples` gives them, their readings.
    """

    alarms: int
    shares: np.ndarray
    votes: np.ndarray
    block_shares: np.ndarray
    block: dict[str, np.ndarray]


class Explainer:
    """Gathers `Evidence` on a model's alarms, and puts it into words."""

    def __init__(self, model: Judge) -> None:
        self._threshold = model.thresholds.upper if model.thresholds.upper > 0 else np.inf
        self._kind = model.preprocessing
        self._state = model.state
        self._names = self._kind.names
        blame = np.zeros(len(self._names), np.int64)
        self.nothing = Evidence(0, blame, np.zeros((len(blame), len(MOVEMENTS))), blame, {})

    def extend(
        self,
        evidence: Evidence,
        samples: Samples,
        rows: np.ndarray,
        places: np.ndarray,
        parts: np.ndarray,
    ) -> Evidence:
        """With more alarms: their `rows` in `samples`, their `places` in time and their `parts`."""
        done = 0
        while done < len(rows):
            room = _end_of_block(evidence.alarms) - evidence.alarms
            taken = slice(done, done + room)
            done += room
            scores = np.ascontiguousarray(parts[taken], float).sum(1, keepdims=True)
            weights = _WHOLE * np.nan_to_num(scores / self._threshold).clip(1, _MOST_WEIGHT)
            blame = np.rint(weights * shares_of(parts[taken])).astype(np.int64).sum(0)
            block = {"places": places[taken], **self._readings(samples, rows[taken])}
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

    def causes(self, evidence: Evidence, unit: str) -> str:
        """Such as `temperature 70% (high); flow 20% (frozen)`."""
        return causes_in_words(
            evidence.shares, self._judge_block(evidence, unit).votes, self._names
        )

    def _readings(self, samples: Samples, rows: np.ndarray) -> dict[str, np.ndarray]:
        if (
            not self._kind.traits.has_sensors
        ):  # a recording or a picture has no one reading to compare
            return {}
        known = {name: getattr(samples, name) for name in _READINGS}
        return {name: values[rows] for name, values in known.items() if values is not None}

    def _judge_block(self, evidence: Evidence, unit: str) -> Evidence:
        """With the block finished: its most blamed columns vote on which way they moved."""
        block = dict(evidence.block)
        votes = evidence.votes.copy()
        if "data" in block:
            places = block.pop("places")
            data = block.pop("data")
            units = np.full(len(data), unit, object) if unit else None
            alarms = Samples.of(data, self._kind, units=units, **block)
            blamed = {self._names[i]: i for i in most_blamed(evidence.block_shares)}
            rows = np.arange(len(data))
            for name, comparison in self._kind.compare(
                self._state, alarms, rows, [*blamed]
            ).items():
                votes[blamed[name]] += vote(comparison, places)
        return evidence._replace(votes=votes, block_shares=self.nothing.block_shares, block={})


def _end_of_block(alarms: int) -> int:
    """
    >>> [_end_of_block(alarms) for alarms in (0, 32, 100, 512, 1024)]
    [32, 64, 128, 1024, 1536]
    """
    if alarms < _LARGEST_BLOCK:
        return max(_FIRST_BLOCK, 1 << alarms.bit_length())
    return (alarms // _LARGEST_BLOCK + 1) * _LARGEST_BLOCK
