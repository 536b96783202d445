"""What every kind of data knows about itself. Code outside this package asks no more than this."""

import abc
import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from jaxad.core.detector import Detector, Reading, State, Stream
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.core.times import Clock
from jaxad.data.formats.files import File
from jaxad.data.formats.units import LABEL_WORDS
from jaxad.detectors.logs.clerk import Clerk
from jaxad.detectors.logs.units import UnitLimits
from jaxad.detectors.registry import METHODS, Method
from jaxad.kinds.column import Column
from jaxad.kinds.live_reader import LiveReader
from jaxad.kinds.request import Request
from jaxad.kinds.siblings import Siblings
from jaxad.kinds.views import Comparison, Overlay, Scored, Track, View
from jaxad.thresholds.strategies import Strategy, by_held_back_samples
from jaxad.usdr.recipe import Recipe
from jaxad.usdr.rows import score_rows

LIVE_BATCH = 32  # rows: a lone row is read at once, and a backlog still goes quickly


def _same(value: Any) -> Any:
    return value


class Traits(NamedTuple):
    """The plain facts about a kind.

    Attributes:
        in_words: for messages.
        default_method: a key of `detectors.METHODS`.
        second_method: is taken in its place if a user gives an option that only this one has.
        method_options: for some methods, the defaults that differ on this kind.
        settable: the fields that `--config.NAME.FIELD` may set.
        bridge: how many quiet samples in a row an event may hold. With -1 each alarm is an event.
        step_rows: with a memory, the samples within which a step must be caught.
        has_sensors: a sample is a row of readings, each with a unit and a scale of its own.
        has_budget: its threshold can be set for a rate of false events.
        has_maps: a reading's `parts` are a picture.
        blanks_alarm: a sample with no reading may be a fault, and is only never normal.
        name_sign: from one that `diagnose` gives, and its mean strength in an event, to its words
            among the causes. They are empty if it is too weak.
        state_class: from the class of a method's state to that of the adapted detector's.
    """

    in_words: str
    default_method: str
    second_method: str | None = None
    method_options: Mapping[str, dict[str, Any]] = {}
    settable: tuple[str, ...] = ()
    bridge: int = 2
    step_rows: int = 4
    has_sensors: bool = False
    has_budget: bool = False
    has_maps: bool = False
    blanks_alarm: bool = False
    name_sign: Callable[[str, float], str] = lambda sign, strength: ""
    state_class: Callable[[type | None], Any] = _same

    def choose_method(self, options: Collection[str]) -> str:
        """The method for a user who names none, and gives options of these names."""
        if self.second_method is None:
            return self.default_method
        first_options = METHODS[self.default_method].defaults().keys()
        second_options = METHODS[self.second_method].defaults().keys()
        is_asked_for = (second_options - first_options) & set(options)
        return self.second_method if is_asked_for else self.default_method


class Adapter(NamedTuple):
    """A detector as it works on one kind. The functions are pure, and hold no learned numbers.

    Attributes:
        detector: takes the kind's `inputs`.
        advance: `(state, memory, batch) -> (memory, reading)`, from prepared samples to a reading
            in the user's terms.
        per_column: gathers the detector's parts of its scores under the kind's `names`.
        sample_shape: of one raw sample, as `jax.export` spells each axis.
        exports_times: with a memory, an exported scorer always takes times.
        threshold_strategy: for a method that has none of its own.
        inner_state: finds the method's own state within the detector's.
        unit_limits: if the state keeps limits for each machine.
        clerk: if the state can keep precedents: what users have said of its events.
    """

    detector: Detector
    advance: Callable[[State, Any, Batch], tuple[Any, Reading]]
    per_column: Callable[[Any], Any]
    sample_shape: tuple[str, ...]
    exports_times: bool = True
    threshold_strategy: Strategy = by_held_back_samples
    inner_state: Callable[[State], State] = _same
    unit_limits: UnitLimits | None = None
    clerk: Clerk | None = None


class Prepared(NamedTuple):
    """Raw samples, checked and in float32; their times, and their machine's number, if any."""

    values: Any
    clock: Clock | None = None
    unit: Any = None


class Description(NamedTuple):
    """What was read: a sentence for `fit` if there is one, and `inspect`'s facts by heading."""

    summary: str | None
    list_facts: Callable[[], dict[str, str]]


class Arrival(NamedTuple):
    """A file in a folder that fills, with any time and sequence that its name or place gives it."""

    file: File
    time: np.datetime64 | None = None
    sequence: str | None = None


class Feed(NamedTuple):
    """How a kind's data is read as it arrives.

    Attributes:
        arrivals: lists a folder's files, in the order of their samples. There may be none.
        read: gives the samples in one of those, with the ids that they have in their folder.
        open_rows: makes the reader of one stream from what an earlier one saved, for a kind that
            can come a row at a time.
        unit: the column that names a row's machine, or `file` or `folder`.
        batch_size: the rows that are scored at once.
        columns: those that such a stream should have.
    """

    arrivals: Callable[[Path], list[Arrival]]
    read: Callable[[Arrival], Samples]
    open_rows: Callable[[dict[str, Any]], LiveReader] | None = None
    unit: str | None = None
    batch_size: int = LIVE_BATCH
    columns: Sequence[Column] = ()


@dataclasses.dataclass(frozen=True)
class Kind(abc.ABC):
    """The settings by which data becomes `Samples`, and raw values a detector's input.

    A new one is made with no arguments. Reading data gives it back with what it has learned, such
    as a table's columns, and that is what a model keeps. Its fields are saved as JSON.

    Attributes:
        name: its key in `KINDS`, in `--kind` and in saved models.
        traits: the plain facts about it.
    """

    name: ClassVar[str]
    traits: ClassVar[Traits]

    # Reading

    @abc.abstractmethod
    def read(self, data: Any, request: Request) -> Iterator[Samples]:
        """Gives the samples of a `Path`, a data frame or arrays, in one chunk or in several.

        Each unit's samples in a chunk are no earlier than those in the chunk before.
        """

    @abc.abstractmethod
    def feed(self, request: Request) -> Feed:
        """Says how `watch` gets its samples."""

    @abc.abstractmethod
    def describe(self, samples: Samples) -> Description:
        """Says what was read."""

    def accepts(self, other: "Kind") -> bool:
        """Says whether samples that `other` has read suit a model of this."""
        return structure_of(self) == structure_of(other)

    def adopt(self, samples: Samples) -> Samples:
        """Readies samples that it `accepts`, as if it had read them itself."""
        return samples

    @property
    def siblings(self) -> Siblings | None:
        """How a fleet's machines explain one another, if they do."""
        return None

    # Detecting

    def for_method(
        self, name: str, method: Method, options: dict[str, Any], samples: Samples
    ) -> tuple[Self, dict[str, Any]]:
        """Gives the settings that a model keeps, and the options with what the data implies."""
        if name == "regression" and np.asarray(options["targets"]).dtype.kind == "U":
            raise InputError("--target is for the regression method, on a table")
        return self, options

    @abc.abstractmethod
    def adapt(self, detector: Detector) -> Adapter:
        """Fits a detector to this kind's samples."""

    @abc.abstractmethod
    def inputs(self, data: Any) -> Inputs:
        """Checks `Samples`, or their `data`, and gives them as the adapted detector takes them."""

    @abc.abstractmethod
    def prepare(self, x: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
        """Checks the arguments of `Model.score`. It runs before `jit` rounds them."""

    def is_blank(self, x: Any) -> Any:
        """Gives `[...]` booleans for the raw samples that hold no reading, if any can."""
        return None

    def adapt_member(self, detector: Detector) -> Detector:
        """Readies a detector to be a member of USDR's ensemble, which trains on rows."""
        return detector

    def score_suspects(
        self, key: jax.Array, inputs: Inputs, member: Detector | None, recipe: Recipe
    ) -> np.ndarray:
        """Gives refining's `[samples]` scores for one machine's `inputs`, in time order."""
        return score_rows(key, inputs.for_refining(), member and self.adapt_member(member), recipe)

    def arrays(self) -> dict[str, np.ndarray]:
        """Gives the vectors that it learned, which are leaves of a model's pytree."""
        return {}

    def with_arrays(self, arrays: dict[str, Any]) -> Self:
        """Gives the same with other `arrays`, which may be traced or stacked."""
        return self

    # Explaining

    @property
    @abc.abstractmethod
    def names(self) -> list[str]:
        """What can be blamed: sensors, bands or regions."""

    @property
    def plain_sensors(self) -> dict[str, int]:
        """Those to which a fault can be added, each with its feature in `Inputs.with_faults`."""
        return {name: feature for feature, name in enumerate(self.names)}

    @property
    def longest_gaps(self) -> Mapping[str, float]:
        """For each machine, the seconds of silence that end a sequence. An only one is `""`."""
        return {"": np.inf}

    def find_member(self, unit: str) -> str | None:
        """Gives the name of the normal that judges a machine, or None if its rows must abstain."""
        return unit if unit in self.longest_gaps else None

    def find_gap(self, unit: str) -> float:
        """Gives a machine's `longest_gaps`, also if it is a new one."""
        return self.longest_gaps.get(unit, np.inf)

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        """Sets the `blamed` sensors' readings at some `rows` beside what was expected."""
        return {}

    def measure(
        self, stream: Stream, state: State, samples: Samples, rows: np.ndarray
    ) -> np.ndarray | None:
        """For a kind without sensors: `[names, rows, 2]`, what each read and what was expected."""
        return None

    @property
    def reading_unit(self) -> str:
        """The one unit of all its readings, if that is known."""
        return ""

    def overlay(
        self,
        state: State,
        samples: Samples,
        track: Track,
        event: slice,
        scores: np.ndarray,
        sensor: str,
    ) -> Overlay | None:
        """Sets an event's worst cycle over usual ones, if its machine repeats one.

        Args:
            state: the detector's.
            samples: all that were scored.
            track: all of the event's unit.
            event: its place in that.
            scores: `[samples]`.
            sensor: one that `compare` gives.
        """
        return None

    def find_unusual(self, state: State, samples: Samples, rows: np.ndarray) -> np.ndarray:
        """Says which of one unit's `rows` have a reading that is plainly unusual by itself."""
        return np.zeros(len(rows), bool)

    def diagnose(self, state: State, samples: Samples, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Gives each sign's strength at some of one unit's `rows`, such as a bearing's lines."""
        return {}

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        """Says what a report should draw of the alarms."""
        return []

    def pictures(self, samples: Samples, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """Gives what the `chosen` samples' heat maps are drawn on."""
        raise InputError("heat maps are for a model of frames")


def structure_of(kind: Kind) -> Kind:
    """The kind without its learned numbers: models that share it can be stacked."""
    zeros = {name: np.zeros(array.shape[-1], np.float32) for name, array in kind.arrays().items()}
    return kind.with_arrays(zeros)


def prepare_timed(values: Any, times: Any, unit: Any, has_memory: bool) -> Prepared:
    """For a kind that has one machine, and whose times must not go back."""
    if unit is not None:
        raise InputError("unit= is for a model of a log")
    return Prepared(values, Clock.of(times) if has_memory and times is not None else None)


def values_of(data: Any) -> Any:
    return data.data if isinstance(data, Samples) else data


def folder_of(file: File) -> str:
    """`day3/normal` and `day3/abnormal` are one group."""
    is_label_folder = file.parts[-2].lower() in LABEL_WORDS
    return "/".join(file.parts[: -2 if is_label_folder else -1])
