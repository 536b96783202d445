"""The four ways to use a residual model that the USDR paper compares."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import usdr
from jaxad.core import parallel
from jaxad.core.detector import fit_members, score_members
from jaxad.core.errors import InputError, some_of
from jaxad.core.subsets import Subsets
from jaxad.experiments.contenders import Contender, find_contenders, options_in
from jaxad.experiments.trained import Trained

MODELS = {"pca": "PCA", "ae": "Autoencoder"}
BASELINES = {"ocsvm": "OC-SVM", "iforest": "iForest"}
VARIANTS = {
    "blind_all": "blind on all",
    "blind_ensemble": "blind ensemble",
    "usdr": "USDR",
    "clean": "clean",
}


class Scored(NamedTuple):
    """A variant's `[samples]` scores, and what was trained for it, if anything was."""

    method: str
    scores: np.ndarray
    model: Trained | None = None


def find_models(config: ConfigDict, kind: str, **changes: dict[str, Any]) -> dict[str, Contender]:
    """Gives the residual models of `config.models`, with `changes` to the paper's by name."""
    if not config.models:
        raise InputError(f"config.models must name at least one model, such as {some_of(MODELS)}")
    others = find_contenders(config, "models", kind, MODELS)
    models = {}
    for name in config.models:
        if name in others:
            models[name] = others[name]
        else:
            options = config[name].to_dict() | changes.get(name, {}) | options_in(config, name)
            models[name] = Contender(name, kind, options)
            models[name].detector  # noqa: B018 (making it checks the options)
    return models


def compare(
    key: jax.Array,
    model: Contender,
    data: Any,
    subsets: Subsets | None,
    normal: np.ndarray | None,
) -> Iterator[Scored]:
    """Yields each variant in turn. Only `clean` sees which samples are `normal`.

    Without subsets there is no ensemble, so only `blind_all`.
    """
    ensemble_key, blind_key, clean_key = jax.random.split(key, 3)
    data = model.inputs_of(data)
    yield fit_alone("blind_all", blind_key, model, data, Subsets.everything(len(data)))
    if subsets is None:
        return
    residuals, trained_on, members = _fit_ensemble(ensemble_key, model, data, subsets)
    yield Scored("blind_ensemble", np.asarray(usdr.blind_score(residuals, trained_on)), members)
    yield Scored("usdr", np.asarray(usdr.refinement_score(residuals, trained_on)))
    if normal is None:
        return
    is_clean = ~trained_on[:, ~normal].any(axis=1)
    if is_clean.any():
        scores = usdr.blind_score(residuals[is_clean], trained_on[is_clean])
        yield Scored("clean", np.asarray(scores))
        return
    clean_subsets = _normal_subsets(subsets, normal)
    residuals, trained_on, members = _fit_ensemble(clean_key, model, data, clean_subsets)
    yield Scored("clean", np.asarray(usdr.blind_score(residuals, trained_on)), members)


def fit_alone(variant: str, key: jax.Array, model: Contender, data: Any, subset: Subsets) -> Scored:
    """Trains one model on the only subset, and scores every sample by its residual."""
    residuals, _, members = _fit_ensemble(key, model, data, subset)
    return Scored(variant, residuals[0], Trained(model, parallel.take(members.state, 0)))


def title_of(model: str) -> str:
    return MODELS.get(model, model)


def by_model(table: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    """Turns columns such as `pca_usdr` into a row for each model, with a column for each variant.

    A baseline is trained on all the data.
    """
    short = {**VARIANTS, "blind_all": "all", "blind_ensemble": "blind"}
    places = {
        f"{model}_{variant}": (title_of(model), heading)
        for model in models
        for variant, heading in short.items()
    }
    places |= {key: (name, short["blind_all"]) for key, name in BASELINES.items()}
    rows: dict[tuple[str, ...], dict[str, float]] = {}
    for labels, cells in table.iterrows():
        for method, (title, heading) in places.items():
            if pd.notna(cells.get(method)):
                row = (*np.atleast_1d(labels).tolist(), title)
                rows.setdefault(row, {})[heading] = cells[method]
    index = pd.MultiIndex.from_tuples(list(rows), names=[*table.index.names, "model"])
    turned = pd.DataFrame(list(rows.values()), index)
    return turned[[heading for heading in short.values() if heading in turned]]


def _fit_ensemble(
    key: jax.Array, model: Contender, data: Any, subsets: Subsets
) -> tuple[np.ndarray, np.ndarray, Trained]:
    """Returns `[members, samples]` residuals, who trained on what, and the members."""
    states = fit_members(model.detector, jax.random.split(key, subsets.members), data, subsets)
    residuals = score_members(model.detector, states, data)
    return residuals, subsets.includes[:, subsets.block], Trained(model, states, is_ensemble=True)


def _normal_subsets(subsets: Subsets, normal: np.ndarray) -> Subsets:
    """Windows of the usual size over the normal samples alone, for when all others hold a fault."""
    count = int(normal.sum())
    members = count // len(subsets.rows(0))
    windows = usdr.circular_subsets(count, members, 1) if members > 1 else Subsets.everything(count)
    return windows.among(normal)
