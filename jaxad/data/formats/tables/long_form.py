"""Recognising a table with a row for each reading: a time, a tag and a value."""

import dataclasses
import re
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.tables.cells import CellType, kind_of, plain_name
from jaxad.data.formats.tables.messages import PAYLOAD
from jaxad.data.formats.tables.quantities import split_quantity
from jaxad.data.formats.tables.table import NAMES_THE_SENDER, Table
from jaxad.data.formats.tables.time_names import mentions_time

EVERY_FIELD = "*"
"""In place of a column of values: the rows are messages, and each of their fields is a reading."""
_THING = (
    "tag|sensor|signal|variable|var|param|parameter|metric|channel|point|datapoint|field|item|node"
    "|series|attribute|property|quantity|measurand|measure|register|topic|entity|messstelle|kanal"
    "|messgr(?:\u00f6|oe)sse|datenpunkt|capteur|grandeur"
)
_TAG = re.compile(rf"(?:{_THING})(?:name|id|key|path|code|type|index|no)?")
_LOOSE_TAG = re.compile("name|key|measurement|type|path|id|address|description")
_VALUE = re.compile(
    rf"(?:{_THING}|raw|num|numeric|float|double|real|process|measured|measurement|avg|mean)?"
    r"(?:value|val|reading)s?(?:float|double|num|numeric|avg)?|(?:mess|ist)?wert|valor|valeur|valore"
    "|waarde"
)
_LOOSE_VALUE = re.compile("v|pv|y|state|measurement|result|data|payload|amount")
_QUALITY = re.compile(
    r"(?:opc|data|value|tag)?(?:quality|qual|status)(?:code|flag|detail)?|q|qc|qcflag|flag|good"
    "|isgood|valid|validity|qualit(?:\u00e4|ae)t"
)
_MEASURE = re.compile("(?:eng|engineering)?units?|uom|eu|unitofmeasure(?:ment)?|einheit|unit\u00e9")
_PROBED_CELLS = 200  # of a column: enough to show what most of them are
_MOST_UNNAMED_COLUMNS = 4  # a time, a tag, a value and a quality
_ONE_WAY_SHARE = 0.9  # of a counter's steps; the rest are resets
_MOST_CODES = 20  # distinct numbers; a column with more holds readings


@dataclasses.dataclass(frozen=True)
class LongForm:
    """Where a table in long form has what, and what a later file may be too short to show.

    Attributes:
        tags: the columns that together name a sensor.
        value: the column of readings, or `EVERY_FIELD`.
        quality: the column that says which of those are good.
        good: the numbers by which it does.
        scan: the seconds within which readings belong to one row, once that is known.
    """

    tags: tuple[str, ...]
    value: str
    quality: str | None = None
    good: tuple[float, ...] = ()
    scan: float | None = None

    def found_in(self, table: Table) -> "LongForm | None":
        """Gives this form with the names as `table` writes them, or None if it lacks one."""
        if self.value == EVERY_FIELD:  # a message may lack any key
            return self if table.is_sparse else None
        tags = [table.find(name) for name in self.tags]
        value = table.find(self.value)
        if value is None or None in tags:
            return None
        quality = self.quality and table.find(self.quality)
        return dataclasses.replace(
            self, tags=tuple(filter(None, tags)), value=value, quality=quality
        )


class Guess(NamedTuple):
    """The form that a table may have, and whether its columns' names leave no doubt of it."""

    form: LongForm
    is_sure: bool


def parse_long_flag(table: Table) -> LongForm:
    """Parses `--long TAG,VALUE[,QUALITY]`, where `TAG` may be `A+B`."""
    given = table.dialect.long or ()
    if len(given) not in (2, 3):
        raise InputError(f"--long takes TAG,VALUE or TAG,VALUE,QUALITY, not {','.join(given)!r}")
    tags = [given[0]] if table.find(given[0]) else given[0].split("+")
    value = EVERY_FIELD if given[1] == EVERY_FIELD else table.require(given[1])
    quality = table.require(given[2]) if len(given) == 3 else None
    return LongForm(tuple(map(table.require, tags)), value, quality)


def names_a_long_form(names: Collection[str]) -> bool:
    """Whether the names include one for tags and one for values.

    >>> names_a_long_form(["DateTime", "TagName", "Value"]), names_a_long_form(["t", "value"])
    (True, False)
    """
    return bool(_match_names(names, _TAG) and _match_names(names, _VALUE))


def guess_long_form(table: Table, taken: Collection[str]) -> Guess | None:
    """Finds the columns of tags, values and quality, or None if the table cannot be long.

    Args:
        table: as it was read.
        taken: columns that the user has given another job.
    """
    names = [name for name in table.frame if name not in taken]
    tags = _match_names(names, _TAG)
    named_values = _match_names(names, _VALUE)
    has_a_hint = bool(tags or named_values or _match_names(names, _LOOSE_VALUE))
    if not has_a_hint and (table.has_header or len(names) > _MOST_UNNAMED_COLUMNS):
        return None

    quality = _match_names(names, _QUALITY)
    excluded = {*quality, *find_unit_columns(names)}
    free = [name for name in names if name not in excluded and not mentions_time(name)]
    types = {name: _find_column_type(table.frame[name]) for name in free}
    numeric = [name for name in free if types[name] is CellType.NUMBER and name not in tags]

    values = [name for name in named_values if types.get(name) is CellType.NUMBER] or named_values
    values = values or _guess_values(numeric, has_tags=bool(tags), has_header=table.has_header)
    # With no header, the quality comes after the values, as a number or as a word.
    if not values and not table.has_header and len(numeric) == 2:
        values = numeric[:1]
        quality = numeric[1:]
    textual = [name for name in free if types[name] is CellType.TEXT and name not in values]
    if not table.has_header and len(textual) == 2:
        quality = textual[1:]
        textual = textual[:1]

    tags = [name for name in tags if name not in values]
    tags.sort(key=lambda name: name not in textual)  # a tag's name is better than its number
    if named_values:
        tags += _match_names(textual, _LOOSE_TAG)
    is_sure = bool(named_values and tags)
    if not tags and len(textual) == 1:
        tags = textual
    if not tags or not values:
        return None

    # If another column holds readings too, each row is a sample already.
    others = [name for name in numeric if name != values[0] and name not in tags]
    if any(_holds_readings(table, name, tags[0]) for name in others):
        return None
    varied_tag = next((name for name in tags if table.frame[name].nunique() > 1), tags[0])
    tag = table.find("_field") or varied_tag  # InfluxDB's name for it
    return Guess(LongForm((tag,), values[0], quality[0] if quality else None), is_sure)


def find_unit_columns(names: Collection[str]) -> list[str]:
    """Finds the columns that by their names hold units of measure."""
    return _match_names(names, _MEASURE)


def is_a_bare_value(name: str) -> bool:
    """Whether a message's field has a name that leaves it to the topic to say what is measured."""
    return name == PAYLOAD or ("." not in name and bool(_match_names([name], _VALUE)))


def is_a_topic(name: str) -> bool:
    return name.rpartition(".")[2] == "topic"


def names_a_sensor(name: str) -> bool:
    """Whether a column is called as a historian calls that of its tags."""
    return bool(_match_names([name], _TAG) or _match_names([name], _LOOSE_TAG))


def find_senders(table: Table) -> list[str]:
    """Finds the columns that say which sensor or machine each message is from."""
    has_value = any(map(is_a_bare_value, table.frame))
    return [
        name
        for name in table.frame
        if table.non_readings.get(name) == NAMES_THE_SENDER
        or is_a_topic(name)
        or (has_value and names_a_sensor(name))
    ]


def find_message_quality(table: Table) -> str | None:
    """Finds the column of quality. Unless it is beside a bare value, `status` is a reading."""
    is_valued = table.frame[list(filter(is_a_bare_value, table.frame))].notna().any(axis=1)
    for name in _match_names(list(table.frame), _QUALITY):
        if "qual" in plain_name(name) or is_valued[table.frame[name].notna()].all():
            return name
    return None


def _guess_values(numeric: list[str], has_tags: bool, has_header: bool) -> list[str]:
    """Chooses among the `numeric` columns, when none is plainly named as the values."""
    is_alone = len(numeric) == 1
    loosely_named = _match_names(numeric, _LOOSE_VALUE)
    if loosely_named and (has_tags or is_alone):
        return loosely_named
    if is_alone and (has_tags or not has_header):
        return numeric
    return []


def _match_names(names: Collection[str], pattern: re.Pattern[str]) -> list[str]:
    """Keeps the names that match. An inner key of a JSON object counts by its own name."""
    ends = {name: plain_name(name.rpartition(".")[2] or name).replace("_", "") for name in names}
    return [name for name, end in ends.items() if pattern.fullmatch(end)]


def _holds_readings(table: Table, name: str, tag: str) -> bool:
    """Whether a column of numbers is more than a property of the tag, a counter or a code."""
    cells = table.frame[name]
    if cells.dtype != float:
        return True
    is_fixed = cells.groupby(table.frame[tag]).nunique().max() <= 1  # as a tag's limits are
    steps = cells.diff().dropna()
    is_a_count = (steps >= 0).mean() > _ONE_WAY_SHARE or (steps <= 0).mean() > _ONE_WAY_SHARE
    return not is_fixed and not is_a_count and cells.nunique() > _MOST_CODES


def _find_column_type(cells: pd.Series) -> CellType:
    """Finds the commonest type of the cells. `12 bar` counts as a number."""
    filled = cells.dropna()
    if filled.empty:
        return CellType.EMPTY
    if cells.dtype == float:
        return CellType.NUMBER
    step = max(1, len(filled) // _PROBED_CELLS) | 1  # odd, so as not to meet one tag alone
    types = [
        CellType.NUMBER if split_quantity(text) and " " in text else kind_of(text)
        for text in map(str, filled.iloc[::step])
    ]
    return max(CellType, key=types.count)
