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
from jaxad.usdr.groups import find_groups, remove_states
from jaxad.usdr.periods import is_falling, per_period, period_bounds
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.robust import squash, standardize, standardize_columns

_ROUNDS = 2  # USDR misses a period whose fault also occurs here and there; round two leaves it out
_MOST_COMPONENTS = 5  # of USDR's default member: few, so that it cannot rebuild everything
_MOST_SEARCHED = 2048  # samples; the rest are only scored, so the cost is linear
_MOST_IN_GROUPS = 0.35  # of the samples, since most must be normal
_GROUP_SQUASH = 4.0  # gentle, since a sharper bend would hide a gap behind curved relations
_GROUP_LEVEL = 3.0  # what a group counts as, which puts it above all but blatant lone samples
_MEMBER_WEIGHT = 0.5  # the residuals of the user's detector add to the distances, which still lead
_LEVEL_NOTICED = 0.4  # above this, a period starts to count in its samples' scores
_LEVEL_DOUBTED = 1.0  # above this, other samples are not compared with it
_LEVEL_SURE = 1.5  # above this, it decides its samples' scores
_WARM_UP_PARTS = 5  # the last of so many parts of the first period shows whether it has settled
_SAMPLE_SHARE = 0.1  # of a sample's score in a faulty period, which keeps their order
_SCORE_PER_LEVEL = 2.0  # a period is surer than one sample that lies as far out
_pca = functools.cache(detectors.pca)  # the same functions, so that they are compiled once


def suspicion(
    key: jax.Array, data: Inputs, detector: Detector | None, recipe: Recipe
) -> np.ndarray:
    """Returns `[samples]` scores for one machine's samples, which are in time order."""
    usdr_key, member_key, noise_key = jax.random.split(key, 3)
    rng = np.random.default_rng(np.asarray(jax.random.key_data(noise_key)))
    table = without_drift(data.means(), recipe.drift_reach, rng)
    details = without_drift(data.summary(), recipe.drift_reach, rng) if data.is_pooled else None
    compute_residuals = None
    if detector is not None:
        compute_residuals = functools.partial(
            evidence.held_out_residuals, member_key, detector, data
        )

    with progress.bar("Refining", 2) as meter:
        usdr_level = _find_usdr_levels(usdr_key, data, table, detector, recipe)
        meter.update()
        usual = _is_usual(usdr_level)
        for _ in range(_ROUNDS):
            scores, level, is_grouped = _score_samples(
                table, details, compute_residuals, usual, recipe, rng
            )
            level = np.maximum(level, usdr_level)
            still_usual = _is_usual(level)
            if (still_usual == usual).all():
                break
            usual = still_usual
        meter.update()
    level = np.where(is_grouped, np.maximum(level, _GROUP_LEVEL), level)
    return _combine(scores, level, recipe)


def _find_usdr_levels(
    key: jax.Array, data: Inputs, table: np.ndarray, detector: Detector | None, recipe: Recipe
) -> np.ndarray:
    """Returns `[samples]`, the level of each one's period in USDR's scores."""

    def run_usdr(member: Detector, inputs: Inputs) -> np.ndarray:
        return _find_levels(evidence.log_usdr_scores(key, member, inputs), recipe)

    if not recipe.usdr:
        return np.zeros(len(table))
    if detector is not None:
        return run_usdr(detector, data)
    components = min(_MOST_COMPONENTS, max(1, table.shape[1] // 2))
    by_means = run_usdr(_pca(components=components), RowInputs(table))
    if not data.is_pooled:
        return by_means
    # A clip's vectors show fainter faults than its means, but also a change of background noise.
    by_vectors = run_usdr(_pca(components=_MOST_COMPONENTS, standardize=False), data)
    return np.maximum(by_means, (by_means + by_vectors) / 2)


def _is_usual(level: np.ndarray) -> np.ndarray:
    return level <= max(_LEVEL_DOUBTED, np.median(level))


def _score_samples(
    table: np.ndarray,
    details: np.ndarray | None,
    compute_residuals: Callable[[np.ndarray], np.ndarray] | None,
    usual: np.ndarray,
    recipe: Recipe,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores each sample against the `usual` ones.

    Args:
        table: `[samples, features]`.
        details: a wider table for the Mahalanobis distance, if the data has one.
        compute_residuals: from `[samples]` booleans that mark the trusted ones, to the residuals of
            the user's detector, if there is one.
        usual: `[samples]` booleans.
        recipe: the settings.
        rng: for everything random.

    Returns:
        Each sample's score, its period's level, and whether it is in a group; all `[samples]`.
    """
    scaled = standardize_columns(table, usual)
    squashed = squash(scaled, recipe.squash)
    is_grouped = _search_for_groups(scaled, squashed, usual, recipe, rng)
    usual = usual & ~is_grouped
    trusted = distances.find_densest(squashed, usual, recipe.trusted_share)
    scores = distances.score_remoteness(squashed, trusted, usual, recipe)
    if compute_residuals is not None:
        residuals = standardize(compute_residuals(trusted), usual)
        scores = standardize(scores + _MEMBER_WEIGHT * residuals, usual)
    scores = scores / distances.estimate_tail_factor(scaled[usual], recipe, rng)

    # Not squashed, which would bend the relations between sensors.
    linear = scaled if details is None else standardize_columns(details, usual)
    mahalanobis = standardize(distances.held_out_mahalanobis(linear, trusted, usual), usual)
    scores = np.maximum(scores, mahalanobis - recipe.mahalanobis_handicap)
    level = np.maximum(_find_levels(scores, recipe), _find_levels(mahalanobis, recipe))
    return scores, level, is_grouped


def _search_for_groups(
    scaled: np.ndarray,
    squashed: np.ndarray,
    usual: np.ndarray,
    recipe: Recipe,
    rng: np.random.Generator,
) -> np.ndarray:
    """Marks in `[samples]` booleans the members of the groups among the `usual` samples."""
    table = remove_states(squash(scaled, _GROUP_SQUASH), usual)
    sample = np.sort(rng.permutation(np.flatnonzero(usual))[:_MOST_SEARCHED])
    is_grouped = np.zeros(len(table), bool)
    for _ in range(recipe.group_searches):
        searched = sample[~is_grouped[sample]]
        scores = distances.score_among_themselves(squashed[searched], recipe)
        in_new_group = find_groups(table, searched, scores, recipe.group_level)
        grouped_share = (is_grouped | in_new_group)[sample].mean()
        if not in_new_group[searched].any() or grouped_share > _MOST_IN_GROUPS:
            break
        is_grouped |= in_new_group
    return is_grouped


def _find_levels(scores: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Gives each sample its period's median, standardised by the quieter half of the periods."""
    bounds = period_bounds(scores)
    medians = per_period(scores, bounds)
    standardized = standardize(scores, medians <= np.median(medians))
    levels = per_period(standardized, bounds)
    if recipe.warm_up and _is_warm_up(standardized[: bounds[1]], recipe):
        levels[: bounds[1]] = 0
    return levels


def _is_warm_up(first_period: np.ndarray, recipe: Recipe) -> bool:
    """A machine that warms up starts out odd and settles by degrees. A fault does not heal so."""
    end = first_period[-(len(first_period) // _WARM_UP_PARTS) :]
    return bool(np.median(end) < recipe.period_level) and is_falling(first_period)


def _combine(scores: np.ndarray, level: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Draws each sample's score towards its level, as far as that is raised.

    Above the cut-off a sample's score grows slowly, and a period that is removed starts one higher,
    so that a spike does not outrank a lasting fault.
    """
    cutoff = recipe.cutoff
    capped = np.minimum(scores, cutoff) + np.log1p(np.maximum(scores - cutoff, 0))
    # Squared, since slight rises are common and should barely count.
    weight = ((level - _LEVEL_NOTICED) / (_LEVEL_SURE - _LEVEL_NOTICED)).clip(0, 1) ** 2
    excess = level - recipe.period_level
    target = cutoff + np.where(excess < 0, excess / _SCORE_PER_LEVEL, 1 + excess * _SCORE_PER_LEVEL)
    drawn = capped + (1 - _SAMPLE_SHARE) * weight * (target - capped)
    return np.where(capped > cutoff, np.maximum(capped, drawn), drawn).astype(np.float32)
