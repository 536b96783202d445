"""Reading a fleet whose machines are divided among processes: whose files, and which columns."""

import collections
import dataclasses
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from jaxad.core import shares
from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.files import File
from jaxad.data.formats.tables.cells import name_key
from jaxad.data.formats.tables.listing import stem_of
from jaxad.detectors.logs.meters import Meter
from jaxad.kinds.column import Column
from jaxad.kinds.schema import Schema

if TYPE_CHECKING:
    from jaxad.kinds.log import Log

_USE_ONE_PROCESS = "Fit this fleet in one process"


def choose_own_files(unit: str | None, files: list[File]) -> list[File]:
    """Those of this process's machines. Where a column names them, a file counts as one machine."""
    if not (unit and shares.is_divided()):
        return files

    def owner_of(file: File) -> str:
        return name_key(PurePosixPath(file.name).parent if unit == "folder" else stem_of(file.name))

    owners = list(dict.fromkeys(map(owner_of, files)))
    shares.check_enough(len(owners), "folder(s)" if unit == "folder" else "file(s)")
    own = set(shares.own(owners))
    return [file for file in files if owner_of(file) in own]


def join_logs(own: "Log") -> "Log":
    """The whole fleet's settings, from those that each process has learnt from its machines.

    A column is used if any process uses it, and is a counter or an angle if any finds it so.
    """
    if not shares.is_divided():
        return own
    logs = shares.gather(own)
    first = logs[0]
    units = tuple(name for log in logs for name in log.units)
    _check_alike(logs, units)

    versions = collections.defaultdict(list)
    for log in logs:
        for column in log.schema.used:
            versions[column.name].append(column)
    in_order = [*first.schema.in_file, *versions]
    names = sorted(versions, key=lambda name: (name == first.schema.cycle, in_order.index(name)))
    joined = {column.name: column for log in logs for column in log.schema.joined}
    schema = dataclasses.replace(
        first.schema,
        used=tuple(_join_columns(versions[name]) for name in names),
        joined=tuple(joined.values()),
    )
    return dataclasses.replace(
        first,
        schema=schema,
        units=units,
        context=tuple(dict.fromkeys(name for log in logs for name in log.context)),
        intervals=tuple(interval for log in logs for interval in log.intervals),
        gaps=tuple(gap for log in logs for gap in log.gaps),
        clocks=tuple(clock for log in logs for clock in log.clocks),
        meters=_join_meters(logs, schema),
    )


def _check_alike(logs: list["Log"], units: tuple[str, ...]) -> None:
    if not all(log.units for log in logs):
        raise InputError("only a fleet can be divided among processes, so name its unit")
    counts = collections.Counter(map(name_key, units))
    if repeated := dict.fromkeys(name for name in units if counts[name_key(name)] > 1):
        raise InputError(
            f"several processes have rows of {some_of(repeated)}. Give each machine a file or a "
            "folder of its own"
        )
    if len({(log.time, log.has_calendar) for log in logs}) > 1:
        raise InputError(
            f"the machines' files differ in their times. {_USE_ONE_PROCESS}, or give --time and "
            "--date-order"
        )


def _join_columns(versions: list[Column]) -> Column:
    first = versions[0]
    if len({(bool(column.levels), column.spelling.unit) for column in versions}) > 1:
        raise InputError(
            f"the machines' files differ in the type or the unit of {first.name!r}. "
            f"{_USE_ONE_PROCESS}, or give that column to --ignore"
        )
    spellings = [column.spelling for column in versions]
    ends = [end for spelling in spellings for end in spelling.span or ()]
    missing = dict.fromkeys(mark for spelling in spellings for mark in spelling.missing)
    span = (min(ends), max(ends)) if ends else None
    return dataclasses.replace(
        first,
        fill=float(np.median([column.fill for column in versions])),
        modulus=max(column.modulus for column in versions),
        levels=tuple(sorted({level for column in versions for level in column.levels})),
        spelling=dataclasses.replace(first.spelling, span=span, missing=tuple(missing)),
        empty=sum(column.empty for column in versions),
        filled=sum(column.filled for column in versions),
    )


def _join_meters(logs: list["Log"], schema: Schema) -> tuple[Meter, ...]:
    """Of a counter's versions that with the most room, and of an angle's the first."""
    versions = collections.defaultdict(list)
    for log in logs:
        for meter in log.meters:
            moved = _move_meter(meter, log.schema, schema)
            versions[moved.feature].append(moved)
    return tuple(max(versions[x], key=lambda meter: meter.largest) for x in sorted(versions))


def _move_meter(meter: Meter, old: Schema, new: Schema) -> Meter:
    def move(feature: int) -> int:
        return new.positions([old.owner_of(feature).name])[0]

    leader = None if meter.leader is None else move(meter.leader)
    return dataclasses.replace(meter, feature=move(meter.feature), leader=leader)
