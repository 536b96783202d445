"""A model's fields and its pure functions. The jobs on whole data sets are built on these."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
from numpy.typing import ArrayLike

from jaxad.core.detector import Detector, Reading, State, Stream
from jaxad.events.resemblance import KnownFault
from jaxad.kinds.base import Kind, Prepared
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.record import Record
from jaxad.model.scorer import Recipe, Scorer, decide, scorer_of
from jaxad.thresholds import Thresholds


class Leaves(NamedTuple):
    """A model's numbers besides its state: the thresholds' `bounds`, and the kind's `arrays`."""

    bounds: Any
    arrays: dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class PureModel:
    """The part of `jaxad.Model` that works under `jit`, `vmap` and `grad`."""

    method: str | Detector
    options: dict[str, Any]
    state: State = dataclasses.field(repr=False)
    preprocessing: Kind = dataclasses.field(repr=False)
    thresholds: Thresholds
    fingerprint: Fingerprint = dataclasses.field(repr=False)
    record: Record | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.leaves  # noqa: B018 (placed now, so that no later call transfers them)

    @property
    def detector(self) -> Detector:
        """The functions that `state` belongs to."""
        return self.scorer.adapter.detector

    @property
    def stream(self) -> Stream:
        """The detector's streaming form."""
        return self.scorer.stream

    @property
    def has_memory(self) -> bool:
        """Whether a sample's score depends on those before it."""
        return self.scorer.has_memory

    @property
    def columns(self) -> list[str]:
        """The sensors, mel bands or regions that can be blamed."""
        return self.preprocessing.names

    @property
    def known_faults(self) -> tuple[KnownFault, ...]:
        """Those that `update` remembers, the oldest first, each with `unit`, `start` and `note`."""
        return self.record.faults if self.record else ()

    def score(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> jax.Array:
        """Scores samples. One that holds NaN scores NaN; in a log, one that holds nothing else.

        Args:
            x: `[..., *sample]` raw values.
            times: `[...]` seconds or dates, for a model with memory.
            unit: in a log of several machines, the name or the number of the one that `x` is from.
                A name that the model lacks gets its fleet's normal.

        Returns:
            `[...]`, higher for more anomalous.
        """
        return self.scorer.score(self.state, *self._prepare(x, times, unit))

    def explain(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> jax.Array:
        """Says where each score comes from.

        Args:
            x: as for `score`.
            times: likewise.
            unit: likewise.

        Returns:
            `[..., columns]` parts that add up to the score. For frames, `[..., height, width]`
                anomaly maps, in which a normal frame seldom passes 1.
        """
        return self.scorer.explain(self.state, *self._prepare(x, times, unit))

    def decide(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> jax.Array:
        """Compares scores with the thresholds.

        Args:
            x: as for `score`.
            times: likewise.
            unit: likewise.

        Returns:
            `[...]`: 0 for normal, 1 for an anomaly, -1 to abstain.
        """
        scores = self.score(x, times, unit)
        if isinstance(x, jax.Array):
            return self.scorer.decide(self.leaves.bounds, scores, x)
        return decide(self.preprocessing, self.thresholds, scores, x)

    def read(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> Reading:
        """Scores and explains in one pass.

        Args:
            x: as for `score`.
            times: likewise.
            unit: likewise.

        Returns:
            The scores, their parts, and what was expected, if the detector forecasts.
        """
        return self.scorer.read(self.state, *self._prepare(x, times, unit))

    def start(self) -> Any:
        """Begins a sequence, such as a day.

        Returns:
            The memory for `step`: a pytree, which is empty if the detector has none.
        """
        return self.scorer.start(self.state)

    def step(
        self, memory: Any, sample: Any, time: Any = None, unit: Any = None
    ) -> tuple[Any, Reading]:
        """Scores one more sample at a constant cost, as `score` would in its sequence.

        Args:
            memory: from `start`, or from the step before.
            sample: one sample's raw values.
            time: its seconds or its date. By default a second, or a log's usual interval, later.
            unit: as for `score`. Each unit needs a memory of its own.

        Returns:
            The next memory, and the sample's reading.
        """
        prepared = self._prepare(sample, time, unit)
        return self.scorer.step(self.state, prepared.values, memory, prepared.clock, prepared.unit)

    @functools.cached_property
    def recipe(self) -> Recipe:
        """All that the compiled functions depend on."""
        return Recipe.of(self.method, self.options, self.preprocessing)

    @functools.cached_property
    def scorer(self) -> Scorer:
        """Those functions."""
        return scorer_of(self.recipe)

    @functools.cached_property
    def leaves(self) -> Leaves:
        """What the pytree holds besides the state, on the device."""
        return jax.device_put(Leaves(self.thresholds.bounds(), self.preprocessing.arrays()))

    @functools.cached_property
    def _kind_on_device(self) -> Kind:
        return self.preprocessing.with_arrays(self.leaves.arrays)

    def _prepare(self, x: Any, times: Any, unit: Any) -> Prepared:
        kind = self._kind_on_device if isinstance(x, jax.Array) else self.preprocessing
        return kind.prepare(x, times, unit, self.has_memory)
