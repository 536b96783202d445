"""Judging a whole clip by its distance from the nearest normal ones, less its passing noises."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxad.core.detector import Detector, shardable
from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import as_rows
from jaxad.core.subsets import evenly_spaced
from jaxad.detectors.nearest import by_products
from jaxad.detectors.updating import check_update
from jaxad.features.algebra import matmul, namespace
from jaxad.features.clip_summary import PEAKS, RHYTHM, SPECTRUM, Layout, Summary, row_width
from jaxad.features.gaussian import fit_gaussian
from jaxad.features.whitening import triangular_whitening
from jaxad.thresholds import Thresholds
from jaxad.thresholds.risks import percent

_VIEWS = (SPECTRUM, PEAKS, RHYTHM)
_MOST_REFERENCES = 2048  # a clip's cost and the model's size are proportional to this
_FOLDS = 50  # so that a fold's fit has nearly all the clips, and scores as the final one will
_FEWEST_CLIPS_FOR_FOLDS = 3  # a fold needs two others, to have a spread
# Each variance grows by a share that falls with the clips, since few give a singular covariance.
_PRIOR_CLIPS = 2
_LEAST_SHRINKAGE = 0.004
# Identical clips have no spread and no distance to divide by.
_LEAST_SPREAD = 0.01
_LEAST_DISTANCE = 0.1
_FARTHEST = 1e6  # in deviations: a wild clip's squares must stay finite
_TINY = 1e-20  # guards a division where no feature is known, or none is to blame
# Against the spectrum's 1: the other views neither vanish with many clips nor rule with few.
_LEAST_WEIGHT = 0.01
_MOST_WEIGHT = 3.0
_CLICK_DB = 10.0  # steady noise has a crest of about 4 dB, and a valve of 20
_CLICK_QUANTILE = 0.25  # three clips in four must click, or the clicks may be the room's
_CLICK_WEIGHT = 2  # the peaks' extra weight for each `_CLICK_DB` of crest beyond the first
_STEADYING_CLIPS = 10  # above the threshold, so that it does not rest on a few freak noises
_HIGHEST_RATE = 0.05  # of false alarms that this steadying may cost
_RATE_DIGITS = 3  # the promise prints a rate to a tenth of a percent


class View(NamedTuple):
    """What normal clips are like in one of the views.

    Attributes:
        centre: `[features]`.
        whitening: `[features, features]`. It is triangular, so that a whitened feature depends on
            none that is higher in frequency, and lost bands can simply be left out.
        references: `[clips, features]`, whitened.
    """

    centre: Any
    whitening: Any
    references: Any


class WholeClipState(NamedTuple):
    """What `whole_clip` learns.

    Attributes:
        spectrum: one view.
        peaks: another.
        rhythm: the third.
        weights: `[views]`, by which their distances add up to about 1 for a normal clip.
        held_out: `[clips]`, the training clips' scores, each from a fit that had not seen it.
    """

    spectrum: View
    peaks: View
    rhythm: View
    weights: Any
    held_out: Any

    @property
    def views(self) -> tuple[View, View, View]:
        return self.spectrum, self.peaks, self.rhythm


class _Measurement(NamedTuple):
    """Some clips in one view.

    Attributes:
        distance: `[...]`, the squared distance over the number of known features.
        shares: `[..., features]`, each one's share of the blame.
    """

    distance: Any
    shares: Any


def whole_clip(
    *, neighbours: int = 8, noise_discount: float = 10.0, few_clips: float = 10.0
) -> Detector:
    """Makes the default detector for sound. It takes rows from `features.summarize_clips`.

    In each of three views (spectrum, peaks and rhythm) it measures the Mahalanobis distance from
    the mean of the nearest normal clips. A fault lasts and a background noise passes, so for the
    spectrum the covariance is `C + noise_discount * W'W`, where `W` is the clip's own wander.

    Args:
        neighbours: how many normal clips make that mean.
        noise_discount: 0 counts a passing noise in full.
        few_clips: peaks and rhythm weigh `(few_clips / clips) ** 2` against the spectrum's 1, since
            it takes many clips to learn the background's spectrum. Where normal clips click, the
            peaks weigh more.

    Returns:
        A detector whose state is a `WholeClipState`.

    Examples:
        >>> from jaxad.features import summarize_clips
        >>> clips = np.random.default_rng(0).normal(size=(41, 50, 8)).astype("f4")
        >>> clips[-1, :, 3] += 3
        >>> detector, rows = whole_clip(), summarize_clips(clips)
        >>> int(detector.score(detector.fit(jax.random.key(0), rows[:30]), rows).argmax())
        40
    """
    check_positive(neighbours=neighbours)
    if noise_discount < 0 or few_clips < 0:
        raise InputError("noise_discount and few_clips cannot be negative")

    def measure(views: Sequence[View], rows: Any) -> list[_Measurement]:
        layout = Layout.of_width(rows.shape[-1])
        summary = layout.parts_of(rows)
        measurements = []
        for index, view in enumerate(views):
            is_known = layout.known(index, summary.heard)
            wander = noise_discount**0.5 * summary.wander if index == SPECTRUM else None
            measurements.append(_measure(view, summary[index], is_known, wander, neighbours))
        return measurements

    def cross_validate(rows: np.ndarray, features: list[np.ndarray]) -> np.ndarray:
        """`[clips, views]` distances, each from views that did not learn the clip."""
        distances = np.ones((len(rows), len(_VIEWS)))
        if len(rows) < _FEWEST_CLIPS_FOR_FOLDS:
            return distances
        # Folds of neighbouring clips, which often share a recording session.
        for fold in np.array_split(np.arange(len(rows)), min(len(rows), _FOLDS)):
            views = [_fit_view(np.delete(values, fold, 0)) for values in features]
            for index, measurement in enumerate(measure(views, rows[fold])):
                distances[fold, index] = measurement.distance
        return distances

    def fit(key: jax.Array, data: Any) -> WholeClipState:
        del key
        rows = evenly_spaced(np.asarray(as_rows(data)), _MOST_REFERENCES)
        layout = Layout.of_width(rows.shape[1])
        features = _split_views(rows)
        distances = cross_validate(rows, features)
        weights = _weigh_views(layout, layout.parts_of(rows), few_clips)
        weights /= np.maximum(np.median(distances, 0), _LEAST_DISTANCE)
        spectrum, peaks, rhythm = map(_fit_view, features)
        return _to_device(WholeClipState(spectrum, peaks, rhythm, weights, distances @ weights))

    def score(state: WholeClipState, x: jax.Array) -> jax.Array:
        distances = [measurement.distance for measurement in measure(state.views, jnp.asarray(x))]
        return (jnp.stack(distances, -1) * state.weights).sum(-1)

    def explain(state: WholeClipState, x: jax.Array) -> jax.Array:
        by_view = [
            (state.weights[index] * distance)[..., None] * shares
            for index, (distance, shares) in enumerate(measure(state.views, jnp.asarray(x)))
        ]
        parts = jnp.concatenate(by_view, -1)
        # The rest of a row, its wander and its count of bands, gets no blame.
        return jnp.pad(parts, [(0, 0)] * (x.ndim - 1) + [(0, x.shape[-1] - parts.shape[-1])])

    def update(key: jax.Array, state: WholeClipState, data: Any, share: float) -> WholeClipState:
        del key
        width = row_width([len(view.centre) for view in state.views])
        rows = np.asarray(check_update(data, share, width))
        old_count = len(state.spectrum.references)
        total = min(old_count + len(rows), _MOST_REFERENCES)
        new_count = max(total - old_count, min(len(rows), round(share * total)))

        def refit(view: View, new: np.ndarray) -> View:
            old = evenly_spaced(_recover_references(view), total - new_count)
            return _fit_view(np.vstack([old, new]))

        features = _split_views(evenly_spaced(rows, new_count))
        spectrum, peaks, rhythm = map(refit, state.views, features)
        return _to_device(state._replace(spectrum=spectrum, peaks=peaks, rhythm=rhythm))

    return shardable(Detector(fit, score, explain, update=update))


def cross_validated_threshold(state: WholeClipState, alpha: float, is_exact: bool) -> Thresholds:
    """Sets a threshold from the held-out scores.

    The few highest are freak noises, and too unsteady to rest on. So unless `alpha` is to be kept
    exactly, it is raised until several clips lie above the threshold.
    """
    scores = np.asarray(state.held_out, float)
    if not is_exact:
        steady_rate = round(_STEADYING_CLIPS / len(scores), _RATE_DIGITS)
        alpha = max(alpha, min(steady_rate, _HIGHEST_RATE))
    alpha = max(alpha, round(1 / (len(scores) + 1), _RATE_DIGITS))
    level = max(float(np.quantile(scores, 1 - alpha, method="weibull")), _LEAST_DISTANCE)
    promise = (
        f"No guarantee: the threshold aims at {percent(alpha)} false alarms, by cross-validation "
        f"on {len(scores)} clips. `jaxad calibrate` on later clips may give a guarantee."
    )
    return Thresholds(level, level, "cross_validation", promise).aimed_at(alpha)


def _split_views(rows: np.ndarray) -> list[np.ndarray]:
    """Each view's `[clips, features]`. A band that only some clips lack gets the others' mean."""
    layout = Layout.of_width(rows.shape[1])
    summary = layout.parts_of(rows.astype(float))
    features = []
    for view in _VIEWS:
        is_known = layout.known(view, summary.heard)
        means = (summary[view] * is_known).sum(0) / is_known.sum(0).clip(1)
        features.append(np.where(is_known | ~is_known.any(0), summary[view], means))
    return features


def _fit_view(values: np.ndarray) -> View:
    centre, covariance = fit_gaussian(values)
    shrinkage = max(_PRIOR_CLIPS / len(values), _LEAST_SHRINKAGE)
    ridge = np.diag(shrinkage * np.diag(covariance) + _LEAST_SPREAD**2)
    whitening = triangular_whitening(covariance + ridge).T
    return View(centre, whitening, (values - centre) @ whitening)


def _recover_references(view: View) -> np.ndarray:
    """The `[clips, features]` that the view was fitted to."""
    centre, whitening, references = (np.asarray(part, float) for part in view)
    return centre + scipy.linalg.solve_triangular(whitening, references.T, trans="T").T


def _measure(view: View, x: Any, is_known: Any, wander: Any, neighbours: int) -> _Measurement:
    """Compares `[..., features]` with the mean of the nearest references, where they are known."""
    xp = namespace(x)
    mask = is_known.astype(x.dtype)
    point = matmul(x - view.centre, view.whitening).clip(-_FARTHEST, _FARTHEST) * mask

    references = xp.asarray(view.references)
    squared_lengths = matmul(mask, references.T**2)
    nearest = by_products(references, min(neighbours, len(references)), point, squared_lengths)
    residual = (point - references[nearest].mean(-2)) * mask
    if wander is not None:
        residual = _discount(residual, matmul(wander, view.whitening) * mask[..., None, :])

    # A feature's blame is how much of the distance would go if it alone were put right.
    precisions = matmul(mask, view.whitening.T**2)
    blame = matmul(residual, view.whitening.T) ** 2 / (precisions + _TINY)
    return _Measurement(
        distance=(residual**2).sum(-1) / xp.maximum(mask.sum(-1), 1),
        shares=blame / (blame.sum(-1, keepdims=True) + _TINY),
    )


def _discount(residual: Any, directions: Any) -> Any:
    """Computes `(I + D'D)^-1 residual` for the `[..., count, features]` directions `D`.

    A batched solve can deadlock, so it takes one direction at a time, by Sherman and Morrison's
    formula. The directions are solved for beside the residual, since later steps need them.
    """
    xp = namespace(residual)

    def add_direction(index: Any, solved: Any) -> Any:
        overlaps = (solved * directions[..., index, :][..., None, :]).sum(-1, keepdims=True)
        step = solved[..., index, :] / (1 + abs(overlaps[..., index, :]))
        return solved - overlaps * step[..., None, :]

    solved = xp.concatenate([directions, residual[..., None, :]], -2)
    if xp is np:
        for index in range(directions.shape[-2]):
            solved = add_direction(index, solved)
    else:
        solved = jax.lax.fori_loop(0, directions.shape[-2], add_direction, solved)
    return solved[..., -1, :]


def _weigh_views(layout: Layout, summary: Summary, few_clips: float) -> np.ndarray:
    """`[views]` weights that add up to 1, from how many clips there are and whether they click."""
    crests = layout.crests(summary) * layout.known(PEAKS, summary.heard)
    usual_crest = np.quantile(crests, _CLICK_QUANTILE, axis=0).max()
    clicking = np.clip(_CLICK_WEIGHT * (usual_crest / _CLICK_DB - 1), 0, _MOST_WEIGHT)
    least = _LEAST_WEIGHT if few_clips > 0 else 0
    rhythm = np.clip((few_clips / len(crests)) ** 2, least, _MOST_WEIGHT)
    peaks = rhythm + clicking * (1 + rhythm)
    weights = np.array([1, peaks, rhythm])
    return weights / weights.sum()


def _to_device(state: WholeClipState) -> WholeClipState:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), state)
