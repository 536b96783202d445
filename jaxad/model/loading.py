"""`jaxad.load`, which tells a model's folder from a pickle."""

import pickle
from pathlib import Path
from typing import Any

from jaxad.model import saving
from jaxad.model.model import Model


def load(path: str | Path) -> Model | Any:
    """Opens a saved model or a pickled `Estimator`, from this or any earlier release.

    A pickle may hold jaxad's and scikit-learn's estimators, such as a `Pipeline` of them, with
    arrays and plain containers. Any other class or function in it is refused by name.

    Args:
        path: a folder that `save` or `jaxad fit` wrote, or a file that `pickle` wrote.

    Returns:
        The model, or what was pickled.
    """
    path = Path(path).expanduser()
    if not _is_pickle(path):
        return saving.load(path)
    # These two import scikit-learn, which a model's folder does not need.
    from jaxad.model.estimator import Estimator
    from jaxad.store.pickles import read_pickle

    return read_pickle(path, Estimator, lambda saved: saving.from_saved(saved, path))


def _is_pickle(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(1) == pickle.PROTO
