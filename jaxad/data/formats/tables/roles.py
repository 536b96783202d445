"""What each column of a table is for: a reading, a time, an id, a label or a group."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.tables.cells import CellType, kind_of, plain_name
from jaxad.data.formats.tables.labels import (
    are_fault_words,
    are_label_words,
    known_label,
    label_key,
)
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import find_calendar_columns, find_part_names
from jaxad.data.formats.tables.time_reading import file_rows
from jaxad.data.formats.tables.time_search import search

MOST_CATEGORIES = 50  # distinct values; a column of text with more is an id or free text
AS_ASKED = "as asked"
IS_A_TIME = "a date or time"
ONLY_RISES = "it only ever rises, like a counter or a clock"
_FEWEST_ROWS_FOR_A_TREND = 20  # a sensor may rise for a few rows by chance
_FEWEST_COUNTS = 5  # a switch or a gear also takes a few steps of 1
_FIRST_ROWS = 1000  # a sensor shows in these that it has too many values for a category
_PROBED_CELLS = 50  # of a column: enough to show whether most are dates
_USUAL_STEPS = 0.9  # of a counter's or a clock's steps; the rest are resets
_CLOCK = re.compile(
    r"(date_?time|time_?stamp|time|date|epoch|ts|t|zeit|datum)(_(m?s|sec|utc|unix))?"
)
_ID = re.compile(r"id|uuid|index|idx|row|no|nr|serial|unnamed_\d+|.+_id")
_REMARKS = re.compile(r"(comment|remark|note)s?|kommentar|bemerkung(en)?")
_COUNTER = re.compile(
    r"(rec|record|seq|sequence|sample|scan|line|row|msg|message|packet|entry|item)"
    r"(_?(no|nr|num|number|count|counter|index))?|counter|n|"
)
_LABEL = re.compile(r"(is_?)?(labels?|anomaly|anomalous|abnormal|outlier|faulty?)")
_PERHAPS_A_LABEL = re.compile(r"class|target|y")  # or a product's class, a set point, an axis
_CHANGEPOINT = re.compile(r"(is_?)?changepoint")  # marks where a fault starts, and where it ends
_OUR_DECISIONS = "decision"  # the column of `score`: an opinion, and not the truth


def looks_like_a_label(name: str, cells: pd.Series) -> bool:
    """Whether the column's name or its values suggest that it marks faults."""
    plain = plain_name(name)
    is_named = any(words.fullmatch(plain) for words in (_LABEL, _PERHAPS_A_LABEL, _CHANGEPOINT))
    if _LABEL.fullmatch(plain) and _are_codes(cells):
        return True
    if cells.dtype == float:
        return is_named and cells.nunique() <= 2
    if len(cells.iloc[:_FIRST_ROWS].unique()) > MOST_CATEGORIES:
        return False
    distinct = cells.dropna().unique()
    has_normal = any(known_label(label_key(cell)) == 0 for cell in distinct)
    return (is_named and (len(distinct) <= 2 or has_normal)) or are_label_words(distinct)


def _are_codes(cells: pd.Series) -> bool:
    """Whether the cells are a few words or whole numbers, such as the kinds of fault."""
    distinct = cells.dropna().unique()
    has_fractions = cells.dtype == float and (distinct != distinct.round()).any()
    return len(distinct) <= MOST_CATEGORIES and not has_fractions


def why_not_a_feature(table: Table, name: str) -> str | None:
    """Gives the reason to leave a column out of a model, or None if there is none."""
    cells = table.frame[name].dropna()
    if cells.empty:
        return "it is empty"
    if name in table.non_readings:
        return table.non_readings[name]
    if looks_like_a_label(name, cells):
        return "it looks like a label"
    if find_part_names([name]) and name in find_calendar_columns(table.frame, table.frame).values():
        return "part of a date or time"
    if holds_numbers(cells):
        return _why_not_a_sensor(table, plain_name(name), cells)
    return _why_not_a_category(plain_name(name), cells)


def _why_not_a_category(plain: str, cells: pd.Series) -> str | None:
    probe = cells.iloc[:: max(1, len(cells) // _PROBED_CELLS)]
    if 2 * sum(kind_of(str(cell)) is CellType.DATE for cell in probe) > len(probe):
        return IS_A_TIME
    if _REMARKS.fullmatch(plain):
        return "remarks"
    distinct = _count_distinct(cells)
    is_varied = distinct > MOST_CATEGORIES or distinct > max(2, len(cells) / 2)
    return "an id or free text" if is_varied or _ID.fullmatch(plain) else None


def _why_not_a_sensor(table: Table, plain: str, cells: pd.Series) -> str | None:
    distinct = _count_distinct(cells)
    values = pd.to_numeric(cells, errors="coerce").dropna()
    with np.errstate(invalid="ignore"):  # from one infinity to the next
        steps = np.diff(values.to_numpy(float))[np.diff(table.files[values.index]) == 0]
    steps = steps[~np.isnan(steps)]
    is_rising = len(steps) > 0 and (steps >= 0).mean() > _USUAL_STEPS and distinct > 1
    may_be_a_temperature = plain in ("t", "ts") and not is_rising
    if _CLOCK.fullmatch(plain) and not may_be_a_temperature:
        return IS_A_TIME
    if _ID.fullmatch(plain) and (values == values.round()).all():
        return "an id"
    if _only_rises(steps, distinct):
        return ONLY_RISES
    # Whole numbers that fall are a count. Others may be a cooling curve, unless time falls too.
    if _only_rises(-steps, distinct) and ((steps % 1 == 0).all() or _is_newest_first(table)):
        return "it only ever falls, like a counter or a clock with the newest row first"
    if _COUNTER.fullmatch(plain) and counts_rows(steps):
        return "it counts the rows"
    return None


def _count_distinct(cells: pd.Series) -> int:
    """Counts the distinct values, exactly only up to `MOST_CATEGORIES`."""
    early = cells.iloc[:_FIRST_ROWS].nunique()
    return int(early if early > MOST_CATEGORIES else cells.nunique())


def counts_rows(steps: np.ndarray) -> bool:
    """Whether nearly every step is 1, or -1: a count may be reset, or roll over."""
    if len(steps) < _FEWEST_COUNTS:
        return False
    return max((steps == 1).mean(), (steps == -1).mean()) >= _USUAL_STEPS


def _only_rises(steps: np.ndarray, distinct: int) -> bool:
    is_trend = len(steps) >= _FEWEST_ROWS_FOR_A_TREND and (steps > 0).all()
    counts_up = distinct >= _FEWEST_COUNTS and steps.any() and np.isin(steps, (0, 1)).all()
    return bool(is_trend or counts_up)


def _is_newest_first(table: Table) -> bool:
    choice = search(table, list(table.frame))
    if choice is None:
        return False
    times = choice.parsed.values
    return all(times[rows][0] >= times[rows][-1] for rows in file_rows(table))


def holds_numbers(cells: pd.Series) -> bool:
    """Whether most cells are numbers. The few that are text can then be named in an error."""
    if pd.api.types.is_numeric_dtype(cells):
        return True
    if cells.dtype != object:
        return False
    return 2 * sum(isinstance(cell, float) for cell in cells) >= len(cells)


def groups_of(table: Table, name: str) -> np.ndarray:
    """Gives `[rows]` groups: a column's values, or for the name `file`, each row's file."""
    if name == "file" and table.find(name) is None:
        return table.files
    cells = table.frame[table.require(name)]
    if cells.isna().any():
        raise InputError(f"{table.place(int(cells.isna().argmax()), name)}: the group is empty")
    return cells.to_numpy()


def label_in(table: Table, taken: Sequence[str]) -> str | None:
    """Finds the column that marks the faults, and says so.

    Args:
        table: the rows.
        taken: the columns that have another job, or are to be ignored.

    Raises:
        InputError: if it is unclear which rows the columns that look like a label mark.
    """
    in_use = {table.find(name) for name in taken}
    free = [name for name in table.frame if name not in in_use]
    names = [name for name in free if _may_mark_faults(name, table.frame[name])]
    if not names:
        return None
    marks = {name: table.marks(name) for name in names}
    clear = [name for name in names if _is_clear(table, name, marks[name])]
    label = max(clear, key=lambda name: (marks[name] == 1).sum(), default=None)
    if label is None:
        values = table.frame[names[0]].dropna().unique()
        listed = some_of(f"{cell:g}" if isinstance(cell, float) else cell for cell in values)
        raise InputError(
            f"{table.source}: {names[0]!r} looks like a label, but it is unclear which of its "
            f"values ({listed}) mean normal. Give those to --normal, and the column to --label; "
            "or give the column to --ignore, and every row counts as normal"
        )
    is_fault = marks[label] == 1
    for name in names:
        if name in clear:
            agrees = not (marks[name] == 1).any() or np.array_equal(marks[name] == 1, is_fault)
        else:  # it may say which kind of fault each is
            agrees = table.frame[name][~is_fault].nunique(dropna=False) <= 1
        if not agrees:
            raise InputError(
                f"{table.source}: {label!r} and {name!r} both look like a label, and mark "
                "different rows. Give one to --label; or give both to --ignore, and every row "
                "counts as normal"
            )
    progress.say(
        f"{table.source}: {label!r} is taken for the label, and marks {is_fault.sum()} of "
        f"{len(table)} rows as faults. If it is none, give it to --ignore"
    )
    return label


def _may_mark_faults(name: str, cells: pd.Series) -> bool:
    plain = plain_name(name)
    if plain == _OUR_DECISIONS or _CHANGEPOINT.fullmatch(plain) or cells.isna().all():
        return False
    if not looks_like_a_label(name, cells):
        # A file of nothing but faults lacks the word for normal.
        return are_fault_words(cells.iloc[:1]) and are_fault_words(cells.unique())
    distinct = cells.dropna().unique()
    is_idle = len(distinct) == 1 and known_label(label_key(distinct[0])) != 1
    return not (is_idle and _PERHAPS_A_LABEL.fullmatch(plain))


def _is_clear(table: Table, name: str, marks: np.ndarray) -> bool:
    """Whether each filled cell has a meaning. Under a vague name, 1 must be the rarer value."""
    cells = table.frame[name]
    if (np.isnan(marks) & cells.notna()).any():
        return False
    is_vague = cells.dtype == float and _PERHAPS_A_LABEL.fullmatch(plain_name(name))
    return bool(table.dialect.normal or not is_vague or 2 * np.nansum(marks) < len(marks))
