"""The score behind `refine`: a sample's own, drawn to the level of its period or its group."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxad import detectors
from jaxad.core import progress
from jaxad.core.detector import Detector
from jaxad.core.inputs import Inputs, RowInputs
from jaxad.usdr import distances, evidence
from jaxad.usdr.drift import without_drift
from jaxad.usdr.groups import in_groups, without_states
from jaxad.usdr.periods import is_falling, per_period, period_bounds
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.robust import squashed, standardize, standardize_columns

_MOST_SEARCHED = 2048  # samples; the rest are only scored, so the cost is linear
_MOST_IN_GROUPS = 0.35  # of the samples
_GROUP_SQUASH = 4.0  # gentle, since a sharper bend would hide a gap behind curved relations
_GROUP_LEVEL = 3.0  # what a group counts as, which puts it above all but blatant lone samples
_MEMBER_WEIGHT = 0.5  # of the residuals of a detector that the user names
# Above these a period starts to count, is not compared with, and decides its samples' scores.
_LEVEL_NOTICED, _LEVEL_DOUBTED, _LEVEL_SURE = 0.4, 1.0, 1.5
_OWN_SHARE = 0.1  # of a sample's score in a faulty period, which keeps their order
_SCORE_PER_LEVEL = 2.0  # a period is surer than one sample that lies as far out
_pca = functools.cache(detectors.pca)  # the same functions, so that they are compiled once


def suspicion(
    key: jax.Array, data: Inputs, detector: Detector | None, recipe: Recipe
) -> np.ndarray:
    """`[samples]` scores of one machine's samples, in time order."""
    usdr_key, member_key, noise_key = jax.random.split(key, 3)
    rng = np.random.default_rng(np.asarray(jax.random.key_data(noise_key)))
    table = without_drift(data.means(), recipe.drift_reach, rng)
    details = without_drift(data.summary(), recipe.drift_reach, rng) if data.is_pooled else table

    def residuals(trusted: np.ndarray) -> np.ndarray | None:
        if detector is None:
            return None
        return evidence.held_out_residuals(member_key, detector, data, trusted)

    with progress.bar("Refining", 2) as meter:
        usdr_level = _usdr_levels(usdr_key, data, table, detector, recipe)
        meter.update()
        usual = _is_usual(usdr_level)
        # USDR misses a period whose fault also occurs here and there. If the other signals find
        # one, they get a second round without it.
        for _ in range(2):
            own, level, is_grouped = _own_scores(table, details, residuals, usual, recipe, rng)
            level, before = np.maximum(level, usdr_level), usual
            usual = _is_usual(level)
            if (usual == before).all():
                break
        meter.update()
    level = np.where(is_grouped, np.maximum(level, _GROUP_LEVEL), level)
    return _combine(own, level, recipe)


def _usdr_levels(
    key: jax.Array, data: Inputs, table: np.ndarray, detector: Detector | None, recipe: Recipe
) -> np.ndarray:
    def levels(member: Detector, inputs: Inputs) -> np.ndarray:
        return _levels(evidence.log_usdr_scores(key, member, inputs), recipe)

    if not recipe.usdr:
        return np.zeros(len(table))
    if detector is not None:
        return levels(detector, data)
    level = levels(_pca(components=min(5, max(1, table.shape[1] // 2))), RowInputs(table))
    if not data.is_pooled:
        return level
    # A clip's vectors show fainter faults than its means, but also a change of background noise.
    return np.maximum(level, (level + levels(_pca(components=5, standardize=False), data)) / 2)


def _is_usual(level: np.ndarray) -> np.ndarray:
    return level <= max(_LEVEL_DOUBTED, np.median(level))


def _own_scores(
    table: np.ndarray,
    details: np.ndarray,
    residuals: Callable[[np.ndarray], np.ndarray | None],
    usual: np.ndarray,
    recipe: Recipe,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sample's score against the `usual` ones, its period's level, and if it is in a group."""
    scaled = standardize_columns(table, usual)
    compact = squashed(scaled, recipe.squash)
    is_grouped = _grouped(scaled, compact, usual, recipe, rng)
    usual = usual & ~is_grouped
    trusted = distances.densest(compact, usual, recipe.trusted_share)
    own = distances.remoteness(compact, trusted, usual, recipe)
    if (found := residuals(trusted)) is not None:
        own = standardize(own + _MEMBER_WEIGHT * standardize(found, usual), usual)
    own = own / distances.tail_factor(scaled[usual], recipe, rng)
    # Not squashed, which would bend the relations between sensors.
    linear = scaled if details is table else standardize_columns(details, usual)
    relation = standardize(distances.held_out_mahalanobis(linear, trusted, usual), usual)
    own = np.maximum(own, relation - recipe.mahalanobis_handicap)
    return own, np.maximum(_levels(own, recipe), _levels(relation, recipe)), is_grouped


def _grouped(
    scaled: np.ndarray,
    compact: np.ndarray,
    usual: np.ndarray,
    recipe: Recipe,
    rng: np.random.Generator,
) -> np.ndarray:
    """`[samples]` booleans: the members of the groups that are found among the `usual` samples."""
    table = without_states(squashed(scaled, _GROUP_SQUASH), usual)
    sample = np.sort(rng.permutation(np.flatnonzero(usual))[:_MOST_SEARCHED])
    is_grouped = np.zeros(len(table), bool)
    for _ in range(recipe.group_searches):
        searched = sample[~is_grouped[sample]]
        rows, everyone = compact[searched], np.ones(len(searched), bool)
        trusted = distances.densest(rows, everyone, recipe.trusted_share)
        scores = distances.remoteness(rows, trusted, everyone, recipe)
        found = in_groups(table, searched, scores, recipe.group_level)
        if not found[searched].any() or (is_grouped | found)[sample].mean() > _MOST_IN_GROUPS:
            break
        is_grouped |= found
    return is_grouped


def _levels(scores: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Each sample's period's median, standardised by the quieter half of the periods."""
    bounds = period_bounds(scores)
    medians = per_period(scores, bounds)
    standardized = standardize(scores, medians <= np.median(medians))
    levels = per_period(standardized, bounds)
    # A machine that warms up starts out odd and settles by degrees. A fault does not heal so.
    first = standardized[: bounds[1]]
    has_settled = np.median(first[-(len(first) // 5) :]) < recipe.period_level
    if recipe.warm_up and has_settled and is_falling(first):
        levels[: bounds[1]] = 0
    return levels


def _combine(own: np.ndarray, level: np.ndarray, recipe: Recipe) -> np.ndarray:
    """A sample's own score, drawn towards the level as far as that is raised.

    Above the cut-off its own score grows slowly, and a period that is removed starts one higher,
    so that a spike does not outrank a lasting fault.
    """
    cutoff, removed = recipe.cutoff, recipe.period_level
    capped = np.minimum(own, cutoff) + np.log1p(np.maximum(own - cutoff, 0))
    # Squared, since slight rises are common and should barely count.
    weight = ((level - _LEVEL_NOTICED) / (_LEVEL_SURE - _LEVEL_NOTICED)).clip(0, 1) ** 2
    excess = level - removed
    target = cutoff + np.where(excess < 0, excess / _SCORE_PER_LEVEL, 1 + excess * _SCORE_PER_LEVEL)
    drawn = capped + (1 - _OWN_SHARE) * weight * (target - capped)
    return np.where(capped > cutoff, np.maximum(capped, drawn), drawn).astype(np.float32)
