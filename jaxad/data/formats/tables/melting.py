"""From messages, which may each hold several readings, to a table in long form."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxad.data.formats.tables import long_form, messages
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.long_form import LongForm
from jaxad.data.formats.tables.long_rows import factorize_names, find_firsts, number_groups
from jaxad.data.formats.tables.table import Table
from jaxad.data.formats.tables.time_names import is_named_time
from jaxad.data.formats.tables.time_numbers import EPOCH
from jaxad.data.formats.tables.times import TimeColumns, find_times

SENSOR = "(sensor)"
VALUE = "(value)"
FIELD = "(field)"
_LEAST_TIMED = 0.9  # of the messages; if fewer have a time of their own, all take their arrival's


class Readings(NamedTuple):
    """The filled cells of a table of messages.

    Attributes:
        rows: `[readings]`, each one's message.
        values: `[readings]`.
        series: `[readings]`, each one's row in `senders`.
        senders: each distinct combination of the columns that name a sender, and of `FIELD`.
    """

    rows: np.ndarray
    values: np.ndarray
    series: np.ndarray
    senders: pd.DataFrame

    def select(self, is_kept: np.ndarray) -> "Readings":
        """Keeps the readings of those `[senders]`."""
        chosen = is_kept[self.series]
        series = (np.cumsum(is_kept) - 1)[self.series[chosen]]
        senders = self.senders[is_kept].reset_index(drop=True)
        return Readings(self.rows[chosen], self.values[chosen], series, senders)


def find_message_times(table: Table) -> TimeColumns | None:
    """Finds when messages were measured, or failing that, when they arrived."""
    if messages.MEASURED in table.envelope:
        return TimeColumns((messages.MEASURED,), forms=(EPOCH,))
    inner = [name for name in table.frame if name not in table.envelope]
    found = find_times(table, ignore=table.envelope)
    # The times may be too few to pass for a log's.
    named = [TimeColumns((name,)) for name in inner if is_named_time(name)]
    if not table.envelope:
        return found or next(iter(named), None)
    for columns in [found] if found else named:
        if columns.count_dates(table) >= _LEAST_TIMED * len(table):
            return columns
    return TimeColumns((messages.ARRIVED,))


def list_readings(table: Table, form: LongForm, taken: Collection[str]) -> Readings:
    """Takes each filled cell for a reading, unless its column describes others or is `taken`."""
    labels = [*long_form.find_senders(table), *filter(None, map(table.find, form.tags))]
    labels = list(dict.fromkeys(labels))
    skipped = {*taken, *labels, *table.non_readings, *_find_descriptions(table, form)}
    fields = [name for name in table.frame if name not in skipped]
    cells = table.frame[fields].to_numpy()
    rows, columns = np.nonzero(pd.notna(cells))

    factors = {name: factorize_names(table.frame[name]) for name in labels}
    sender = number_groups(np.zeros(len(table)), *(codes for codes, _ in factors.values()))
    series = pd.factorize(sender[rows] * len(fields) + columns)[0]
    firsts = find_firsts(series)
    senders = {
        name: np.array(texts, object)[codes[rows[firsts]]]
        for name, (codes, texts) in factors.items()
    }
    senders[FIELD] = np.array(fields, object)[columns[firsts]]
    return Readings(rows, cells[rows, columns], series, pd.DataFrame(senders, dtype=object))


def melt(
    table: Table,
    readings: Readings,
    form: LongForm,
    carried: Sequence[str],
    unit: str | None,
    known: Collection[str],
) -> Table:
    """Gives a row for each reading, with the columns `SENSOR` and `VALUE`.

    Args:
        table: the messages.
        readings: theirs.
        form: whose tags go into the sensors' names. If the `unit` is among them, it is a topic
            whose last level names the sensor, and whose other levels name the machine.
        carried: the columns to copy from each reading's message.
        unit: the column of machines, which is among those.
        known: a model's sensors. A reading takes such a name if it has it in any usual way.
    """
    tags = list(filter(None, map(table.find, form.tags)))
    columns = [*carried, *_find_descriptions(table, form)]
    frame = table.frame[list(dict.fromkeys(columns))].iloc[readings.rows].reset_index(drop=True)
    senders = readings.senders
    keys = set(map(name_key, known))
    if unit and (unit in tags or _ends_in_known(senders, unit, keys)):
        machines, senders = split_topics(senders, unit)
        frame[unit] = machines.to_numpy()[readings.series]
    names = [_name_sensor(sender, tags, keys) for sender in senders.to_dict("records")]
    frame[SENSOR] = np.array(names, object)[readings.series]
    frame[VALUE] = pd.Series(readings.values).infer_objects()

    def place(row: int, column: str) -> str:
        field = senders[FIELD].iloc[readings.series[row]]
        return table.place(readings.rows[row], field if column in (SENSOR, VALUE) else column)

    lines = table.lines[readings.rows]
    files = table.files[readings.rows]
    parts = [part._replace(lines=lines[files == file]) for file, part in enumerate(table.parts)]
    return dataclasses.replace(table, frame=frame, parts=tuple(parts), placer=place, kept=None)


def split_topics(senders: pd.DataFrame, column: str) -> tuple[pd.Series, pd.DataFrame]:
    """Gives the topics without their last levels, and the senders with only those."""
    levels = [topic.rpartition("/") for topic in senders[column]]
    parents = pd.Series([parent for parent, _, _ in levels], senders.index, object)
    return parents, senders.assign(**{column: [last for _, _, last in levels]})


def _ends_in_known(senders: pd.DataFrame, unit: str, known: Collection[str]) -> bool:
    """Whether the machines' column is a topic whose last level names a model's sensors."""
    topics = senders.get(unit, ())
    return any("/" in topic and name_key(topic.rpartition("/")[2]) in known for topic in topics)


def _find_descriptions(table: Table, form: LongForm) -> list[str]:
    """Finds the columns of the readings' quality, and of a lone value's unit of measure."""
    has_value = any(map(long_form.is_a_bare_value, table.frame))
    measures = long_form.find_unit_columns(list(table.frame)) if has_value else []
    quality = table.find(form.quality) if form.quality else None
    return [*measures, *filter(None, [quality])]


def _name_sensor(sender: dict[str, str], tags: Sequence[str], known: Collection[str]) -> str:
    names = list(_list_names(sender, tags))
    return next((name for name in names if name_key(name) in known), names[0])


def _list_names(sender: dict[str, str], tags: Sequence[str]) -> Iterator[str]:
    """Yields the name that the `tags` give a reading, and then others that it may go by."""
    field = sender[FIELD]
    ending = [] if long_form.is_a_bare_value(field) else [field]
    name = ".".join(filter(None, [*(sender[tag] for tag in tags), *ending]))
    if name:
        yield name
    for column, label in sender.items():
        if label and column != FIELD:
            yield ".".join([label, *ending])
            yield ".".join([label.rpartition("/")[2], *ending])
    yield field
