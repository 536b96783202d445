"""How many ensemble members run at once, and the pytree moves that go with it."""

import collections
import contextvars
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl

from jaxad.core import devices
from jaxad.core.collecting import collect, collecting
from jaxad.core.sharding import agreed, layout, on_host
from jaxad.core.tracing import is_tracing

Tree = TypeVar("Tree")
Task = TypeVar("Task")

# On a CPU, vmap pays while the members' weights and optimiser moments fit in a core's cache.
_CPU_WEIGHTS_AT_ONCE = 2**16
_MOST_THREADS = 8  # each holds a task's data, and they share one interpreter lock
_BYTES_PER_WEIGHT = 4  # float32
_is_in_thread = contextvars.ContextVar("is_in_thread", default=False)


def members_at_once(
    stacked: Any, lower: Callable[[int], jax.stages.Lowered], most: int | None = None
) -> int:
    """How many of the stacked members one vmapped call should hold.

    On an accelerator it is as many as fit in `devices.working_bytes`, by the compiler's estimate.

    Args:
        stacked: the members' weights.
        lower: gives the call's program for a number of members.
        most: a limit of the caller's. It is rounded up to a multiple of the devices.

    Returns:
        A number that shares the members evenly among the calls, and among the devices.
    """
    leaves = jax.tree.leaves(stacked)
    members = len(leaves[0])
    device_count = devices.count()
    if members == 1:
        return 1

    def even_out(size: int, threads: int = 1) -> int:
        size = max(1, min(size, most or size))
        calls = round_up(math.ceil(members / size), threads)
        return round_up(math.ceil(members / calls), device_count)

    member_weights = max(1, sum(leaf.size for leaf in leaves) // members)
    if devices.on_cpu():
        if device_count > 1:
            return even_out(members)
        return even_out(_CPU_WEIGHTS_AT_ONCE // member_weights, threads_for_chunks())

    # Start from as many as would fit if they needed only their weights, and shrink from there.
    budget = agreed(devices.working_bytes())
    size = even_out(device_count * (budget // (_BYTES_PER_WEIGHT * member_weights)))
    while size > device_count:
        needed = devices.bytes_needed(lower(size))
        if needed <= budget:
            break
        share = budget / needed if np.isfinite(needed) else 1 / 2
        size = even_out(int(share * size / device_count) * device_count)
    return size


def round_up(number: int, multiple: int) -> int:
    return math.ceil(number / multiple) * multiple


def shapes_for(stacked: Any, members: int, axis: int | None) -> Any:
    """What `lower` needs to know of so many members, once they are spread along `axis`."""

    def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
        shape = (members, *leaf.shape[1:])
        return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=layout(shape, axis))

    return jax.tree.map(shape_of, stacked)


def vmap_members(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """`jax.vmap`, but a lone member runs unbatched, which XLA's CPU kernels do much faster."""

    def mapped(*stacked: Any) -> Tree:
        if len(jax.tree.leaves(stacked)[0]) > 1:
            return jax.vmap(function)(*stacked)
        result = function(*jax.tree.map(lambda leaf: leaf[0], stacked))
        return jax.tree.map(lambda leaf: leaf[None], result)

    return mapped


def chunks(members: int, size: int) -> list[np.ndarray]:
    """Splits the members into chunks of one size, which compile once. The last repeats a member.

    >>> chunks(5, 3)
    [array([0, 1, 2]), array([3, 4, 4])]
    """
    starts = range(0, members, size)
    return [np.minimum(np.arange(start, start + size), members - 1) for start in starts]


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):  # macOS and Windows lack it
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[Task], Tree], tasks: Sequence[Task]) -> Iterator[Tree]:
    """`map`, in order, on several cores: XLA seldom keeps more than one busy with small work."""
    return _in_threads(function, tasks, min(cores(), _MOST_THREADS), len(tasks))


def first_alone(function: Callable[[Task], Tree], tasks: Sequence[Task]) -> list[Tree]:
    """`in_threads` for a jitted function, which each thread would otherwise compile."""
    return [*map(function, tasks[:1]), *in_threads(function, tasks[1:])]


def over_chunks(function: Callable[[Task], Tree], tasks: Sequence[Task]) -> Iterator[Tree]:
    """`in_threads` for chunks of members, with few results waiting to be taken."""
    threads = threads_for_chunks()
    return _in_threads(function, tasks, threads, 2 * threads)


def threads_for_chunks() -> int:
    """How many chunks run at once. An accelerator has the memory for only one."""
    return min(cores(), _MOST_THREADS) if devices.is_one_cpu() else 1


def _in_threads(
    function: Callable[[Task], Tree], tasks: Sequence[Task], threads: int, most_ahead: int
) -> Iterator[Tree]:
    # Several devices must meet their work in one order.
    if min(len(tasks), threads) < 2 or _is_in_thread.get() or devices.count() > 1:
        yield from map(function, tasks)
        return
    context = contextvars.copy_context()
    context.run(_is_in_thread.set, True)
    pool = ThreadPoolExecutor(threads)
    waiting = collections.deque[Future[tuple[Tree, list[Any]]]]()

    def run(task: Task) -> tuple[Tree, list[Any]]:
        with collecting(is_exclusive=True) as items:
            return function(task), items

    def finish_oldest() -> Tree:
        result, items = waiting.popleft().result()
        collect(*items)  # in the tasks' order, whichever ended first
        return result

    try:
        for task in tasks:
            waiting.append(pool.submit(context.copy().run, run, task))
            if len(waiting) >= most_ahead:
                yield finish_oldest()
        while waiting:
            yield finish_oldest()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def numpy_in_threads(function: Callable[[Task], Tree], tasks: Sequence[Task]) -> list[Tree]:
    """`in_threads` for many small products, which BLAS's own threads would only slow down."""
    with threadpoolctl.threadpool_limits(1, "blas"):
        return list(in_threads(function, tasks))


def take(stacked: Tree, members: int | np.ndarray) -> Tree:
    """Takes one member of a stacked pytree, or several."""
    if is_tracing():
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[members], stacked)
    return jax.device_put(jax.tree.map(lambda leaf: on_host(leaf)[members], stacked))


def stack(trees: Sequence[Tree]) -> Tree:
    """Gives pytrees of one shape a leading member axis."""
    if is_tracing():
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
    return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *trees))


def join(parts: Sequence[Tree], members: int) -> Tree:
    """Joins the results for `chunks`, and drops the repeats."""

    def concatenate(*leaves: Any) -> np.ndarray:
        return np.concatenate([on_host(leaf) for leaf in leaves])[:members]

    return jax.device_put(jax.tree.map(concatenate, *parts))
