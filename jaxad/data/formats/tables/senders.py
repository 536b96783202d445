"""Learning what the topics and tags of messages name: sensors, machines, or nothing."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of, warn
from jaxad.data.formats.tables import long_form
from jaxad.data.formats.tables.melting import FIELD, Readings, split_topics
from jaxad.data.formats.tables.time_names import is_named_time

_RARE = 0.05  # of the busiest sender's messages; words that come so seldom are a status
_NUMBERING = re.compile(r"\d+|(?<=[-_ ])[a-z](?![a-z])", re.IGNORECASE)
_FIRST = "(first)"
_LAST = "(last)"


def drop_statuses(readings: Readings, source: str) -> Readings:
    """Leaves out what is seldom sent and is never a number, such as `online`."""
    counts = np.bincount(readings.series)
    is_number = pd.to_numeric(pd.Series(readings.values), errors="coerce").notna()
    is_status = (np.bincount(readings.series, is_number) == 0) & (counts < _RARE * counts.max())
    if not is_status.any():
        return readings
    names = [" ".join(filter(None, sender)) for sender in readings.senders[is_status].to_numpy()]
    warn(f"{source}: left out {counts[is_status].sum()} rare message(s) of text: {some_of(names)}")
    return readings.select(~is_status)


def choose_tags(
    readings: Readings, stamps: np.ndarray, unit: str | None, may_guess_unit: bool
) -> tuple[tuple[str, ...], str | None]:
    """Finds the columns that tell sensors apart, and the one that tells machines apart.

    Args:
        readings: of the training data.
        stamps: `[messages]`, their times.
        unit: the column of machines, if the user has given it.
        may_guess_unit: look for that column otherwise.

    Returns:
        The tags and the unit, as `melt` takes them.
    """
    times = pd.Series(stamps[readings.rows]).groupby(readings.series)
    senders = readings.senders.assign(**{_FIRST: times.min(), _LAST: times.max()})
    senders = senders[[not is_named_time(field) for field in senders[FIELD]]]
    labels = [name for name in readings.senders if name not in (FIELD, unit)]
    labels.sort(key=lambda name: not long_form.names_a_sensor(name))
    given = [unit] if unit and unit in readings.senders else []
    tags = _find_needed(senders, labels, given)

    if unit is None and may_guess_unit:
        unit = next((name for name in tags if _names_machines(senders, name, tags)), None)
    tags = [name for name in tags if name != unit]
    if unit and unit in senders and _ends_in_sensors(senders, unit, tags):
        tags.append(unit)
    elif not tags and _has_values(senders):
        tags = labels[:1]  # a lone sensor needs a name too
    return tuple(tags), unit


def _find_needed(senders: pd.DataFrame, labels: Sequence[str], given: list[str]) -> list[str]:
    """Keeps the labels under which a field is sent twice at once, unlike a host that is renamed."""
    needed: list[str] = []
    for label in labels:
        keys = [FIELD, *given, *needed]
        spans = senders.groupby([*keys, label], as_index=False).agg({_FIRST: "min", _LAST: "max"})
        spans = spans.sort_values(_FIRST)
        if (spans[_FIRST] <= spans.groupby(keys)[_LAST].shift()).any():
            needed.insert(0, label)
    return needed


def _names_machines(senders: pd.DataFrame, column: str, tags: Sequence[str]) -> bool:
    others = [name for name in tags if name != column]
    if not long_form.is_a_topic(column):
        return not long_form.names_a_sensor(column) and _have_same(senders[column], senders, others)
    if _have_same(senders[column], senders, others) and not _has_values(senders):
        return senders[FIELD].nunique() > 1 or _are_numbered(senders[column])
    # `pump1/flow` and `pump2/flow` are of two machines, but `inlet/flow` and `outlet/flow` of one.
    parents, ends = split_topics(senders, column)
    has_several = ends[column].nunique() > 1 or not _are_numbered(ends[column])
    return has_several and _are_numbered(parents) and _have_same(parents, ends, [*others, column])


def _ends_in_sensors(senders: pd.DataFrame, unit: str, tags: Sequence[str]) -> bool:
    """Whether the column of machines is a topic whose last level names what is measured."""
    parents, ends = split_topics(senders, unit)
    if not parents.all():
        return False
    if _has_values(senders) and not tags:
        return parents.nunique() > 1 or not _are_numbered(ends[unit])
    is_whole_topic = _have_same(senders[unit], senders, tags)
    return not is_whole_topic and _have_same(parents, ends, [*tags, unit])


def _has_values(senders: pd.DataFrame) -> bool:
    return any(map(long_form.is_a_bare_value, senders[FIELD].unique()))


def _have_same(machines: pd.Series, senders: pd.DataFrame, tags: Sequence[str]) -> bool:
    """Whether each of several machines has most of the sensors that any has."""
    sensors = senders.groupby([FIELD, *tags]).ngroup()
    counts = sensors.groupby(machines).nunique()
    return bool(len(counts) > 1 and machines.all() and 2 * counts.min() > sensors.nunique())


def _are_numbered(names: pd.Series) -> bool:
    """Whether several names differ only in a number or a letter, as `pump-a` and `pump-b` do."""
    distinct = names.unique()
    return len(distinct) > 1 and len({_NUMBERING.sub("", name) for name in distinct}) == 1
