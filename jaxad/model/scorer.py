"""A kind and a detector joined into jitted functions, which all models alike in both share."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, Reading, State, Stream, over_sequences, stream_of
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch
from jaxad.core.times import Clock
from jaxad.detectors.registry import find_method
from jaxad.kinds import Kind


class Memory(NamedTuple):
    """What `Model.step` carries: the detector's memory, and the first and the latest time."""

    detector: Any
    began: Clock
    latest: Clock
    is_first: Any


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All of a model that its compiled functions depend on. It holds no learned numbers."""

    method: str | Detector
    factory: Callable[..., Detector] | None
    options_text: str
    kind: Kind
    options: dict[str, Any] = dataclasses.field(compare=False)

    @classmethod
    def of(cls, method: str | Detector, options: dict[str, Any], kind: Kind) -> "Recipe":
        factory = find_method(method, kind.name).factory if isinstance(method, str) else None
        text = json.dumps(options, sort_keys=True, default=_as_json)
        return cls(method, factory, text, kind.structure(), options)


class Scorer:
    """Its functions take the detector's state, and values that the kind has prepared."""

    def __init__(self, recipe: Recipe) -> None:
        self._kind = recipe.kind
        made: Any = recipe.factory(**recipe.options) if recipe.factory else recipe.method
        if not isinstance(made, Detector):
            raise InputError(f"{recipe.method}: its factory must return a jaxad.Detector")
        # Not the adapted detector's, since a kind may add a memory of its own.
        self.looks_back = made.stream is not None and made.stream.looks_back
        self.detector = self._kind.adapt(made)
        self.stream, self.has_memory = stream_of(self.detector), self.detector.stream is not None
        self.bulk_stream = (
            _scores_and_parts(self.stream) if self._kind.sample_axes == 1 else self.stream
        )
        # Each is compiled alone, so that what it does not return is not computed.
        self.read = jax.jit(self._read)
        self.score = jax.jit(lambda *inputs: self._read(*inputs).score)
        self.explain = jax.jit(lambda *inputs: self._read(*inputs).parts)
        self.explain_rows = jax.jit(lambda *x: self._kind.per_column(self.detector.explain(*x)))
        self.step = jax.jit(self._step)

    def start(self, state: State) -> Memory | tuple[()]:
        if not self.has_memory:
            return ()
        zero = Clock(jnp.int32(0), jnp.float32(0))
        return _without_weak_types(Memory(self.stream.start(state), zero, zero, jnp.asarray(True)))

    def _read(
        self, state: State, values: jax.Array, clock: Clock | None, unit: Any = None
    ) -> Reading:
        def read(values: jax.Array, clock: Clock | None) -> Reading:
            batch = Batch.of(values, clock, unit)
            return self._kind.advance(self.stream, state, self.stream.start(state), batch)[1]

        leading = values.shape[: -self._kind.sample_axes]
        if not self.has_memory:
            found = read(values.reshape(math.prod(leading), *values.shape[len(leading) :]), None)
            return jax.tree.map(lambda leaf: leaf.reshape((*leading, *leaf.shape[1:])), found)
        if clock is not None and clock.whole.shape != leading:
            raise InputError(
                f"the model takes samples each with a time, not {values.shape} with times "
                f"{clock.whole.shape}"
            )
        return over_sequences(read, len(leading))(values, clock)

    def _step(
        self, state: State, memory: Any, sample: jax.Array, clock: Clock | None, unit: Any
    ) -> tuple[Any, Reading]:
        if sample.ndim != self._kind.sample_axes:
            raise InputError(f"step takes one sample, not shape {sample.shape}")
        if not self.has_memory:
            return memory, self._read(state, sample, None)
        now = clock or Clock(memory.latest.whole + 1, memory.latest.fraction)
        began = jax.tree.map(functools.partial(jnp.where, memory.is_first), now, memory.began)
        batch = Batch(sample[None], now.since(began)[None], memory.is_first[None])
        batch = batch._replace(clock=jax.tree.map(lambda part: part[None], clock), unit=unit)
        after, found = self._kind.advance(self.stream, state, memory.detector, batch)
        reading = jax.tree.map(lambda leaf: leaf[0], found)
        return Memory(after, began, now, jnp.asarray(False)), reading


scorer_of = functools.lru_cache(maxsize=16)(Scorer)


def _scores_and_parts(stream: Stream) -> Stream:
    """A jitted stream without the rest of a reading, which the compiler can then drop."""

    def start(state: State) -> Any:
        return _without_weak_types(stream.start(state))

    def advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
        after, reading = stream.advance(state, memory, batch)
        return _without_weak_types(after), Reading(reading.score, reading.parts)

    return Stream(jax.jit(start), jax.jit(advance))


def _without_weak_types(memory: Any) -> Any:
    """A weak type would make the second step compile again.

    A Python float becomes float32 even with `jax_enable_x64`, or it would widen what it meets.
    """

    def as_array(leaf: Any) -> jax.Array:
        dtype = jnp.result_type(leaf)
        is_python_float = jax.typeof(leaf).weak_type and dtype.kind == "f"
        return jnp.asarray(leaf, jnp.float32 if is_python_float else dtype)

    return jax.tree.map(as_array, memory)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic | jax.Array) else id(value)
