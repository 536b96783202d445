"""Recognising a table with a row for each reading: a time, a tag and a value."""

import dataclasses
import re
from collections.abc import Collection

import pandas as pd

from jaxad.core.errors import InputError
from jaxad.data.formats.tables.cells import Kind, kind_of, plain_name
from jaxad.data.formats.tables.quantities import split_quantity
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import mentions_time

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
_PROBED_CELLS = 200


@dataclasses.dataclass(frozen=True)
class LongForm:
    """Where a table in long form has what, and what a later file may be too short to show.

    Attributes:
        tags: the columns that together name a sensor.
        value: the column of readings.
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
        """Under the table's own spelling of the names, if it has them."""
        tags, value = [table.find(name) for name in self.tags], table.find(self.value)
        if value is None or None in tags:
            return None
        quality = self.quality and table.find(self.quality)
        own = tuple(filter(None, tags))
        return dataclasses.replace(self, tags=own, value=value, quality=quality)


def given_long_form(table: Table) -> LongForm:
    """From `--long TAG,VALUE[,QUALITY]`, where `TAG` may be `A+B`."""
    given = table.dialect.long or ()
    if len(given) not in (2, 3):
        raise InputError(f"--long takes TAG,VALUE or TAG,VALUE,QUALITY, not {','.join(given)!r}")
    tags = [given[0]] if table.find(given[0]) else given[0].split("+")
    value, *quality = map(table.require, given[1:])
    return LongForm(tuple(map(table.require, tags)), value, *quality[:1])  # type: ignore[arg-type]


def names_a_long_form(names: Collection[str]) -> bool:
    """
    >>> names_a_long_form(["DateTime", "TagName", "Value"]), names_a_long_form(["t", "value"])
    (True, False)
    """
    return bool(_named(names, _TAG) and _named(names, _VALUE))


def likely_long_form(table: Table, taken: Collection[str]) -> tuple[LongForm, bool] | None:
    """The columns, if the table may be long; and whether their names leave no doubt of it.

    Args:
        table: as it was read.
        taken: columns that the user has given another job.
    """
    names = [name for name in table.frame if name not in taken]
    tags, values = _named(names, _TAG), _named(names, _VALUE)
    loose = _named(names, _LOOSE_VALUE)
    if not (tags or values or loose) and (table.has_header or len(names) > 4):
        return None
    quality = _named(names, _QUALITY)
    free = [n for n in names if n not in (*quality, *measures_in(names)) and not mentions_time(n)]
    sorts = {name: _sort_of(table.frame[name]) for name in free}
    numeric = [name for name in free if sorts[name] is Kind.NUMBER and name not in tags]
    worded = [name for name in free if sorts[name] is Kind.TEXT]
    values = [n for n in values if sorts.get(n) is Kind.NUMBER] or values
    is_named = bool(values)
    values = values or [name for name in loose if name in numeric and (tags or len(numeric) == 1)]
    if not values and (tags or not table.has_header) and len(numeric) == 1:
        values = numeric
    if not values and not table.has_header and len(numeric) == 2:
        values, quality = numeric[:1], numeric[1:]
    worded = [name for name in worded if name not in values]
    if not table.has_header and len(worded) == 2:
        worded, quality = worded[:1], worded[1:]
    tags = sorted((n for n in tags if n not in values), key=lambda name: name not in worded)
    tags += _named(worded, _LOOSE_TAG) if is_named else []
    is_named &= bool(tags)
    tags = tags or (worded if len(worded) == 1 else [])
    # Fractions in another column are readings too, so each row is a sample already.
    others = [name for name in numeric if name not in values[:1] and name not in tags]
    if not tags or not values or any(_holds_readings(table, name, tags[0]) for name in others):
        return None
    tag = next((name for name in tags if table.frame[name].nunique() > 1), tags[0])
    tag = table.find("_field") or tag
    return LongForm((tag,), values[0], quality[0] if quality else None), is_named


def measures_in(names: Collection[str]) -> list[str]:
    """The columns that by their names hold units of measure."""
    return _named(names, _MEASURE)


def _named(names: Collection[str], pattern: re.Pattern[str]) -> list[str]:
    """An inner key of a JSON object counts by its own name."""
    ends = {name: plain_name(name.rpartition(".")[2] or name).replace("_", "") for name in names}
    return [name for name, end in ends.items() if pattern.fullmatch(end)]


def _holds_readings(table: Table, name: str, tag: str) -> bool:
    cells = table.frame[name]
    if cells.dtype != float:
        return True
    is_fixed = cells.groupby(table.frame[tag]).nunique().max() <= 1  # as a tag's limits are
    steps = cells.diff().dropna()
    is_a_count = (steps >= 0).mean() > 0.9 or (steps <= 0).mean() > 0.9
    return not is_fixed and not is_a_count and cells.nunique() > 20


def _sort_of(cells: pd.Series) -> Kind:
    filled = cells.dropna()
    if filled.empty or cells.dtype == float:
        return Kind.EMPTY if filled.empty else Kind.NUMBER
    step = max(1, len(filled) // _PROBED_CELLS) | 1  # odd, so as not to meet one tag alone
    kinds = [
        Kind.NUMBER if split_quantity(text) and " " in text else kind_of(text)
        for text in map(str, filled.iloc[::step])
    ]
    return max(Kind, key=kinds.count)
