"""What every kind of data knows about itself. Code outside this package asks no more than this."""

import abc
import dataclasses
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from jaxad.core.detector import Detector, Reading, State, Stream
from jaxad.core.errors import InputError
from jaxad.core.inputs import Batch, Inputs
from jaxad.core.samples import Samples
from jaxad.core.series import Series
from jaxad.core.subsets import held_back, latest
from jaxad.core.times import Clock
from jaxad.data.formats.files import File
from jaxad.data.formats.tables import Dialect
from jaxad.data.formats.units import LABEL_WORDS
from jaxad.detectors.registry import METHODS, Method
from jaxad.kinds.views import Comparison, Scored, View
from jaxad.thresholds import ABSTAIN

IS_THE_LABEL = "it is the label"


@dataclasses.dataclass(frozen=True)
class Request:
    """What a user says about their data.

    Attributes:
        label: the column that is 1 for anomalous rows. Recordings are labelled by their folders.
        group: the column of days, runs or units; or `file`, `folder` or, for frames, `day`.
        ignore: columns to leave out.
        use: columns to keep although they look like a time, an id or a label.
        kind: a key of `KINDS`, where detection would get it wrong.
        dialect: of a table, likewise.
        seeks_label: without `label`, whether to look for it among the columns with no other job.
            By default that is done in training data, and not in data for a model.
        keep: columns of a table to copy into `Samples.kept`.
        time: a log's column of times, where detection would get it wrong.
        unit: a log's column that names each row's machine; or `file` or `folder`.
        context: a log's set points, commands or weather, which explain the other columns.
    """

    label: str | None = None
    group: str | None = None
    ignore: Sequence[str] = ()
    use: Sequence[str] = ()
    kind: str | None = None
    dialect: Dialect = dataclasses.field(default_factory=Dialect)
    seeks_label: bool | None = None
    keep: Sequence[str] = ()
    time: str | None = None
    unit: str | None = None
    context: Sequence[str] = ()


class Arrival(NamedTuple):
    """A file in a folder that fills, with any time and sequence that its name or place gives it."""

    file: File
    time: np.datetime64 | None = None
    sequence: str | None = None


@dataclasses.dataclass(frozen=True)
class Kind(abc.ABC):
    """The settings by which files become `Samples`, and raw values a detector's input.

    A new one is made with no arguments. Reading data returns it with what it has learned, such as
    a table's columns, and that is what a model keeps.

    Attributes:
        name: its key in `KINDS`, in `--kind` and in saved models.
        in_words: for messages.
        default_method: a key of `detectors.METHODS`.
        second_method: is taken in its place if a user gives an option that only this one has.
        method_options: for some methods, the defaults that differ on this kind.
        settable: the fields that `--config.NAME.FIELD` may set.
        sample_axes: how many axes one sample's raw values have.
        has_one_scale: its features share a unit, so that PCA need not standardise them.
        has_maps: a reading's `parts` are a picture.
        bridge: how many quiet samples in a row an event may hold.
        exports_times: with a memory, an exported scorer takes times unless it is told not to.
        chunk_sizes: the numbers of rows that a live stream is compiled for, the largest first.
    """

    name: ClassVar[str]
    in_words: ClassVar[str]
    default_method: ClassVar[str]
    second_method: ClassVar[str | None] = None
    method_options: ClassVar[dict[str, dict[str, Any]]] = {}
    settable: ClassVar[tuple[str, ...]] = ()
    sample_axes: ClassVar[int] = 2
    has_one_scale: ClassVar[bool] = True
    has_maps: ClassVar[bool] = False
    bridge: ClassVar[int] = 2
    exports_times: ClassVar[bool] = True
    chunk_sizes: ClassVar[tuple[int, ...]] = (512, 32, 1)

    # Reading

    @classmethod
    @abc.abstractmethod
    def recognises(cls, path: Path) -> bool:
        """Whether the files are of this kind, given that no earlier one in `KINDS` said so."""

    @classmethod
    @abc.abstractmethod
    def for_values(cls, data: Any) -> Self | None:
        """The settings for data in memory, if it is of this kind."""

    @classmethod
    def for_array(cls, values: Any) -> Self:
        """The settings for a bare array that the user says is of this kind."""
        return cls()

    def could_read(self, path: Path, seeming: str) -> bool:
        """Whether files that seem to be of another kind may yet be of this one."""
        return False

    @abc.abstractmethod
    def read(self, path: Path, request: Request) -> Samples:
        """The samples in a file or a folder."""

    @abc.abstractmethod
    def samples_of(self, data: Any, request: Request) -> Samples:
        """The samples in a data frame or in arrays."""

    def describe(self, samples: Samples) -> str | None:
        """A sentence on what was read."""
        return None

    def facts(self, samples: Samples) -> dict[str, str]:
        """What `jaxad inspect` says of the samples beyond their number and times, by heading."""
        return {}

    # Fitting

    @classmethod
    def method_for(cls, options: Collection[str]) -> str:
        """The method for a user who names none, and gives options of these names."""
        if cls.second_method is None:
            return cls.default_method
        first, second = (METHODS[m].defaults() for m in (cls.default_method, cls.second_method))
        is_asked_for = (second.keys() - first.keys()) & set(options)
        return cls.second_method if is_asked_for else cls.default_method

    def takes(self, method: Method) -> bool:
        """Whether the method can judge this kind."""
        is_for_another = method.only_for not in (None, self.name)
        return not (method.is_for_frames or method.is_for_logs or is_for_another)

    def for_method(self, method: Method, samples: Samples) -> Self:
        """The settings that a model keeps, once its method and training samples are known."""
        return self

    def resolved(self, method: str, options: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
        """The method's options, with those that follow from the data filled in."""
        if method == "regression" and np.asarray(options["targets"]).dtype.kind == "U":
            raise InputError("--target is for the regression method, on a table")
        return options

    def adapt(self, detector: Detector) -> Detector:
        """The detector as it takes this kind's `inputs`."""
        return detector

    def unadapted(self, state: State) -> State:
        """The detector's own state within that of `adapt`."""
        return state

    @abc.abstractmethod
    def inputs(self, data: Any) -> Inputs:
        """The `data` of some samples, checked, as a detector takes it."""

    def inputs_of(self, data: Any) -> Inputs:
        """`inputs`, also of whole `Samples`, whose times and units some kinds need."""
        return self.inputs(data.data if isinstance(data, Samples) else data)

    def history(self, inputs: Inputs, is_normal: np.ndarray, looks_back: bool) -> Series | None:
        """The normal inputs, if their threshold must come from folds that go forward in time."""
        return None

    def held_out(
        self, inputs: Inputs, is_normal: np.ndarray, share: float, seed: int, has_memory: bool
    ) -> np.ndarray:
        """`[normal samples]` booleans: those that set the first threshold."""
        count = int(is_normal.sum())
        return latest(count, share) if has_memory else held_back(count, share, seed)

    def limits(self, state: State) -> np.ndarray | None:
        """`[units, signals]`, if `adapt` keeps limits in the state, for a threshold of 1."""
        return None

    def with_limits(self, state: State, limits: np.ndarray) -> State:
        """The state with other `limits`."""
        return state

    def scales(self, state: State, inputs: Inputs) -> np.ndarray:
        """`[samples, 1]`: what their signals have been divided by."""
        return np.ones((len(inputs), 1))

    # Scoring

    @property
    def needs_times(self) -> bool:
        """Whether a detector with memory must be given each sample's time."""
        return False

    def clock_of(self, x: Any, times: Any) -> Clock | None:
        """The times of raw samples, for a detector with memory."""
        if times is None and self.needs_times:
            raise InputError("the model was fitted on samples with times, so it needs their times")
        return None if times is None else Clock.of(times)

    def unit_number(self, unit: Any) -> Any:
        """A machine's number, from that or from its name."""
        if unit is not None:
            raise InputError("unit= is for a model of a log")

    @abc.abstractmethod
    def prepare(self, x: Any) -> Any:
        """Raw `[..., *sample]` values, checked and in float32. It runs before `jit` rounds them."""

    def is_blank(self, x: Any) -> np.ndarray | None:
        """`[...]`: which of the raw samples hold no readings, if any can."""
        return None

    def decide_blanks(self, decisions: Any) -> Any:
        """What stands in place of these decisions, where a sample holds no readings. Pure."""
        return ABSTAIN

    @abc.abstractmethod
    def advance(
        self, stream: Stream, state: State, memory: Any, batch: Batch
    ) -> tuple[Any, Reading]:
        """`stream.advance` from prepared samples to a reading in the user's terms. Pure."""

    @abc.abstractmethod
    def export_shape(self) -> tuple[str, list[str]]:
        """A sample's symbolic shape, and its constraints, as `jax.export` spells them."""

    # Watching

    def arrivals(self, path: Path, request: Request) -> list[Arrival]:
        """The files that `read` would take, in the order of their samples. There may be none."""
        raise NotImplementedError

    def read_arrival(self, arrival: Arrival, request: Request) -> Samples:
        """The samples in one of the `arrivals`, with the ids that they have in their folder."""
        file = arrival.file
        samples = self.read(file.path, request)
        ids = [file.name + name.removeprefix(file.path.name) for name in samples.ids]
        return samples._replace(ids=np.array(ids))

    def stream_batch(self, samples: Samples, elapsed: np.ndarray, is_first: np.ndarray) -> Any:
        """One unit's samples, in the order given and unpadded, as a `Stream` advances over them."""
        inputs = self.inputs_of(samples)
        counts = inputs.row_counts
        starts = np.zeros(counts.sum(), bool)
        starts[np.cumsum(counts) - counts] = is_first
        return Batch(np.asarray(inputs.rows), np.repeat(elapsed, counts), starts)

    # Explaining

    @property
    @abc.abstractmethod
    def names(self) -> list[str]:
        """What can be blamed: sensors, bands or regions."""

    @property
    def unit_names(self) -> list[str]:
        """The machines that each have a normal of their own, if any do."""
        return []

    def longest_gap(self, unit: str) -> float:
        """The seconds of silence after which a unit's samples begin another sequence."""
        return np.inf

    @abc.abstractmethod
    def per_column(self, parts: Any) -> Any:
        """A detector's parts of its scores, gathered under `names`."""

    def compare(
        self, state: State, samples: Samples, rows: np.ndarray, blamed: Sequence[str]
    ) -> dict[str, Comparison]:
        """For those of the `blamed` that have readings, these at some `rows` of one sequence."""
        return {}

    def views(self, samples: Samples, scored: Scored) -> list[View]:
        """What a report should draw of the alarms."""
        return []

    def pictures(self, samples: Samples, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """What the `chosen` samples' maps are drawn on, for a kind that `has_maps`."""
        raise NotImplementedError

    # Storing

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The reverse of `to_dict`."""
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})

    @classmethod
    def state_class(cls, of_the_method: type | None) -> Any:
        """The class of the state after `adapt`, or a dictionary of its parts' classes."""
        return of_the_method

    def arrays(self) -> dict[str, np.ndarray]:
        """The numbers that it learned, which are leaves of a model's pytree."""
        return {}

    def with_arrays(self, arrays: dict[str, Any]) -> Self:
        """The same with other `arrays`, which may be traced or stacked."""
        return self

    def accepts(self, other: "Kind") -> bool:
        """Whether samples that `other` has read suit a model of this."""
        return self.structure() == other.structure()

    def structure(self) -> Self:
        """The same without its `arrays`: models that share it can be stacked."""
        return self.with_arrays({name: np.zeros_like(a) for name, a in self.arrays().items()})


def folder_of(file: File) -> str:
    """`day3/normal` and `day3/abnormal` are one group."""
    is_label_folder = file.parts[-2].lower() in LABEL_WORDS
    return "/".join(file.parts[: -2 if is_label_folder else -1])
