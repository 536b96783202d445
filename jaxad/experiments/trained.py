"""A bare detector's trained state, or an ensemble's, as a run keeps it in one file."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import flax.serialization
import jax
import numpy as np

from jaxad.core.detector import Detector, State, score_all, score_members
from jaxad.core.errors import InputError
from jaxad.core.writing import to_json, writing_bytes
from jaxad.detectors.registry import find_method
from jaxad.experiments.contenders import Contender
from jaxad.model.loading import load
from jaxad.model.model import Model
from jaxad.store.saved_model import report_damage
from jaxad.store.trees import flatten_tree, rebuild_tree

SUFFIX = ".msgpack"


@dataclasses.dataclass(frozen=True)
class Trained:
    """A detector that a protocol trained without a threshold, on data that it prepared itself.

    Attributes:
        contender: the detector's name, kind of data and options.
        state: from the detector's `fit`.
        is_ensemble: the state's arrays have a leading axis of members.
    """

    contender: Contender
    state: State
    is_ensemble: bool = False

    @property
    def detector(self) -> Detector:
        """The pure functions that take `state`."""
        return self.contender.detector

    def score_all(self, data: Any) -> np.ndarray:
        """Scores data of the form that the protocol trained on.

        Args:
            data: `[rows, features]`, `Clips` or a `Video`.

        Returns:
            `[samples]` scores, or an ensemble's `[members, samples]`.
        """
        score = score_members if self.is_ensemble else score_all
        return score(self.detector, self.state, self.contender.inputs_of(data))


def save_trained(trained: Trained, path: Path) -> None:
    contender = trained.contender
    outline, arrays = flatten_tree(trained.state, contender.state_class)
    manifest = {
        "method": contender.name,
        "kind": contender.kind,
        "options": contender.all_options,
        "is_ensemble": trained.is_ensemble,
        "outline": outline,
    }
    try:
        manifest_text = to_json(manifest)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"its options are not JSON values: {contender.options}") from error
    with writing_bytes(path) as stream:
        stream.write(flax.serialization.msgpack_serialize({"manifest": manifest_text, **arrays}))


def load_trained(path: str | Path) -> Model | Trained:
    """Opens a model that a run kept. A detector of your own must be registered first.

    Args:
        path: a folder or a `.msgpack` file below the run's `models`.

    Returns:
        A `Model` for a folder, and a `Trained` for a file. Both have `score_all`.
    """
    path = Path(path).expanduser()
    if path.suffix != SUFFIX:
        return load(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with report_damage(path):
        arrays = flax.serialization.msgpack_restore(path.read_bytes())
        manifest = json.loads(arrays.pop("manifest"))
        contender = Contender(manifest["method"], manifest["kind"], manifest["options"])
    try:
        find_method(contender.name)
    except InputError:
        raise InputError(
            f"{path}: uses your own detector {contender.name!r}. Register it first"
        ) from None
    with report_damage(path):
        state = rebuild_tree(manifest["outline"], contender.state_class, arrays)
    return Trained(contender, jax.device_put(state), manifest["is_ensemble"])
