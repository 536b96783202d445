"""Judging a whole clip by its distance from the nearest normal ones, less its passing noises."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import as_rows
from jaxad.core.subsets import evenly_spaced
from jaxad.features.clip_summary import SEGMENTS, Layout, Summary, namespace, product
from jaxad.features.merging import new_rows
from jaxad.thresholds import Thresholds
from jaxad.thresholds.risks import percent

_MOST_REFERENCES, _FOLDS = 2048, 50
_PRIOR_CLIPS, _LEAST_SHRINKAGE = 2, 0.004
_LEAST_SPREAD, _LEAST_DISTANCE, _FARTHEST = 0.01, 0.1, 1e6  # for identical clips, and wild ones
_LEAST_WEIGHT, _MOST_WEIGHT = 0.01, 3.0
_CLICK_DB = 10.0  # steady noise has a crest of about 4 dB, and a valve of 20
_STEADYING_CLIPS, _HIGHEST_RATE = 10, 0.05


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

    def measured(views: Any, rows: Any) -> list[tuple[Any, Any]]:
        layout = Layout.of_width(rows.shape[-1])
        summary = layout.parts_of(rows)
        wanders = (noise_discount**0.5 * summary.wander, None, None)
        return [
            _distance(views[i], summary[i], layout.known(i, summary.heard), wanders[i], neighbours)
            for i in range(3)
        ]

    def fit(key: jax.Array, data: Any) -> WholeClipState:
        del key
        rows = evenly_spaced(np.asarray(as_rows(data)), _MOST_REFERENCES)
        layout = Layout.of_width(rows.shape[1])
        features, count = _features_of(rows), len(rows)
        distances = np.ones((count, 3))
        # Folds of neighbouring clips, which often share a recording session.
        for fold in np.array_split(np.arange(count), min(count, _FOLDS)) if count > 2 else ():
            views = [_learn(np.delete(values, fold, 0)) for values in features]
            distances[fold] = np.transpose([found for found, _ in measured(views, rows[fold])])
        weights = _weights(layout, layout.parts_of(rows), few_clips)
        weights /= np.maximum(np.median(distances, 0), _LEAST_DISTANCE)
        spectrum, peaks, rhythm = map(_learn, features)
        return _on_device(WholeClipState(spectrum, peaks, rhythm, weights, distances @ weights))

    def score(state: WholeClipState, x: jax.Array) -> jax.Array:
        distances = jnp.stack([found for found, _ in measured(state, jnp.asarray(x))], -1)
        return (distances * state.weights).sum(-1)

    def explain(state: WholeClipState, x: jax.Array) -> jax.Array:
        parts = jnp.concatenate(
            [
                (state.weights[i] * distance)[..., None] * shares
                for i, (distance, shares) in enumerate(measured(state, jnp.asarray(x)))
            ],
            -1,
        )
        return jnp.pad(parts, [(0, 0)] * (x.ndim - 1) + [(0, x.shape[-1] - parts.shape[-1])])

    def update(key: jax.Array, state: WholeClipState, data: Any, share: float) -> WholeClipState:
        del key
        sizes = [len(view.centre) for view in state[:3]]
        rows = np.asarray(new_rows(data, share, sum(sizes) + SEGMENTS * sizes[0] + 1))
        had = len(state.spectrum.references)
        total = min(had + len(rows), _MOST_REFERENCES)
        new = max(total - had, min(len(rows), round(share * total)))
        spectrum, peaks, rhythm = (
            _learn(np.vstack([evenly_spaced(_unwhitened(view), total - new), values]))
            for view, values in zip(state[:3], _features_of(evenly_spaced(rows, new)), strict=True)
        )
        return _on_device(state._replace(spectrum=spectrum, peaks=peaks, rhythm=rhythm))

    return Detector(fit, score, explain, update=update)


def cross_validated_threshold(state: WholeClipState, alpha: float, is_exact: bool) -> Thresholds:
    """From the held-out scores. The few highest are freak noises, and too unsteady to rest on."""
    scores = np.asarray(state.held_out, float)
    if not is_exact:
        alpha = max(alpha, min(round(_STEADYING_CLIPS / len(scores), 3), _HIGHEST_RATE))
    alpha = max(alpha, round(1 / (len(scores) + 1), 3))
    level = max(float(np.quantile(scores, 1 - alpha, method="weibull")), _LEAST_DISTANCE)
    promise = (
        f"No guarantee: the threshold aims at {percent(alpha)} false alarms, by cross-validation "
        f"on {len(scores)} clips. `jaxad calibrate` on later clips may give a guarantee."
    )
    return Thresholds(level, level, "cross_validation", promise).aimed_at(alpha)


def _features_of(rows: np.ndarray) -> list[np.ndarray]:
    """Each view's `[clips, features]`. A band that only some clips lack gets the others' mean."""
    layout = Layout.of_width(rows.shape[1])
    summary, filled = layout.parts_of(rows.astype(float)), []
    for view in range(3):
        known = layout.known(view, summary.heard)
        means = (summary[view] * known).sum(0) / known.sum(0).clip(1)
        filled.append(np.where(known | ~known.any(0), summary[view], means))
    return filled


def _learn(values: np.ndarray) -> View:
    centre, count = values.mean(0), len(values)
    centred = values - centre
    covariance = centred.T @ centred / count
    shrinkage = max(_PRIOR_CLIPS / count, _LEAST_SHRINKAGE)
    covariance += np.diag(shrinkage * covariance.diagonal() + _LEAST_SPREAD**2)
    whitening = scipy.linalg.solve_triangular(
        scipy.linalg.cholesky(covariance), np.eye(len(centre))
    )
    return View(centre, whitening, centred @ whitening)


def _unwhitened(view: View) -> np.ndarray:
    centre, whitening, references = (np.asarray(part, float) for part in view)
    return centre + scipy.linalg.solve_triangular(whitening, references.T, trans="T").T


def _distance(view: View, x: Any, known: Any, wander: Any, neighbours: int) -> tuple[Any, Any]:
    """`[...]` squared distances for each known feature, and `[..., features]` shares of blame."""
    xp = namespace(x)
    known = known.astype(x.dtype)
    point = product(x - view.centre, view.whitening).clip(-_FARTHEST, _FARTHEST) * known
    residual = (point - _mean_of_nearest(view.references, point, known, neighbours)) * known
    if wander is not None:
        residual = _discounted(residual, product(wander, view.whitening) * known[..., None, :])
    # A feature's blame is how much of the distance would go if it alone were put right.
    blame = product(residual, view.whitening.T) ** 2 / (product(known, view.whitening.T**2) + 1e-20)
    shares = blame / (blame.sum(-1, keepdims=True) + 1e-20)
    return (residual**2).sum(-1) / xp.maximum(known.sum(-1), 1), shares


def _mean_of_nearest(references: Any, point: Any, known: Any, count: int) -> Any:
    count = min(count, len(references))
    closeness = 2 * product(point, references.T) - product(known, references.T**2)
    if namespace(point) is np:
        return references[np.argpartition(-closeness, count - 1)[..., :count]].mean(-2)
    return jnp.asarray(references)[jax.lax.top_k(closeness, count)[1]].mean(-2)


def _discounted(residual: Any, directions: Any) -> Any:
    """`(I + D'D)^-1 residual`, one direction at a time, since a batched solve can deadlock."""
    xp = namespace(residual)

    def step(solved: Any, direction: tuple[Any, Any]) -> tuple[Any, None]:
        number, original = direction
        along = (solved * original[..., None, :]).sum(-1, keepdims=True)
        taken = solved[..., number, :] / (1 + abs(along[..., number, :]))
        return solved - along * taken[..., None, :], None

    start = xp.concatenate([directions, residual[..., None, :]], -2)
    each = (xp.arange(directions.shape[-2]), xp.moveaxis(directions, -2, 0))
    if xp is np:
        solved = functools.reduce(lambda *both: step(*both)[0], zip(*each, strict=True), start)
    else:
        solved = jax.lax.scan(step, start, each)[0]
    return solved[..., -1, :]


def _weights(layout: Layout, summary: Summary, few_clips: float) -> np.ndarray:
    """Three clips in four must click for the clicks to be the machine's, and not the room's."""
    crests = layout.crests(summary) * layout.known(1, summary.heard)
    clicking = 2 * max(np.quantile(crests, 0.25, axis=0).max() / _CLICK_DB - 1, 0)
    side = np.clip((few_clips / len(crests)) ** 2, _LEAST_WEIGHT * (few_clips > 0), _MOST_WEIGHT)
    weights = np.array([1, side + min(clicking, _MOST_WEIGHT) * (1 + side), side])
    return weights / weights.sum()


def _on_device(state: WholeClipState) -> WholeClipState:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), state)
