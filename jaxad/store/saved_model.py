"""A model as plain data, which is all that the store reads and writes."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError

Manifest = dict[str, Any]
Arrays = dict[str, np.ndarray]

_MAX_CAUSE_CHARACTERS = 160  # tensorstore's messages go on with its whole configuration


class SavedModel(NamedTuple):
    """A model in the format that its manifest names.

    Attributes:
        manifest: JSON values. Its `outline` says where each array stands in the model.
        arrays: by their names in the outline.
    """

    manifest: Manifest
    arrays: Arrays


@contextlib.contextmanager
def report_damage(source: Path | str) -> Iterator[None]:
    """Turns any error of the block into one line which says that the model is damaged."""
    try:
        yield
    except ImportError:  # the installation is broken, and the model may be whole
        raise
    except Exception as error:  # orbax and tensorstore raise many kinds
        cause = str(error).split("\n")[0][:_MAX_CAUSE_CHARACTERS]
        raise InputError(
            f"{source}: the model is damaged ({type(error).__name__}: {cause})"
        ) from error
