"""What a user says about their data."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxad.data.formats.tables import Dialect

_FOR_A_LOG = ("time", "unit", "context", "running", "cycle", "join")


@dataclasses.dataclass(frozen=True)
class Request:
    """What a user says about their data.

    Attributes:
        label: the column that is 1 for anomalous rows. Recordings are labelled by their folders.
        group: the column of days, runs or units; or `file`, `folder` or, for frames, `day`.
        ignore: columns to leave out.
        use: columns to keep although they look like a time, an id or a label.
        kind: a key of `KINDS`, where detection would get it wrong.
        dialect: of a table, likewise.
        seeks_label: without `label`, whether to look for it among the columns with no other job.
            By default that is done in training data, and not in data for a model.
        keep: columns of a table to copy into `Samples.kept`.
        time: a log's column of times, where detection would get it wrong.
        unit: a log's column that names each row's machine; or `file` or `folder`.
        context: a log's set points, commands or weather, which explain the other columns.
        running: when a log's machine runs, as a column, a comparison and a value: `speed > 0`.
        cycle: a log's column that numbers its cycles or batches, or the rows in one cycle.
        join: a path or a data frame, or several, whose columns a log's rows take by their time,
            as context.
        may_thin: of a very large table or log, only stretches need be read. `fit` sets it.
    """

    label: str | None = None
    group: str | None = None
    ignore: Sequence[str] = ()
    use: Sequence[str] = ()
    kind: str | None = None
    dialect: Dialect = dataclasses.field(default_factory=Dialect)
    seeks_label: bool | None = None
    keep: Sequence[str] = ()
    time: str | None = None
    unit: str | None = None
    context: Sequence[str] = ()
    running: str | None = None
    cycle: str | int | None = None
    join: Any = ()
    may_thin: bool = False

    def __post_init__(self) -> None:
        several = self.join if isinstance(self.join, list | tuple) else [self.join]
        object.__setattr__(self, "join", tuple(one for one in several if one is not None))

    @property
    def log_flags(self) -> list[str]:
        """The names of what is given that only a log takes."""
        given = {name: getattr(self, name) for name in _FOR_A_LOG}
        return [name for name, value in given.items() if value or value == 0]
