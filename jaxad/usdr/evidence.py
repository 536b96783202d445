"""What ensembles of a residual model contribute to `refine`."""

import jax
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, fit_members, score_all
from jaxad.core.inputs import Inputs
from jaxad.core.subsets import Subsets
from jaxad.usdr.distances import assign_folds
from jaxad.usdr.ensemble import fit_ensemble
from jaxad.usdr.robust import log_of
from jaxad.usdr.scores import refinement_score
from jaxad.usdr.windows import circular_subsets

# The paper's on a whole unit. They are fixed, so the cost is linear in the samples.
_MEMBERS = 35
_MEMBERS_PER_SAMPLE = 5


def log_usdr_scores(key: jax.Array, detector: Detector, data: Inputs) -> np.ndarray:
    """Returns `[samples]` USDR scores of log residuals, with windows of a seventh of the data."""
    members = min(_MEMBERS, len(data))
    per_sample = min(_MEMBERS_PER_SAMPLE, members // 2)
    ensemble = fit_ensemble(key, detector, data, circular_subsets(len(data), members, per_sample))
    logs = np.stack([log_of(residuals) for residuals in ensemble.residuals])
    return np.asarray(refinement_score(logs, ensemble.trained_on))


def held_out_residuals(
    key: jax.Array, detector: Detector, data: Inputs, trusted: np.ndarray
) -> np.ndarray:
    """Returns `[samples]` log residuals, from members that trained on other folds' trusted ones.

    Trusted and doubted samples are judged alike, by a member that never saw them.
    """
    fold_of = assign_folds(trusted)
    folds = int(fold_of[-1]) + 1
    subsets = Subsets(fold_of[trusted], ~np.eye(folds, dtype=bool)).among(trusted)
    states = fit_members(detector, jax.random.split(key, folds), data, subsets)
    scores = [
        score_all(detector, parallel.take(states, fold), data[fold_of == fold])
        for fold in range(folds)
    ]
    return log_of(np.concatenate(scores))
