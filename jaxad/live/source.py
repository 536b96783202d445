"""What every source of live data does, and what all the readers of one share."""

import abc
import dataclasses
import time
from typing import Any

from jaxad.core.samples import Samples
from jaxad.kinds import Request
from jaxad.kinds.base import Feed
from jaxad.live.notices import Notices
from jaxad.live.row_order import RowOrder

BYTES_AT_ONCE = 2**20  # between two looks at the model, the state and a request to stop
POLL_SECONDS = 0.05  # the most that a new line waits, at almost no cost while idle


@dataclasses.dataclass
class Context:
    """What reading needs.

    Attributes:
        feed: how the present model's kind is read; it is replaced with the model.
        request: what the user says about the data.
        notices: for warnings.
        order: what rows take from earlier ones.
    """

    feed: Feed
    request: Request
    notices: Notices
    order: RowOrder


class Source(abc.ABC):
    """Samples as they arrive."""

    can_end = False
    """Whether it is of a sort that ends, as a pipe does."""
    has_ended = False
    is_waiting = False
    """Something is there that is not ready to be read."""

    @abc.abstractmethod
    def read(self) -> list[Samples] | None:
        """A bounded amount of what is new, without waiting; None if nothing is."""

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """How to go on after what `read` has given, as JSON values."""

    def rest(self) -> list[Samples]:
        """What was held back as unfinished, now that nothing will finish it."""
        return []

    def wait(self) -> None:
        """Sleeps until there may be more."""
        time.sleep(POLL_SECONDS)

    def close(self) -> None:  # noqa: B027 (most hold nothing open)
        """Closes the files that it opened."""
