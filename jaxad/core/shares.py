"""Dividing work among the processes of a run, so that each holds only its own share of the data.

Outside `divided`, all processes have the same data and act as one, with all their devices. Inside,
each has its own data and its own devices, and they meet only in `gather`.
"""

import contextlib
import contextvars
import itertools
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError
from jaxad.core.processes import check_joined

Item = TypeVar("Item")
Result = TypeVar("Result")

# A share may take days longer than another. JAX itself stops the run if a process dies.
_LONGEST_WAIT_MS = 30 * 24 * 3600 * 1000


class _Place(NamedTuple):
    """This process's number among those that divide the work, and how many they are."""

    number: int
    processes: int


class _Failure(NamedTuple):
    """What a process sends in place of a value, once it has raised an error."""

    message: str


class _FailedElsewhere(InputError):
    """Another process has failed, and all have been told."""


_ALONE = _Place(0, 1)
_place: contextvars.ContextVar[_Place | None] = contextvars.ContextVar("place", default=None)
_meetings = itertools.count()


@contextlib.contextmanager
def divided() -> Iterator[None]:
    """Divides a fleet's machines among the processes of `jax.distributed`, for a `fit` inside.

    Every process must enter the block and make the same calls. Given a folder, each reads only its
    own machines' files; a data frame must hold only those. Each gets the whole fleet's model.
    An error in one process is raised in all. With one process, nothing changes.

    Yields:
        Nothing.
    """
    if is_apart() or jax.process_count() == 1:
        yield
        return
    check_joined()
    with _placed(_Place(jax.process_index(), jax.process_count())):
        try:
            yield
        except _FailedElsewhere:
            raise
        except Exception as error:
            progress.say(f"Waiting for the other processes, to stop them: {error}")
            _exchange(_Failure(f"process {jax.process_index()}: {error}"))
            raise
        gather(None)  # to hear of a failure since the last meeting


def share_out(function: Callable[[Item], Result], tasks: Sequence[Item]) -> list[Result]:
    """`map`, where one process does each task by itself. All get all the results, in order."""
    with divided():
        own_tasks = own(tasks)
        with _placed(_ALONE if is_apart() else None):
            results = [function(task) for task in own_tasks]
        return gather_lists(results)


def own(items: Sequence[Item]) -> Sequence[Item]:
    """This process's share: one of nearly equal stretches, which follow the processes' order."""
    number, processes = _place.get() or _ALONE
    return items[number * len(items) // processes : (number + 1) * len(items) // processes]


def gather(value: Item) -> list[Item]:
    """Every process's value, in their order. It must be one that can be pickled."""
    if not is_divided():
        return [value]
    values = _exchange(value)
    for failure in values:
        if isinstance(failure, _Failure):
            raise _FailedElsewhere(failure.message)
    return values


def gather_lists(items: Sequence[Item]) -> list[Item]:
    """Every process's items, end to end."""
    return [item for of_process in gather(items) for item in of_process]


def check_enough(count: int, what: str) -> None:
    """Refuses work that would leave a process with no share."""
    processes = (_place.get() or _ALONE).processes
    if count < processes:
        raise InputError(f"{count} {what} cannot be divided among {processes} processes")


def is_divided() -> bool:
    """Whether other processes hold other shares of the data at hand."""
    return (_place.get() or _ALONE).processes > 1


def is_apart() -> bool:
    """Whether this process is one of several, and now works with its own devices only."""
    return _place.get() is not None


def is_writer() -> bool:
    """Whether this process keeps files. Of those that act as one, only the first does."""
    return is_apart() or jax.process_index() == 0


@contextlib.contextmanager
def _placed(place: _Place | None) -> Iterator[None]:
    token = _place.set(place)
    try:
        yield
    finally:
        _place.reset(token)


def _exchange(value: Any) -> list[Any]:
    import orbax.checkpoint as ocp  # it is slow to import, and one process never needs it here
    from jax.experimental.multihost_utils import process_allgather

    content = np.frombuffer(pickle.dumps(value), np.uint8)
    # The devices' own exchange gives up on a late process, on CPUs after only 30 s.
    wait_for_all = ocp.multihost.get_barrier_sync_fn()
    wait_for_all(key=f"jaxad-{next(_meetings)}", timeout_ms=_LONGEST_WAIT_MS)
    longest = process_allgather(np.uint32(len(content))).max()
    contents = process_allgather(np.pad(content, (0, longest - len(content))))
    return [pickle.loads(padded.data) for padded in contents]  # which ignores the padding
