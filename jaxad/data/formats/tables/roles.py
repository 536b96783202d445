"""What each column of a table is for: a reading, a time, an id, a label or a group."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.tables.cells import Kind, kind_of, plain_name
from jaxad.data.formats.tables.labels import are_label_words, known_label, label_key
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import calendar_columns, parts_named
from jaxad.data.formats.tables.time_reading import file_rows
from jaxad.data.formats.tables.time_search import search

MOST_CATEGORIES = 50
IS_A_TIME = "a date or time"
_FEWEST_ROWS_FOR_A_TREND = 20
_FEWEST_COUNTS = 5
_FIRST_ROWS = 1000
_CLOCK = re.compile(
    r"(date_?time|time_?stamp|time|date|epoch|ts|t|zeit|datum)(_(m?s|sec|utc|unix))?"
)
_ID = re.compile(r"id|uuid|index|idx|row|no|nr|serial|unnamed_\d+|.+_id")
_REMARKS = re.compile(r"(comment|remark|note)s?|kommentar|bemerkung(en)?")
_COUNTER = re.compile(
    r"(rec|record|seq|sequence|sample|scan|line|row|msg|message|packet|entry|item)"
    r"(_?(no|nr|num|number|count|counter|index))?|counter|n|"
)
_LABEL = re.compile(
    r"(is_)?(labels?|anomaly|anomalous|abnormal|outlier|faulty?|changepoint)|class|target|y"
)


def looks_like_a_label(name: str, cells: pd.Series) -> bool:
    is_named = bool(_LABEL.fullmatch(plain_name(name)))
    if cells.dtype == float:
        return is_named and cells.nunique() <= 2
    if len(cells.iloc[:_FIRST_ROWS].unique()) > MOST_CATEGORIES:
        return False
    distinct = cells.dropna().unique()
    has_normal = any(known_label(label_key(cell)) == 0 for cell in distinct)
    return (is_named and (len(distinct) <= 2 or has_normal)) or are_label_words(distinct)


def why_not_a_feature(table: Table, name: str) -> str | None:
    cells = table.frame[name].dropna()
    if cells.empty:
        return "it is empty"
    if name in table.asides:
        return table.asides[name]
    plain, distinct = plain_name(name), _distinct(cells)
    if looks_like_a_label(name, cells):
        return "it looks like a label; give it to --label to train on the normal rows alone"
    if parts_named([name]) and name in calendar_columns(table.frame, table.frame).values():
        return "part of a date or time"
    if not holds_numbers(cells):
        kinds = [kind_of(str(cell)) for cell in cells.iloc[:: max(1, len(cells) // 50)]]
        if 2 * kinds.count(Kind.DATE) > len(kinds):
            return IS_A_TIME
        if _REMARKS.fullmatch(plain):
            return "remarks"
        is_varied = distinct > MOST_CATEGORIES or distinct > max(2, len(cells) / 2)
        return "an id or free text" if is_varied or _ID.fullmatch(plain) else None
    values = pd.to_numeric(cells, errors="coerce").dropna()
    steps = values.groupby(table.files[values.index]).diff().dropna().to_numpy()
    is_rising = len(steps) > 0 and (steps >= 0).mean() > 0.9 and distinct > 1
    if _CLOCK.fullmatch(plain) and (is_rising or plain not in ("t", "ts")):
        return IS_A_TIME
    if _ID.fullmatch(plain) and (values == values.round()).all():
        return "an id"
    if _only_rises(steps, distinct):
        return "it only ever rises, like a counter or a clock"
    # Whole numbers that fall are a count. Others may be a cooling curve, unless time falls too.
    if _only_rises(-steps, distinct) and ((steps % 1 == 0).all() or _is_newest_first(table)):
        return "it only ever falls, like a counter or a clock with the newest row first"
    return "it counts the rows" if _COUNTER.fullmatch(plain) and counts_rows(steps) else None


def _distinct(cells: pd.Series) -> int:
    """Exact up to `MOST_CATEGORIES`. A sensor passes that in its first rows."""
    early = cells.iloc[:_FIRST_ROWS].nunique()
    return int(early if early > MOST_CATEGORIES else cells.nunique())


def counts_rows(steps: np.ndarray) -> bool:
    """Whether nearly every step is 1, or -1: a count may be reset, or roll over."""
    return len(steps) >= _FEWEST_COUNTS and max((steps == 1).mean(), (steps == -1).mean()) >= 0.9


def _only_rises(steps: np.ndarray, distinct: int) -> bool:
    is_trend = len(steps) >= _FEWEST_ROWS_FOR_A_TREND and (steps > 0).all()
    counts_up = distinct >= _FEWEST_COUNTS and steps.any() and np.isin(steps, (0, 1)).all()
    return bool(is_trend or counts_up)


def _is_newest_first(table: Table) -> bool:
    if (choice := search(table, list(table.frame))) is None:
        return False
    times = choice[1].values
    return all(times[rows][0] >= times[rows][-1] for rows in file_rows(table))


def holds_numbers(cells: pd.Series) -> bool:
    """Also when a few cells are text, so that those are named in an error."""
    if pd.api.types.is_numeric_dtype(cells):
        return True
    return cells.dtype == object and 2 * sum(isinstance(c, float) for c in cells) >= len(cells)


def groups_of(table: Table, name: str) -> np.ndarray:
    """A column's values, or with `file`, each row's file."""
    if name == "file" and table.find(name) is None:
        return table.files
    cells = table.frame[table.require(name)]
    if cells.isna().any():
        raise InputError(f"{table.place(int(cells.isna().argmax()), name)}: the group is empty")
    return cells.to_numpy()


def label_in(table: Table, taken: Sequence[str]) -> str | None:
    """The column named `label`, unless it is `taken`. Others that look like one are a warning."""
    in_use = {table.find(name) for name in taken}
    free = [name for name in table.frame if name not in in_use]
    if (label := table.find("label")) in free:
        return label
    for name in free:
        if looks_like_a_label(name, table.frame[name]) and table.frame[name].nunique() > 1:
            warn(f"{name!r} looks like a label; unless you give it (--label), all rows are normal")
    return None
