"""What the reader of each format gives: a file's cells, before they are converted."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd


class Grid(NamedTuple):
    """The cells below a file's header, indexed by their line in it.

    Attributes:
        cells: numbers, text, dates, or any mix.
        names: the header, if there is one.
        width: how many columns a row should have.
        decimal: the file's decimal mark, if it is known.
        is_typed_in: whether blank rows and remarks are layout. In an array every row is a sample.
        missed: the lines that say `NaN` or the like in place of every reading. They are samples.
        units: the units that the header gives to columns.
        non_readings: the columns that the format says are no readings, with what they are.
        is_sparse: a file may lack a column that others of its folder have.
        filled: the columns that the top of the file has cells in, and that so stay when empty.
        may_have_footer: these are the file's last rows, so they may end in totals or remarks.
        read_verbatim: gives the cells as they were written, where `cells` are already parsed.
    """

    cells: pd.DataFrame
    names: list[str] | None
    width: int
    decimal: str | None = None
    is_typed_in: bool = True
    missed: Sequence[int] = ()
    units: Mapping[str, str] = {}
    non_readings: Mapping[str, str] = {}
    is_sparse: bool = False
    filled: frozenset[int] = frozenset()
    may_have_footer: bool = True
    read_verbatim: Callable[[], pd.DataFrame] | None = None
