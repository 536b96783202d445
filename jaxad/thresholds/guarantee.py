"""xLTT for machine data, which may be dependent and may drift: a guarantee only where it holds."""

import dataclasses

import numpy as np

from jaxad.thresholds.learn_then_test import Problem
from jaxad.thresholds.result import Thresholds
from jaxad.thresholds.timeline import Timeline, by_first_sample

# A few dozen blocks pass a test of independence too easily, and the shortest that pass are still
# somewhat dependent. So many short ones are tested, and several of those make a unit.
# `experiments/benchmarks/guarantee.py` measures how often a guarantee by blocks then breaks.
_FEWEST_TESTED = 128
_TESTED_PER_UNIT = 4
_VOUCH = "--independent (independent=True), if you know that the data is steady"


def solve_if_steady(
    problem: Problem, timeline: Timeline, has_memory: bool = False, independent: bool = False
) -> Thresholds:
    """Finds thresholds with a guarantee by samples, by groups or by blocks of either, or none.

    Args:
        problem: what to promise.
        timeline: its samples.
        has_memory: the scores depend on the samples before them, whatever a test may find.
        independent: the user vouches for whatever the tests cannot refute.

    Returns:
        Thresholds that abstain on everything only if even independent data would be too little.
    """
    thresholds = problem.solve()
    if not thresholds.guaranteed:
        return thresholds
    flaw = timeline.flaw(problem.groups)
    if flaw is None and has_memory and problem.groups is None:
        flaw = "the model has a memory, so its scores are correlated in time"
    if flaw is not None:
        in_blocks = _group_into_blocks(problem, timeline)
        if in_blocks is None:
            flaw += ", and no blocks of them could be shown to be independent"
            return problem.without_guarantee(thresholds, flaw, problem.advice)
        by_blocks = in_blocks.solve()
        if not by_blocks.guaranteed:
            flaw += f", and the independent {in_blocks.units} cannot support the promise"
            advice = "A longer period or a larger alpha may give one."
            return problem.without_guarantee(thresholds, flaw, advice)
        problem = in_blocks
        thresholds = by_blocks
    return thresholds if independent else _allow_for_drift(problem, timeline, thresholds)


def _allow_for_drift(problem: Problem, timeline: Timeline, steady: Thresholds) -> Thresholds:
    """Finds stricter thresholds that keep the promise, or withdraws it from the `steady` ones."""
    if timeline.features is None:
        flaw = "scores alone can hide a drift"
        advice = f"The readings beside them may give one, or {_VOUCH}."
    elif not all(risk.is_rate_of_classes for risk in problem.risks):
        flaw = "there is no bound on what a drift does to precision or F1"
        advice = f"The risks fpr and fnr may give one, or {_VOUCH}."
    else:
        drifts = tuple(
            timeline.drift(risk, problem.groups, problem.delta) for risk in problem.risks
        )
        drifting = dataclasses.replace(problem, drifts=drifts, horizon=len(problem.scores))
        thresholds = drifting.solve()
        if thresholds.guaranteed:
            return thresholds
        flaw = "the samples are too few to rule out a drift that would break it"
        advice = f"More data or a larger alpha may give one, or {_VOUCH}."
    return problem.without_guarantee(steady, flaw, advice)


def _group_into_blocks(problem: Problem, timeline: Timeline) -> Problem | None:
    """Makes independent blocks of samples, or of groups, the problem's units, if there are any."""
    turns = np.empty(len(problem.scores), int)  # each sample's place in time, or its group's
    if problem.groups is None:
        turns[timeline.order] = np.arange(len(turns))
        members = "samples"
    else:
        turns[timeline.order] = by_first_sample(problem.groups[timeline.order])
        members = "groups"
    length = _find_block_length(timeline, turns)
    if length is None:
        return None
    blocks = _number_blocks(turns, length)
    return dataclasses.replace(problem, groups=blocks, units=f"blocks of {length} {members}")


def _find_block_length(timeline: Timeline, turns: np.ndarray) -> int | None:
    """Halves the blocks until they prove dependent, so that every longer block has passed too."""
    shortest_passed = None
    length = int(turns.max() + 1) // _FEWEST_TESTED
    while length >= 2 and timeline.flaw(_number_blocks(turns, length)) is None:
        shortest_passed = length
        length //= 2
    if shortest_passed is None:
        return None
    unit_length = _TESTED_PER_UNIT * shortest_passed
    blocks = _number_blocks(turns, unit_length)
    fewest_units = min(len(np.unique(blocks[positions])) for positions in timeline.classes.values())
    return unit_length if fewest_units >= _FEWEST_TESTED // _TESTED_PER_UNIT else None


def _number_blocks(turns: np.ndarray, length: int) -> np.ndarray:
    """Returns `[samples]`, each one's block. The last block takes the remainder."""
    return np.minimum(turns // length, (turns.max() + 1) // length - 1)
