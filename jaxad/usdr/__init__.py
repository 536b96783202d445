"""Unsupervised data refinement (Ulmer et al., 2024).

An ensemble trains on overlapping stretches of the data. A normal sample is predicted as well by
members that never saw it as by those that did; a fault is not.
"""

from jaxad.core.subsets import Subsets
from jaxad.usdr.ensemble import Ensemble, fit_ensemble, usdr_scores
from jaxad.usdr.refinement import Refinement, refine, refine_as_published
from jaxad.usdr.scores import blind_score, moving_mean, normalize, refinement_score
from jaxad.usdr.windows import circular_subsets, subsets_for_window

__all__ = [
    "Ensemble",
    "Refinement",
    "Subsets",
    "blind_score",
    "circular_subsets",
    "fit_ensemble",
    "moving_mean",
    "normalize",
    "refine",
    "refine_as_published",
    "refinement_score",
    "subsets_for_window",
    "usdr_scores",
]
