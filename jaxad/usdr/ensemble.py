"""Training USDR's ensemble, with any detector as its member."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxad.core.detector import Detector, fit_members, score_members, scores_by_chunk
from jaxad.core.subsets import Subsets
from jaxad.usdr.scores import moving_mean, refinement_score_in_parts
from jaxad.usdr.windows import subsets_for_window


class Ensemble(NamedTuple):
    """What an ensemble makes of the data.

    Attributes:
        residuals: `[members, samples]`, each member's score.
        trained_on: `[members, samples]`, whether the member trained on the sample.
    """

    residuals: np.ndarray
    trained_on: np.ndarray


def fit_ensemble(key: jax.Array, detector: Detector, data: Any, subsets: Subsets) -> Ensemble:
    """Trains a member on each subset, and has each score all the samples.

    Args:
        key: for the members' initial weights and batches.
        detector: the residual model.
        data: `[samples, features]` or `Clips`.
        subsets: what each member trains on, as from `circular_subsets`.

    Returns:
        The residuals, and who trained on what.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.
    """
    keys = jax.random.split(key, subsets.members)
    states = fit_members(detector, keys, data, subsets)
    return Ensemble(score_members(detector, states, data), subsets.includes[:, subsets.block])


def usdr_scores(
    key: jax.Array,
    detector: Detector,
    data: Any,
    *,
    window: int = 200,
    members_per_sample: int = 5,
    smoothing: int = 1,
) -> np.ndarray:
    """Gives every sample the published refinement score; higher is more suspect.

    Args:
        key: for the members' initial weights and batches.
        detector: the residual model.
        data: `[samples, features]` or `Clips`, in time order.
        window: samples that a member trains on.
        members_per_sample: members that train on each sample.
        smoothing: the width of the moving mean. The paper uses 10, which suits lasting faults.

    Returns:
        `[samples]` scores.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.

    Examples:
        >>> from jaxad import detectors
        >>> data = np.random.default_rng(0).normal(size=(900, 8))
        >>> data[400:600, :4] += 5
        >>> scores = usdr_scores(jax.random.key(0), detectors.pca(components=2), data, smoothing=10)
        >>> bool(scores[410:590].min() > scores[:390].max())
        True
    """
    subsets = subsets_for_window(len(data), window, members_per_sample)
    keys = jax.random.split(key, subsets.members)
    states = fit_members(detector, keys, data, subsets)
    # The members grow in number with the samples, so all their residuals are never held at once.
    score = refinement_score_in_parts(scores_by_chunk(detector, states, data), subsets)
    return np.asarray(moving_mean(score, smoothing))
