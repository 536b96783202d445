"""The interface that every detector has, and the ways to run one over whole data sets."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import compiling, ensembles, parallel
from jaxad.core.cursor import Cursor
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch, Inputs, as_inputs
from jaxad.core.limits import Limit
from jaxad.core.rows import Rows, as_traceable_rows, map_rows
from jaxad.core.subsets import Subsets

State = Any
Scorer = Callable[[State, Any], jax.Array]
FitMany = Callable[[jax.Array, Rows, Subsets], State]


class Reading(NamedTuple):
    """What a detector makes of a batch. One sample's has no `time` axis.

    Attributes:
        score: `[time]`, higher for more anomalous.
        parts: `[time, features]`, each feature's part of the score; for frames, anomaly maps.
        expected: the values that the detector foresaw, if it forecasts.
        signals: each `[time]`: every score that the method has, by name, if it has several.
        context: `[time, size]`, the embedding of each sample's past, if it has one.
    """

    score: jax.Array
    parts: jax.Array
    expected: Any = None
    signals: Any = None
    context: Any = None

    @property
    def map(self) -> jax.Array:
        """`[time, height, width]`: the `parts` of frames."""
        return self.parts


class Stream(NamedTuple):
    """Scoring samples as they come. The functions are pure, and a memory is a small pytree.

    Attributes:
        start: `state -> memory`.
        advance: `(state, memory, batch) -> (memory, reading)`. A sample that holds NaN scores NaN,
            and stays out of the memory.
        roll_out: optional, `(state.trained, key, elapsed [time], None, temperature) -> frames`.
        on_rows: it takes rows even from a `Video`, and so sees a frame as a row of pixels.
        looks_back: a score depends on the samples before it. False if the memory is empty.
        fit_many: optional, `(keys [members], batch, subsets) -> stacked states`, for a detector
            that must know its training rows' times, and where their sequences start.
        limits: for a score that passes 1 when any of its signals passes its limit: how to set
            each. The state holds them as `alarm_limits`, which a log's folds replace.
    """

    start: Callable[[State], Any]
    advance: Callable[[State, Any, Any], tuple[Any, Any]]
    roll_out: Callable[..., jax.Array] | None = None
    on_rows: bool = False
    looks_back: bool = True
    fit_many: Callable[[jax.Array, Batch, Subsets], State] | None = None
    limits: tuple[Limit, ...] = ()


class Detector(NamedTuple):
    """A detector, as functions over an explicit state, which is a pytree of arrays.

    Attributes:
        fit: `(key, data [rows, features]) -> state`. One that learns from known faults takes
            `labels [rows]` too. A detector of frames takes a `Video`. Those of the closed forms and
            the autoencoders also run under `jit` and `vmap`.
        score: `(state, x [..., features]) -> [...]`, higher for more anomalous. Pure: it works
            under `jit`, `vmap` and `grad`. A row's score does not depend on its batch; with a
            memory, `x` is one sequence, and a score depends on the rows before it.
        explain: `(state, x [..., features]) -> [..., features]`, each feature's part of the
            score. Pure; the parts are not negative and add up to the score. For frames, both
            take a `Stretch`, and this gives a map for each frame.
        fit_many: optional, `(keys [members], data, subsets) -> stacked states`. It equals `fit` on
            each subset, done as one vmapped computation.
        stream: for a detector with memory.
        score_clips: optional, `(stacked states, clips) -> [members, clips]` or None: a short cut.
        update: optional, `(key, state, data, share) -> state`: takes more normal data, as `fit`
            does, into what is normal, where it gets this `share` of the weight. It needs none of
            the earlier data, and the state's size stays bounded. If its stream has a
            `fit_many`, the data is a `Batch`.
        state_class: optional, what `register` takes as `state` if it is given none.
    """

    fit: Callable[..., State]
    score: Scorer
    explain: Scorer
    fit_many: FitMany | None = None
    stream: Stream | None = None
    score_clips: Callable[[State, Any], np.ndarray | None] | None = None
    update: Callable[[jax.Array, State, Any, float], State] | None = None
    state_class: type | None = None


def takes_labels(detector: Detector) -> bool:
    return "labels" in inspect.signature(detector.fit).parameters


def stream_of(detector: Detector) -> Stream:
    """The detector's stream. One that judges each sample alone gets an empty memory."""

    def advance(state: State, memory: tuple[()], batch: Any) -> tuple[tuple[()], Reading]:
        x = batch.values
        return memory, Reading(detector.score(state, x), detector.explain(state, x))

    return detector.stream or Stream(lambda state: (), advance, on_rows=True)


def from_stream(fit: Callable[..., State], stream: Stream) -> Detector:
    """The detector whose `score` and `explain` stream a sequence from a fresh memory."""

    def read_batch(state: State, batch: Any) -> Reading:
        batch = jax.tree.map(_without_float64, batch)
        return stream.advance(state, stream.start(state), batch)[1]

    def read(state: State, x: Any) -> Reading:
        if not stream.on_rows:
            return read_batch(state, x)
        return over_sequences(lambda rows: read_batch(state, Batch.of(rows)), x.ndim - 1)(x)

    return Detector(
        fit,
        lambda state, x: read(state, x).score,
        lambda state, x: read(state, x).parts,
        stream=stream,
    )


def _without_float64(leaf: Any) -> Any:
    """With `jax_enable_x64` NumPy's values stay wide, and would change the type of a memory."""
    return leaf.astype(np.float32) if leaf.dtype == np.float64 else leaf


def over_sequences(function: Callable[..., Any], axes: int) -> Callable[..., Any]:
    """Extends a function of `[time, ...]` pytrees to any number of `axes` in place of that one.

    With none, a sample is a sequence of one. With several, the last is time.
    """
    if axes == 0:
        return lambda *one: jax.tree.map(
            lambda leaf: leaf[0], function(*jax.tree.map(lambda leaf: leaf[None], one))
        )
    return function if axes == 1 else jax.vmap(over_sequences(function, axes - 1))


def from_parts(fit_many: FitMany, explain: Scorer) -> Detector:
    """The detector whose `fit` is an ensemble of one, and whose score is the sum of its parts."""

    def score(state: State, x: jax.Array) -> jax.Array:
        return explain(state, x).sum(-1)

    return Detector(fit_one(fit_many), score, explain, fit_many)


def fit_one(fit_many: FitMany) -> Callable[[jax.Array, Any], State]:
    """`fit`, as an ensemble of one. It can be traced if `fit_many` can."""

    def fit(key: jax.Array, data: Any) -> State:
        rows = as_traceable_rows(data)
        return parallel.take(fit_many(key[None], rows, Subsets.everything(len(rows))), 0)

    return fit


def fit_members(detector: Detector, keys: jax.Array, data: Any, subsets: Subsets) -> State:
    """Fits one member to each subset of the rows or `Clips`, and stacks their states."""
    inputs = as_inputs(data)
    rows = inputs.rows
    subsets = subsets.repeat(inputs.row_counts)
    if detector.stream is not None and detector.stream.fit_many is not None:
        return detector.stream.fit_many(keys, inputs.as_batch(), subsets)
    if detector.fit_many is not None:
        return detector.fit_many(keys, rows, subsets)
    members = range(subsets.members)
    return parallel.stack([detector.fit(keys[j], rows[subsets.rows(j)]) for j in members])


def score_members(detector: Detector, states: State, data: Any) -> np.ndarray:
    """`[members, samples]`: every stacked member's score for every row, or every clip."""
    return np.concatenate(list(scores_by_chunk(detector, states, data)))


def scores_by_chunk(detector: Detector, states: State, data: Any) -> Iterator[np.ndarray]:
    """`score_members`, a few members at a time, for an ensemble too large to hold its scores."""
    inputs = as_inputs(data)
    clip_scores = None
    if detector.score_clips is not None and inputs.is_pooled:
        clip_scores = detector.score_clips(states, inputs)
    if clip_scores is not None:
        yield all_finite(clip_scores)
    elif detector.stream is not None:
        for member in range(len(jax.tree.leaves(states)[0])):
            yield score_all(detector, parallel.take(states, member), inputs)[None]
    else:
        yield from map(all_finite, ensembles.vmapped_scores(detector.score, states, inputs))


def score_all(detector: Detector, state: State, data: Any) -> np.ndarray:
    """Scores any number of samples in bounded memory.

    Args:
        detector: any detector.
        state: from its `fit`.
        data: `[rows, features]`, `Clips` or a `Video`. NaN is refused.

    Returns:
        `[samples]` scores. A clip's is the mean over its vectors.
    """
    inputs = as_inputs(data)
    if detector.stream is None:
        return all_finite(per_sample(functools.partial(jax.jit(detector.score), state), inputs))
    readings = streamed(_scores_alone(detector.stream), state, inputs)
    return all_finite(inputs.pooled(np.concatenate([scores for _, scores in readings])))


def signals_of(detector: Detector, state: State, inputs: Inputs) -> np.ndarray:
    """`[samples, signals]`: those that have `limits`, or else the score alone."""
    return signals_and_scores_of(detector, state, inputs)[:, :-1]


def signals_and_scores_of(detector: Detector, state: State, inputs: Inputs) -> np.ndarray:
    """`[samples, signals + 1]`: what `signals_of` gives, and then the score."""
    limits = stream_of(detector).limits
    if not limits:
        return score_all(detector, state, inputs)[:, None].repeat(2, 1)
    names = tuple(limit.name for limit in limits)
    readings = streamed(_scores_alone(stream_of(detector), names), state, inputs)
    return inputs.pooled(np.concatenate([signals for _, signals in readings]))


def all_finite(scores: np.ndarray) -> np.ndarray:
    """The scores, or an error that names the first sample whose score is not a number."""
    if not (is_finite := np.isfinite(scores)).all():
        raise InputError(
            f"sample {np.argwhere(~is_finite)[0, -1]} has no finite score: its values are too "
            "extreme, or training diverged"
        )
    return scores


def streamed(stream: Stream, state: State, inputs: Inputs) -> Iterator[tuple[int, Any]]:
    """The readings of all the inputs, a batch at a time, each with its first row's position."""
    start = 0
    for _, unit_inputs in inputs.split_by_unit():
        cursor = Cursor(stream.advance, state, stream.start(state))
        for reading in cursor.read(unit_inputs.batches()):
            yield start, reading
            start += len(jax.tree.leaves(reading)[0])


@functools.lru_cache(maxsize=8)
def _scores_alone(stream: Stream, signals: tuple[str, ...] = ()) -> Stream:
    """Or after the named signals, which lets the compiler drop the parts."""

    def advance(state: State, memory: Any, batch: Any) -> tuple[Any, jax.Array]:
        memory, reading = stream.advance(state, memory, batch)
        if signals:
            return memory, jnp.stack([*map(reading.signals.get, signals), reading.score], -1)
        return memory, reading.score

    return Stream(stream.start, (jax.jit if stream.on_rows else compiling.lightly)(advance))


def per_sample(
    function: Callable[[np.ndarray], jax.Array], data: Any, batch_size: int | None = None
) -> np.ndarray:
    """A row-wise function's value for each sample: for a clip, the mean over its vectors."""
    inputs = as_inputs(data)
    return inputs.pooled(map_rows(function, inputs.rows, batch_size))
