"""Which machine each row of a log comes from."""

import collections
import functools
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.cells import name_key, tidy
from jaxad.data.formats.tables.listing import stem_of
from jaxad.data.formats.tables.table import Part

OF_THE_FILE = ("file", "folder")
"""What `--unit` takes besides a column."""
POOL = "(a new machine)"
"""The name of the normal that is learnt from all of a fleet."""


def unit_names(table: Table, name: str) -> np.ndarray:
    """`[rows]` of text, from a column; or from each row's `file` or `folder`."""
    if name in OF_THE_FILE and table.find(name) is None:
        name_of = _file_name if name == "file" else _folder_name
        return np.array([name_of(part) for part in table.parts], object)[table.files]
    codes, distinct = pd.factorize(table.frame[table.require(name)])
    if (codes < 0).any():
        raise InputError(f"{table.place(int(codes.argmin()), name)}: the unit is empty")
    texts = [f"{cell:.15g}" if isinstance(cell, float) else tidy(cell) for cell in distinct]
    return np.array(texts, object)[codes]


def numbers_of(names: np.ndarray, known: tuple[str, ...]) -> np.ndarray:
    """`[rows]`: each name's position among the `known`, in any case of letters, or -1.

    >>> numbers_of(np.array(["B", "c", "a"]), ("site/a", "b")).tolist()
    [1, -1, 0]
    """
    numbers = _numbers_by_key(known)
    codes, distinct = pd.factorize(names)
    return np.array([numbers.get(name_key(name), -1) for name in distinct], int)[codes]


def distinct_names(names: np.ndarray) -> tuple[str, ...]:
    """In order of appearance, each as it is first spelt."""
    spellings: dict[str, str] = {}
    for name in pd.unique(names):
        spellings.setdefault(name_key(name), name)
    return tuple(spellings.values())


@functools.lru_cache(maxsize=4)
def _numbers_by_key(known: tuple[str, ...]) -> dict[str, int]:
    """A file's name finds its unit without the folders, if no other unit ends in it."""
    endings = [name_key(name).rpartition("/")[2] for name in known]
    counts = collections.Counter(endings)
    numbers = {ending: number for number, ending in enumerate(endings) if counts[ending] == 1}
    return numbers | {name_key(name): number for number, name in enumerate(known)}


def _file_name(part: Part) -> str:
    return stem_of(part.name)


def _folder_name(part: Part) -> str:
    return "/".join(PurePosixPath(part.name).parts[:-1]) or Path(part.path).resolve().parent.name
