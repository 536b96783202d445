"""A fitted detector with everything that it needs to turn raw values into decisions."""

import copy
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxad.core.detector import (
    Detector,
    Reading,
    State,
    Stream,
    all_finite,
    per_sample,
    score_all,
    streamed,
)
from jaxad.core.errors import warn
from jaxad.core.times import Clock
from jaxad.kinds import Kind, Request, samples_of
from jaxad.model.assessment import Assessment, assess
from jaxad.model.calibrating import calibrate
from jaxad.model.feedback import Feedback
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.pytree import register_model
from jaxad.model.record import Record
from jaxad.model.scorer import Recipe, Scorer, scorer_of
from jaxad.model.updating import update
from jaxad.thresholds import Thresholds


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A kind's settings, a detector's state and thresholds.

    It is a pytree: it passes through `jit` as an argument, and models with the same method, options
    and columns can be stacked for `vmap`. `score`, `explain`, `decide`, `read`, `start` and `step`
    are pure, and take raw values. One sample of those is:

    - for a table, `[features]` in the order of `columns`, with a category as one 0/1 feature for
      each of its levels. A data frame, or one of its rows, is matched by name.
    - for a log, the same, with NaN for a missing reading.
    - for sound, `[frames, bands]` from `features.log_mel`; for vibration, the same from
      `preprocessing.spectrograms`.
    - for frames, `[height, width]`, at the size and in the units of the training files.

    With a memory, the axis before those is time, from a fresh start. Under `jit`, give times as
    seconds since the first, or as whole epoch seconds: float32 holds an epoch only to two minutes.

    Attributes:
        method: a key of `detectors.METHODS`, or a `Detector`.
        options: every argument of its factory.
        state: the detector's.
        preprocessing: the `Kind`, which turns files into features.
        thresholds: with the promise that they carry.
        fingerprint: of the training data.
        record: what `update` goes on from.
    """

    method: str | Detector
    options: dict[str, Any]
    state: State = dataclasses.field(repr=False)
    preprocessing: Kind = dataclasses.field(repr=False)
    thresholds: Thresholds
    fingerprint: Fingerprint = dataclasses.field(repr=False)
    record: Record | None = dataclasses.field(default=None, repr=False)

    def __init_subclass__(cls) -> None:
        register_model(cls)

    def __new__(cls, *fields: Any, **named_fields: Any) -> Self:
        # A pickle of 0.1 asks for an empty model, and goes on to name classes that have gone.
        if not fields and not named_fields:
            raise TypeError(
                "a Model needs its fields. If this is a pickle from jaxad 0.1, open its file "
                "with jaxad.load(path)"
            )
        return super().__new__(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        from jaxad.model.saving import reduce_model  # which imports this module

        return reduce_model(self)

    def __copy__(self) -> Self:
        return dataclasses.replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)]
        return type(self)(*copy.deepcopy(fields, memo))

    @property
    def detector(self) -> Detector:
        """The functions that `state` belongs to."""
        return self._scorer.detector

    @property
    def stream(self) -> Stream:
        """The detector's streaming form."""
        return self._scorer.stream

    @property
    def has_memory(self) -> bool:
        """Whether a sample's score depends on those before it."""
        return self._scorer.has_memory

    @property
    def columns(self) -> list[str]:
        """The sensors, mel bands or regions that can be blamed."""
        return self.preprocessing.names

    def score(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> jax.Array:
        """Scores samples. One that holds NaN scores NaN; in a log, one that holds nothing else.

        Args:
            x: `[..., *sample]` raw values.
            times: `[...]` seconds or dates, for a model with memory.
            unit: in a log of several machines, the name or the number of the one that `x` is from.

        Returns:
            `[...]`, higher for more anomalous.
        """
        return self._scorer.score(self.state, *self._prepared(x, times, unit))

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
        return self._scorer.explain(self.state, *self._prepared(x, times, unit))

    def decide(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> jax.Array:
        """Compares scores with the thresholds.

        Args:
            x: as for `score`.
            times: likewise.
            unit: likewise.

        Returns:
            `[...]`: 0 for normal, 1 for an anomaly, -1 to abstain.
        """
        decisions = self.thresholds.decide(self.score(x, times, unit))
        is_blank = self.preprocessing.is_blank(x)
        if is_blank is None:
            return decisions
        return jnp.where(is_blank, self.preprocessing.decide_blanks(decisions), decisions)

    def read(self, x: ArrayLike, times: ArrayLike | None = None, unit: Any = None) -> Reading:
        """Scores and explains in one pass.

        Args:
            x: as for `score`.
            times: likewise.
            unit: likewise.

        Returns:
            The scores, their parts, and what was expected, if the detector forecasts.
        """
        return self._scorer.read(self.state, *self._prepared(x, times, unit))

    def start(self) -> Any:
        """Begins a sequence, such as a day.

        Returns:
            The memory for `step`: a pytree, which is empty if the detector has none.
        """
        return self._scorer.start(self.state)

    def step(
        self,
        memory: Any = None,
        sample: Any = None,
        time: Any = None,
        unit: Any = None,
        **former_names: Any,
    ) -> tuple[Any, Reading]:
        """Scores one more sample at a constant cost, as `score` would in its sequence.

        Args:
            memory: from `start`, or from the step before.
            sample: one sample's raw values.
            time: its seconds or its date. By default a second, or a log's usual interval, later.
            unit: as for `score`. Each unit needs a memory of its own.
            **former_names: `state` for `memory`, and `frame` for `sample`.

        Returns:
            The next memory, and the sample's reading.
        """
        memory, sample = former_names.pop("state", memory), former_names.pop("frame", sample)
        if former_names or memory is None or sample is None:
            raise TypeError("step takes a memory from start(), a sample and perhaps its time")
        return self._scorer.step(self.state, memory, *self._prepared(sample, time, unit))

    def predict(self, data: Any, request: Request = Request()) -> pd.DataFrame:
        """Scores and decides, as `jaxad score` does.

        Args:
            data: a path, a data frame, an array, `Clips`, a `Video` or `Samples`.
            request: how to read it.

        Returns:
            `id`, `score` and `decision` for each sample in order, and any `time` and `unit`.
        """
        table = assess(self, samples_of(data, self.preprocessing, request), causes="none").table
        return table.set_axis(data.index) if isinstance(data, pd.DataFrame) else table

    def assess(
        self, data: Any, request: Request = Request(), *, explain: bool = False
    ) -> Assessment:
        """Scores and decides, and names the causes of the alarms.

        Args:
            data: as for `predict`.
            request: how to read it.
            explain: name the causes of every score.

        Returns:
            The results, from which a report and heat maps can be written.
        """
        samples = samples_of(data, self.preprocessing, request)
        return assess(self, samples, causes="all" if explain else "alarms")

    def events(self, data: Any, request: Request = Request()) -> pd.DataFrame:
        """Finds the runs of alarms, as `jaxad events` does.

        Args:
            data: as for `predict`.
            request: how to read it.

        Returns:
            `unit`, `start`, `end`, `samples`, `peak_score` and `causes` for each event.
        """
        return self.assess(data, request).events

    def report(self, data: Any, path: str | Path) -> None:
        """Writes the page of `jaxad score --report`.

        Args:
            data: as for `predict`.
            path: of the HTML file.
        """
        self.assess(data).write_report(path)

    def calibrate(
        self,
        data: Any,
        labels: ArrayLike | None = None,
        *,
        rule: str = "xltt",
        request: Request = Request(),
        **promise: Any,
    ) -> Self:
        """Sets new thresholds, without retraining.

        Args:
            data: as for `predict`; samples that the model has not seen.
            labels: 1 for anomalous, or a column's name. By default the column `label`, if any.
            rule: one of `thresholds.XLTT_RULES`, which give a guarantee, or of `SIMPLE_RULES`.
            request: how to read the data.
            **promise: for `thresholds.by_rule`, such as `risk`, `alpha`, `delta`, `groups` and
                `independent`. `groups` may be a column's name, or `file`, `folder` or `day`.
                `alpha` is by default the model's target for false alarms, and 0.1 for other risks.

        Returns:
            The same model with those thresholds.

        References:
            Estievenart, Patra and Ben Taieb, 2025. Risk-Based Thresholding for Reliable Anomaly
            Detection in Concentrated Solar Power Plants.
        """
        thresholds = calibrate(self, data, labels, rule, request, promise, self._scorer.looks_back)
        return dataclasses.replace(self, thresholds=thresholds)

    def update(
        self,
        data: Any,
        labels: ArrayLike | None = None,
        *,
        events: Any = None,
        healthy: bool = False,
        alpha: float | None = None,
        request: Request = Request(),
    ) -> "Model":
        """Learns from data that someone has looked at, as `jaxad update` does.

        The data is scored, and its false alarms are counted. Then its healthy samples join what is
        normal, and the threshold moves. An event's samples count as healthy only if you say so.
        Samples that the model has learnt before are left out.

        Args:
            data: as for `predict`.
            labels: 1 for a fault and 0 for healthy, or a column's name. By default the data's
                column of labels, if it has one.
            events: the table of `events`, or its file, with a column `real` that is 1 for a fault
                and 0 for a false alarm.
            healthy: all that is not marked as a fault is healthy, whether it alarms or not.
            alpha: the target rate of false alarms. By default the model's, or 1%.
            request: how to read the data.

        Returns:
            The next model. Its `record.tracker` is a `thresholds.Tracker`.

        Raises:
            InputError: if an earlier update learnt what is now marked as a fault. Update the
                model from before that one; `jaxad.revise` does so for a saved model.
        """
        feedback = Feedback.read(data, self.preprocessing, labels, events, healthy, request)
        return update(self, feedback, alpha)

    def score_all(self, data: Any) -> np.ndarray:
        """Scores any number of samples in bounded memory. It refuses values that are NaN.

        Args:
            data: rows, `Clips` or a `Video`.

        Returns:
            `[samples]`.
        """
        return score_all(self.detector, self.state, self.preprocessing.inputs_of(data))

    def explain_all(self, data: Any) -> np.ndarray:
        """Explains any number of samples in bounded memory.

        Args:
            data: rows, `Clips` or a `Video`.

        Returns:
            `[samples, columns]`. For frames, how much each ninth stands out in the map.
        """
        if self.has_memory:
            return self.score_and_explain_all(data)[1]
        explain = functools.partial(self._scorer.explain_rows, self.state)
        return per_sample(explain, self.preprocessing.inputs_of(data))

    def score_and_explain_all(self, video: Any) -> tuple[np.ndarray, np.ndarray]:
        """Does both in one pass, since with a memory a sample needs those before it.

        Args:
            video: a `Video`, rows or `Clips`.

        Returns:
            What `score_all` and `explain_all` do.
        """
        inputs, per_column = self.preprocessing.inputs_of(video), self.preprocessing.per_column
        readings = streamed(self._scorer.bulk_stream, self.state, inputs)
        found = [(reading.score, per_column(reading.parts)) for _, reading in readings]
        scores, parts = (inputs.pooled(np.concatenate(part)) for part in zip(*found, strict=True))
        return all_finite(scores), parts

    def readings(self, video: Any) -> Iterator[tuple[int, Reading]]:
        """Streams the detector's own readings: for frames, at the working size.

        Args:
            video: a `Video`, rows or `Clips`.

        Returns:
            Batches of readings, each after the position of its first row.
        """
        return streamed(self.stream, self.state, self.preprocessing.inputs_of(video))

    def warn_if_trained_on(self, data: Any) -> float:
        """Warns if much of the data is what the model was trained on.

        Args:
            data: rows, `Clips` or a `Video`.

        Returns:
            The share of it that was trained on, or 0 if there is nothing to warn of.
        """
        if share := self.fingerprint.overlap(self.preprocessing.inputs_of(data)):
            warn(
                f"about {share:.0%} of the calibration data is training data, which scores low, "
                "so no promise can hold. Calibrate on data that the model has not seen"
            )
        return share

    @functools.cached_property
    def _recipe(self) -> Recipe:
        return Recipe.of(self.method, self.options, self.preprocessing)

    @functools.cached_property
    def _scorer(self) -> Scorer:
        return scorer_of(self._recipe)

    def _prepared(self, x: Any, times: Any, unit: Any) -> tuple[Any, Clock | None, Any]:
        kind = self.preprocessing
        clock = kind.clock_of(x, times) if self.has_memory else None
        return kind.prepare(x), clock, kind.unit_number(unit)


register_model(Model)


class _ModelsOfFrames(type):
    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, Model) and instance.preprocessing.has_maps


class FrameModel(Model, metaclass=_ModelsOfFrames):
    """Another name for `Model`. As a test, `isinstance` says whether a model is one of frames."""
