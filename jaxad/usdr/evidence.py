"""What ensembles of a residual model contribute to `refine`."""

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, fit_members, score_all
from jaxad.core.inputs import Inputs
from jaxad.core.subsets import Subsets
from jaxad.usdr.distances import stretches
from jaxad.usdr.ensemble import fit_ensemble
from jaxad.usdr.robust import log_of
from jaxad.usdr.scores import refinement_score
from jaxad.usdr.windows import circular_subsets

_MEMBERS, _MEMBERS_PER_SAMPLE = 35, 5  # the paper's on a whole unit; fixed, so the cost is linear


def log_usdr_scores(key: jax.Array, detector: Detector, data: Inputs) -> np.ndarray:
    """USDR's score, on log residuals, with windows of a seventh of the data."""
    members = min(_MEMBERS, len(data))
    per_sample = min(_MEMBERS_PER_SAMPLE, members // 2)
    ensemble = fit_ensemble(key, detector, data, circular_subsets(len(data), members, per_sample))
    logs = np.stack([log_of(residuals) for residuals in ensemble.residuals])
    return np.asarray(refinement_score(logs, ensemble.trained_on))


def held_out_residuals(
    key: jax.Array, detector: Detector, data: Inputs, trusted: np.ndarray
) -> np.ndarray:
    """Each stretch's log residuals, from a member that trained on the trusted samples elsewhere.

    Trusted and doubted samples are judged alike, by a member that never saw them.
    """
    fold = stretches(trusted)
    folds = int(fold[-1]) + 1
    subsets = Subsets(fold[trusted], ~np.eye(folds, dtype=bool)).among(trusted)
    states = fit_members(detector, jax.random.split(key, folds), data, subsets)
    scores = [score_all(detector, parallel.take(states, j), data[fold == j]) for j in range(folds)]
    return log_of(np.concatenate(scores))
