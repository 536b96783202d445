"""The four ways to use a residual model that the USDR paper compares."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxad import usdr
from jaxad.core.detector import Detector
from jaxad.core.subsets import Subsets

MODELS = {"pca": "PCA", "ae": "Autoencoder"}
BASELINES = {"ocsvm": "OC-SVM", "iforest": "iForest"}
VARIANTS = {
    "blind_all": "blind on all",
    "blind_ensemble": "blind ensemble",
    "usdr": "USDR",
    "clean": "clean",
}


def compare(
    key: jax.Array,
    detector: Detector,
    data: Any,
    subsets: Subsets | None,
    normal: np.ndarray | None,
) -> Iterator[tuple[str, np.ndarray]]:
    """Yields each variant's `[samples]` scores. Only `clean` sees which samples are `normal`.

    Without subsets there is no ensemble, so only `blind_all`.
    """
    ensemble_key, blind_key, clean_key = jax.random.split(key, 3)
    everything = usdr.fit_ensemble(blind_key, detector, data, Subsets.everything(len(data)))
    yield "blind_all", everything.residuals[0]
    if subsets is None:
        return
    ensemble = usdr.fit_ensemble(ensemble_key, detector, data, subsets)
    yield "blind_ensemble", np.asarray(usdr.blind_score(*ensemble))
    yield "usdr", np.asarray(usdr.refinement_score(*ensemble))
    if normal is None:
        return
    is_clean = ~ensemble.trained_on[:, ~normal].any(axis=1)
    if is_clean.any():
        clean = usdr.Ensemble(ensemble.residuals[is_clean], ensemble.trained_on[is_clean])
    else:
        clean = usdr.fit_ensemble(clean_key, detector, data, _normal_subsets(subsets, normal))
    yield "clean", np.asarray(usdr.blind_score(*clean))


def with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Puts columns such as `pca_usdr` in order, under a heading for each model."""
    short = {**VARIANTS, "blind_all": "all", "blind_ensemble": "blind"}
    headings = {
        f"{model}_{variant}": (title, heading)
        for model, title in MODELS.items()
        for variant, heading in short.items()
    }
    headings |= {key: ("Baselines", name) for key, name in BASELINES.items()}
    methods = [method for method in headings if method in table]
    return table[methods].set_axis(pd.MultiIndex.from_tuples(map(headings.get, methods)), axis=1)


def _normal_subsets(subsets: Subsets, normal: np.ndarray) -> Subsets:
    """Windows of the usual size over the normal samples alone, for when all others hold a fault."""
    count = int(normal.sum())
    members = count // len(subsets.rows(0))
    windows = usdr.circular_subsets(count, members, 1) if members > 1 else Subsets.everything(count)
    return windows.among(normal)
