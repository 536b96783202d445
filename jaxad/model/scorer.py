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

from jaxad.core import compiling
from jaxad.core.detector import Detector, Reading, State, over_sequences, stream_of
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch
from jaxad.core.meshes import on_any_mesh, varying_like
from jaxad.core.times import Clock
from jaxad.detectors.registry import find_method
from jaxad.features.algebra import namespace
from jaxad.kinds.base import Kind, structure_of
from jaxad.thresholds import ABSTAIN, NORMAL, Thresholds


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
        return cls(method, factory, text, structure_of(kind), options)


class Scorer:
    """Its functions take the detector's state first.

    Attributes:
        adapter: the method's detector on the model's kind.
        has_memory: the adapted detector has one, as it always does on a log.
        looks_back: the method itself has one.
        read: this, `score`, `explain` and `step` take values that the kind has prepared.
        decide: `(the thresholds' bounds, scores, raw values) -> decisions`, all on the device.
        advance: this, `begin`, `score_rows` and `explain_rows` take the kind's inputs.
    """

    def __init__(self, recipe: Recipe) -> None:
        detector: Any = recipe.factory(**recipe.options) if recipe.factory else recipe.method
        if not isinstance(detector, Detector):
            raise InputError(f"{recipe.method}: its factory must return a jaxad.Detector")
        self.adapter = recipe.kind.adapt(detector)
        self.stream = stream_of(self.adapter.detector)
        self.has_memory = self.adapter.detector.stream is not None
        self.looks_back = detector.stream is not None and detector.stream.looks_back
        self._sample_axes = len(self.adapter.sample_shape)

        read = on_any_mesh(self._read, self._sample_axes)
        # Each is compiled alone, so that what it does not return is not computed.
        self.read = jax.jit(read)
        self.score = jax.jit(lambda *inputs: read(*inputs).score)
        self.explain = jax.jit(lambda *inputs: read(*inputs).parts)
        self.decide = jax.jit(functools.partial(_decide_at_bounds, recipe.kind))
        self.start = jax.jit(self._start)
        self.step = jax.jit(on_any_mesh(self._step, None))
        self.begin = jax.jit(lambda state: _without_weak_types(self.stream.start(state)))
        self.advance = (jax.jit if self.stream.on_rows else compiling.lightly)(self._advance)
        self.score_rows = jax.jit(self.adapter.detector.score)
        self.explain_rows = jax.jit(self._explain_rows)

    def _start(self, state: State) -> Memory | tuple[()]:
        if not self.has_memory:
            return ()
        zero = Clock(jnp.int32(0), jnp.float32(0))
        return _without_weak_types(Memory(self.stream.start(state), zero, zero, jnp.asarray(True)))

    def _advance(self, state: State, memory: Any, batch: Any) -> tuple[Any, Reading]:
        memory, reading = self.stream.advance(state, memory, batch)
        parts = self.adapter.per_column(reading.parts)
        return _without_weak_types(memory), Reading(reading.score, parts)

    def _explain_rows(self, state: State, rows: jax.Array) -> jax.Array:
        return self.adapter.per_column(self.adapter.detector.explain(state, rows))

    def _read(self, state: State, values: jax.Array, clock: Clock | None, unit: Any) -> Reading:
        def read(values: jax.Array, clock: Clock | None) -> Reading:
            start = (self.stream.start(state), Batch.of(values, clock, unit))
            return self.adapter.advance(state, *varying_like(start, values))[1]

        leading = values.shape[: -self._sample_axes]
        if not self.has_memory:
            flat = read(values.reshape(math.prod(leading), *values.shape[len(leading) :]), None)
            return jax.tree.map(lambda leaf: leaf.reshape((*leading, *leaf.shape[1:])), flat)
        if clock is not None and clock.whole.shape != leading:
            raise InputError(
                f"the model takes samples each with a time, not {values.shape} with times "
                f"{clock.whole.shape}"
            )
        return over_sequences(read, len(leading))(values, clock)

    def _step(
        self, state: State, sample: jax.Array, memory: Any, clock: Clock | None, unit: Any
    ) -> tuple[Any, Reading]:
        if sample.ndim != self._sample_axes:
            raise InputError(f"step takes one sample, not shape {sample.shape}")
        if not self.has_memory:
            return memory, self._read(state, sample, None, unit)
        now = clock or Clock(memory.latest.whole + 1, memory.latest.fraction)
        now = now._replace(shift=None)  # so that a memory has one structure
        began = jax.tree.map(functools.partial(jnp.where, memory.is_first), now, memory.began)
        batch = Batch(sample[None], now.since(began)[None], memory.is_first[None])
        batch = batch._replace(clock=jax.tree.map(lambda part: part[None], clock), unit=unit)
        after, readings = self.adapter.advance(state, memory.detector, batch)
        reading = jax.tree.map(lambda leaf: leaf[0], readings)
        return Memory(after, began, now, jnp.asarray(False)), reading


# Each holds compiled programs, and a process seldom uses more sorts of model than this at once.
scorer_of = functools.lru_cache(maxsize=16)(Scorer)


def decide(kind: Kind, thresholds: Thresholds, scores: jax.Array, x: Any) -> jax.Array:
    """Compares the scores of the raw samples `x` with the thresholds."""
    decisions = thresholds.decide(scores)
    is_blank = kind.is_blank(x)
    if is_blank is None:
        return decisions
    return jnp.where(is_blank, decide_blanks(kind, decisions), decisions)


def decide_blanks(kind: Kind, decisions: Any) -> Any:
    """What stands in place of these decisions where a sample holds no reading."""
    if not kind.traits.blanks_alarm:
        return ABSTAIN
    return namespace(decisions).where(decisions == NORMAL, ABSTAIN, decisions)


def _decide_at_bounds(kind: Kind, bounds: Any, scores: jax.Array, x: jax.Array) -> jax.Array:
    return decide(kind, Thresholds.at(*bounds), scores, x)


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
