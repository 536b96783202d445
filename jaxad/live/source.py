"""What every source of live data does, and what all the readers of one share."""

import abc
import dataclasses
import time
from typing import TYPE_CHECKING, Any

from jaxad.core.samples import Samples
from jaxad.kinds import Request
from jaxad.kinds.base import Feed
from jaxad.live.notices import Notices
from jaxad.live.repeats import Repeats
from jaxad.live.row_order import RowOrder
from jaxad.live.sensors import Sensors

if TYPE_CHECKING:
    from jaxad.live.text_rows import TextRows

BYTES_AT_ONCE = 2**20  # between two looks at the model, the state and a request to stop
POLL_SECONDS = 0.05  # the most that a new line waits, at almost no cost while idle


@dataclasses.dataclass
class Context:
    """What reading needs.

    Attributes:
        feed: how the present model's kind is read; it is replaced with the model.
        request: what the user says about the data.
        notices: for warnings and notices.
        order: what rows take from earlier ones.
        repeats: knows the rows that have come before.
        sensors: follows which have readings.
    """

    feed: Feed
    request: Request
    notices: Notices
    order: RowOrder
    repeats: Repeats
    sensors: Sensors


class Source(abc.ABC):
    """Samples as they arrive."""

    can_end = False
    """Whether it is of a sort that ends, as a pipe does."""
    has_ended = False
    is_waiting = False
    """Something is there that is not ready to be read."""
    needs_save = False
    """It keeps so much that is unsaved that a save cannot wait."""

    @abc.abstractmethod
    def read(self) -> list[Samples] | None:
        """A bounded amount of what is new, without waiting; None if nothing is."""

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """How to go on after what `read` has given, as JSON values."""

    def rest(self) -> list[Samples]:
        """The lines that have no end, now that nothing will end them."""
        return []

    def list_texts(self) -> list["TextRows"]:
        """The readers in which rows may be waiting for more of their readings."""
        return []

    def take_overdue(self, is_idle: bool) -> list[Samples]:
        """The rows that have waited too long for a reading."""
        return [chunk for rows in self.list_texts() for chunk in rows.take_overdue(is_idle)]

    def take_all(self, is_final: bool) -> list[Samples]:
        """The rows that wait. Unless no more can come, each machine's latest waits on."""
        return [chunk for rows in self.list_texts() for chunk in rows.take_all(is_final)]

    def note_save(self) -> None:  # noqa: B027 (most can be read again)
        """Hears that what `to_dict` gave has been saved."""

    def wait(self) -> None:
        """Sleeps until there may be more."""
        time.sleep(POLL_SECONDS)

    def close(self) -> None:  # noqa: B027 (most hold nothing open)
        """Closes the files that it opened."""
