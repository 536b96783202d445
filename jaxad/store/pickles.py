"""Opens a pickled `Estimator` of any release, and admits only known classes.

A pickle of jaxad 0.1 names the classes inside a model, most of which have moved or gone. Each is
read as a stand-in that only holds its fields. Together they give a model in format 2, from which
the usual migrations go on. Later pickles hold a saved model as it is.
"""

import codecs
import collections
import copy
import importlib
import json
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from jaxad.core.errors import InputError
from jaxad.store.saved_model import SavedModel, report_damage
from jaxad.store.trees import flatten_tree

# The names in the next four tables are those of jaxad 0.1, below `jaxad`. They never change.
_OLD_ESTIMATORS = ("estimator.Estimator", "model.estimator.Estimator")
_OLD_MODELS = ("store.model.Model", "model.model.Model")
# The named tuples in a model of a table. A pickle has their values alone, in this order.
_OLD_NAMED_TUPLES = {
    "detectors.blend.BlendState": "qae neighbourhood floor centre spread",
    "detectors.cgae.CgaeState": "network threshold satisfaction sources weighing",
    "detectors.dagmm.DagmmState": "network mixture",
    "detectors.dagmm.Mixture": "log_peaks means whitenings",
    "detectors.dn2.Dn2State": "network codes is_kept",
    "detectors.evidence.known_faults.KnownFaults": "examples direction",
    "detectors.evidence.signals.Sources": "blend normals floor faults",
    "detectors.evidence.weighing.Weighing": "knots tail weights cut false_alarms found faults",
    "detectors.mahalanobis.MahalanobisState": "scaler whitening",
    "detectors.neighbours.Neighbourhood": "scaler reference spacing",
    "detectors.network.NetworkState": "scaler variables",
    "detectors.network.WhitenedState": "network whitening",
    "detectors.pca.PcaState": "scaler axes",
    "features.scaling.Scaler": "mean scale",
    "features.whitening.Whitening": "mean matrix",
    "model.fingerprint.Fingerprint": "hashes repeats",
    "model.record.Record": "history learnt tracker recent given",
    "store.fingerprint.Fingerprint": "hashes repeats",
    "thresholds.tracking.Tracker": "alpha base healthy false_alarms largest_batch ceiling",
}
# The data classes whose fields went into `model.json`.
_OLD_SETTINGS = {
    "data.columns.Column": "name fill offset levels",
    "data.columns.Columns": "used in_file has_header",
    "data.formats.tables.long_form.LongForm": "tags value quality good scan",
    "data.formats.tables.readings.Spelling": "unit decimal span missing guesses",
    "kinds.column.Column": "name fill offset levels spelling empty",
    "kinds.table.Columns": "used in_file has_header long",
    "thresholds.result.Thresholds": "lower upper rule promise guaranteed",
}


def read_pickle(path: Path, estimator_class: type, make_model: Callable[[SavedModel], Any]) -> Any:
    """Reads a pickle of jaxad's and scikit-learn's estimators, arrays and plain containers.

    Args:
        path: the file.
        estimator_class: what each of jaxad's estimators becomes.
        make_model: turns a saved model of any format into what an estimator holds.

    Returns:
        What was pickled.
    """

    class StandInModel:
        """Has the fields of an old model, or else a `saved` one. A copy of it is a real model."""

        def __init__(self, saved: SavedModel | None = None) -> None:
            self.saved = saved

        def __deepcopy__(self, memo: dict[int, Any]) -> Any:
            with report_damage(path):
                saved = vars(self).get("saved") or _convert_to_format_2(vars(self))
            return make_model(saved)

    def restore_model(manifest: str, arrays: dict[str, np.ndarray]) -> StandInModel:
        return StandInModel(SavedModel(json.loads(manifest), arrays))

    ours: dict[str, Any] = {"Estimator": estimator_class, "restore_model": restore_model}
    ours |= dict.fromkeys(_OLD_ESTIMATORS, estimator_class)
    ours |= dict.fromkeys(_OLD_MODELS, StandInModel)
    ours |= {name: _make_named_tuple(fields) for name, fields in _OLD_NAMED_TUPLES.items()}
    ours |= {name: _make_settings_class(fields) for name, fields in _OLD_SETTINGS.items()}
    admitted = _PLAIN_DATA | {f"jaxad.{name}": value for name, value in ours.items()}

    with path.open("rb") as stream:
        try:
            contents = _Unpickler(stream, admitted).load()
        except _UnknownNameError as error:
            raise InputError(
                f"{path}: asks for {error}, and jaxad.load admits only estimators of jaxad and "
                "scikit-learn, and arrays. If you trust the file, open it with the jaxad that "
                "wrote it, and call jaxad.save on the model, which is an estimator's model_"
            ) from None
        except Exception as error:  # a damaged pickle can raise nearly anything
            raise InputError(f"{path}: is damaged ({type(error).__name__}: {error})") from error
    return copy.deepcopy(contents)  # which reaches every stand-in, however deep in a pipeline


class _UnknownNameError(pickle.UnpicklingError):
    """Its message is the class or function that the pickle asked for."""


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: BinaryIO, admitted: dict[str, Any]) -> None:
        super().__init__(stream)
        self._admitted = admitted

    def find_class(self, module: str, name: str) -> Any:
        full_name = f"{module}.{name}"
        if full_name in self._admitted:
            return self._admitted[full_name]
        if module.startswith("sklearn."):
            value = getattr(importlib.import_module(module), name, None)
            if isinstance(value, type) and issubclass(value, BaseEstimator):
                return value
        if full_name in _RANDOM_STATE:
            return super().find_class(module, name)
        raise _UnknownNameError(full_name)


class _Settings:
    """Stands in for a data class."""

    field_names: ClassVar[list[str]]


def _make_settings_class(field_names: str) -> type:
    return type("Settings", (_Settings,), {"field_names": field_names.split()})


def _make_named_tuple(field_names: str) -> type:
    """Earlier pickles lack the last fields of some, which were added with None as their default."""
    names = field_names.split()
    return collections.namedtuple("Record", names, defaults=[None] * len(names))


def _convert_to_format_2(model: dict[str, Any]) -> SavedModel:
    """Gives what jaxad 0.1 would have saved for a model with these fields."""
    tree = {name: model.get(name) for name in ("state", "fingerprint", "record")}
    outline, arrays = flatten_tree(tree, None)
    manifest = {
        "format_version": 2,
        "method": model["method"],
        "options": _to_json_value(model["options"]),
        "thresholds": _to_json_value(model["thresholds"]),
        "kind": "table",
        "preprocessing": _to_json_value(model["preprocessing"]),
        "outline": outline,
    }
    return SavedModel(manifest, arrays)


def _to_json_value(value: Any) -> Any:
    if isinstance(value, _Settings):  # its other attributes were cached from these
        return {name: _to_json_value(getattr(value, name)) for name in value.field_names}
    if isinstance(value, dict):
        return {key: _to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_value(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value


def _make_empty_array(*_: Any) -> np.ndarray:
    return np.empty(0)  # the pickle then sets its shape, type and contents


def _read_scalar(dtype: np.dtype, data: bytes) -> np.generic:
    return np.frombuffer(data, dtype)[0]


def _read_buffer(buffer: bytes, dtype: np.dtype, shape: tuple[int, ...], order: Any) -> np.ndarray:
    return np.frombuffer(buffer, dtype).reshape(shape, order=order)


def _read_jax_array(_function: Any, _arguments: Any, array_state: Any, _type: Any) -> np.ndarray:
    """JAX pickles an array as NumPy's recipe for one."""
    array = _make_empty_array()
    array.__setstate__(array_state)
    return array


def _encode_bytes(text: str, _encoding: str) -> bytes:
    return codecs.latin_1_encode(text)[0]


_PLAIN_DATA: dict[str, Any] = {
    "numpy.ndarray": object(),  # only ever passed on; if called, it could be laid over any memory
    "numpy.dtype": np.dtype,
    "numpy.float64": np.float64,  # an encoder's `dtype`
    "numpy._core.multiarray._reconstruct": _make_empty_array,
    "numpy._core.multiarray.scalar": _read_scalar,
    "numpy._core.numeric._frombuffer": _read_buffer,
    "jax._src.array._reconstruct_array": _read_jax_array,
    "builtins.slice": slice,  # where a `ColumnTransformer` puts each step's output
    "_codecs.encode": _encode_bytes,  # how protocol 2 writes bytes
}
# What an estimator's `random_state` is made of, if it is not a number.
_RANDOM_STATE = (
    "numpy.random._pickle.__randomstate_ctor",
    "numpy.random._pickle.__bit_generator_ctor",
    "numpy.random._mt19937.MT19937",
    "numpy.random.bit_generator.SeedSequence",
    "numpy.random.bit_generator.__pyx_unpickle_SeedSequence",
)
