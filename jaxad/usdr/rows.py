"""Refining samples that are judged one by one: the rows of a table, clips, or frames."""

import jax
import numpy as np

from jaxad import detectors
from jaxad.core.detector import Detector
from jaxad.core.inputs import Inputs, RowInputs
from jaxad.usdr.distances import score_remoteness
from jaxad.usdr.ensemble import fit_ensemble
from jaxad.usdr.groups import score_groups
from jaxad.usdr.periods import combine, find_surroundings, measure_periods
from jaxad.usdr.recipe import DEFAULT, Recipe
from jaxad.usdr.robust import WANDERING_SPREAD, log_of, squash, standardize, standardize_columns
from jaxad.usdr.windows import circular_subsets

_GAUSSIAN = detectors.mahalanobis()
_LEAST_SPREAD = 0.1  # of logarithms of residuals; members that train on many samples agree closer
_KNEE = 4.0  # deviations; a sharper bend would curve the relations between sensors
_HANDICAP = 3.0  # rare but healthy samples have large residuals too, so only a blatant one counts
_GROUP_LEAD = 4.0  # over the cut-off, which puts a group above all but blatant lone samples
_CHANCE_LEVEL = 1.0  # which the median of a few ordinary scores hardly passes


def score_rows(
    key: jax.Array, data: Inputs, member: Detector | None, recipe: Recipe = DEFAULT
) -> np.ndarray:
    """Scores one machine's samples, which are in time order. The default member is a Gaussian."""
    table = standardize_columns(data.means())
    steady = _take_out_drift(table, recipe.smoothness)
    has_drift = steady is not table
    views = [data]
    if member is None:
        # Drift would hide a fault in another sensor, and a clip's means would hide its impacts.
        tables = [table, steady] if has_drift else [table]
        tables += [data.summary()] if data.is_pooled else []
        views = [RowInputs(squash(standardize_columns(view), _KNEE)) for view in tables]
    outcomes = [_run_members(key, view, member or _GAUSSIAN, recipe) for view in views]
    spread = WANDERING_SPREAD if has_drift else _LEAST_SPREAD
    heights = np.max([measure_periods(scores, spread, recipe) for scores, _ in outcomes], 0)

    usual = heights <= max(recipe.period_height, np.median(heights))
    own, of_group = _score_samples(standardize_columns(steady, usual), usual, recipe)
    for _, held_out in outcomes:
        own = np.maximum(own, standardize(held_out, usual) - _HANDICAP)

    # USDR misses a period whose fault most members have seen, as when it came several times.
    heights = np.maximum(heights, measure_periods(own, 1, recipe))
    lone = own - (find_surroundings(own) - _CHANCE_LEVEL).clip(0)
    lone = np.where(of_group > 0, recipe.cutoff + _GROUP_LEAD + of_group, lone)
    return combine(lone, heights, recipe)


def _take_out_drift(table: np.ndarray, smoothness: float) -> np.ndarray:
    """Takes its surroundings off each column that moves little from one sample to the next."""
    moves = np.median(np.abs(np.diff(table, axis=0)), 0)
    drifting = np.flatnonzero(moves < smoothness * np.median(np.abs(table), 0))
    steady = table.copy() if len(drifting) else table
    for column in drifting:
        steady[:, column] -= find_surroundings(table[:, column])
    return steady


def _run_members(
    key: jax.Array, data: Inputs, member: Detector, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """USDR's `[samples]` scores, and those of the members that did not train on each.

    Both are of logarithms, or one member that has seen little would outweigh the others.
    """
    members = min(recipe.members, len(data))
    per_sample = min(recipe.members_per_sample, members // 2)
    subsets = circular_subsets(len(data), members, per_sample)
    residuals, is_seen = fit_ensemble(key, member, data, subsets)
    logs = np.stack([log_of(own) for own in residuals])
    logs -= logs.mean(1, where=is_seen, keepdims=True)
    held_out = logs.mean(0, where=~is_seen)
    return held_out - logs.mean(0, where=is_seen), held_out


def _score_samples(
    table: np.ndarray, usual: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """Each of `[samples, features]`'s remoteness from the `usual`, and that of its group or 0."""
    scores = score_remoteness(table, usual, recipe)
    of_group = np.zeros(len(table))
    for _ in range(recipe.group_searches):
        found = score_groups(squash(table, _KNEE), usual & (of_group == 0), scores)
        if not found[usual & (of_group == 0)].any():
            break
        of_group = np.maximum(of_group, found)
        scores = score_remoteness(table, usual & (of_group == 0), recipe)
    return scores, of_group
