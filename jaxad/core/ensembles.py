"""Scoring all the data with every member of an ensemble, as many at once as suit the device."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxad.core import compiling, devices, parallel, progress, sharding, transfer
from jaxad.core.inputs import Inputs, padded_ranges
from jaxad.core.rows import batch_size_for

_MOST_SCORES_AT_ONCE = 2**24  # of a chunk of members, on the host


def vmapped_scores(
    score: Callable[[Any, Any], jax.Array], states: Any, inputs: Inputs
) -> Iterator[np.ndarray]:
    """Yields `[members, samples]` scores for one chunk of the stacked members after another."""
    rows = inputs.rows
    members = len(jax.tree.leaves(states)[0])
    batch_size = parallel.round_up(batch_size_for(rows), devices.count())
    ranges = list(padded_ranges(len(rows), batch_size))
    score_members = compiling.on_one_core(_score_members, (0,))

    def lower(count: int) -> jax.stages.Lowered:
        batch = parallel.shapes_for(rows[np.arange(1)].astype(np.float32), batch_size, 0)
        return score_members.lower(score, parallel.shapes_for(states, count, None), batch)

    most = max(1, _MOST_SCORES_AT_ONCE // len(rows))
    chunks = parallel.chunks(members, parallel.members_at_once(states, lower, most))
    batches = transfer.batches_from(rows, reads=len(chunks) * len(rows))

    def score_chunk(chunk: np.ndarray) -> np.ndarray:
        chunk_states = sharding.spread(parallel.take(states, chunk), None)
        scores = np.empty((len(chunk), len(rows)), np.float32)

        def score_range(padded_range: tuple[np.ndarray, int]) -> None:
            positions, count = padded_range
            padded = sharding.on_host(score_members(score, chunk_states, batches(positions, 0)))
            scores[:, positions[0] : positions[0] + count] = padded[:, :count]

        parallel.first_alone(score_range, ranges)
        without_repeats = scores[: members - chunk[0]]  # the last chunk repeats a member
        return inputs.pooled(without_repeats.T).T

    with progress.bar("Scoring", len(chunks)) as meter:
        for part in parallel.over_chunks(score_chunk, chunks):
            yield part
            meter.update()


def _score_members(score: Callable[[Any, Any], jax.Array], states: Any, x: jax.Array) -> jax.Array:
    return parallel.vmap_members(lambda state: score(state, x))(states)
