"""A fitted detector with everything that it needs to turn data into decisions and events."""

import copy
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxad.core.detector import Reading, streamed
from jaxad.events.table import EventTable
from jaxad.kinds import Request, chunks_of
from jaxad.model.assessment import Assessment, tabulate
from jaxad.model.calibrating import calibrate, warn_if_trained_on
from jaxad.model.evaluating import evaluate
from jaxad.model.feedback.reading import Feedback
from jaxad.model.feedback.updating import update
from jaxad.model.pure import PureModel
from jaxad.model.pytree import register_model
from jaxad.model.running import Causes, Verdicts, run, warn_of_blanks
from jaxad.thresholds.sensitivity import tabulate_sensitivity


@dataclasses.dataclass(frozen=True, eq=False)
class Model(PureModel):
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
    def sensitivity(self) -> pd.DataFrame:
        """A row for each `thresholds.Sensitivity` that `fit` measured on a log's sensors."""
        return tabulate_sensitivity(self.thresholds.sensitivity)

    def predict(self, data: Any, request: Request = Request()) -> pd.DataFrame:
        """Scores and decides, as `jaxad score` does.

        Args:
            data: a path, a data frame, an array, `Clips`, a `Video` or `Samples`.
            request: how to read it.

        Returns:
            `id`, `score` and `decision` for each sample in order, and any `time` and `unit`.
        """
        chunks = warn_of_blanks(self._run(data, request, "none"))
        table = pd.concat(map(tabulate, chunks), ignore_index=True)
        has_its_rows = isinstance(data, pd.DataFrame) and len(data) == len(table)  # or it was long
        return table.set_axis(data.index) if has_its_rows else table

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
        chunks = self._run(data, request, "all" if explain else "alarms")
        return Assessment(self, Verdicts.joined(warn_of_blanks(chunks)))

    def assess_chunks(
        self, data: Any, request: Request = Request(), *, explain: bool = False
    ) -> Iterator[Assessment]:
        """Does what `assess` does a chunk at a time, so that a file of any length fits in memory.

        Args:
            data: as for `predict`.
            request: how to read it.
            explain: name the causes of every score.

        Yields:
            The results for each chunk. An event may span several, so use `events` for those.
        """
        for verdicts in warn_of_blanks(self._run(data, request, "all" if explain else "alarms")):
            yield Assessment(self, verdicts)

    def events(self, data: Any, request: Request = Request()) -> pd.DataFrame:
        """Finds the events, as `jaxad events` does.

        Args:
            data: as for `predict`.
            request: how to read it.

        Returns:
            `unit`, `start`, `end`, `samples`, `peak_score`, `causes`, `severity`, `readings`,
                `raised`, `common_cause` and `resembles` for each event.
        """
        events = EventTable(self)
        for chunk in warn_of_blanks(self._run(data, request, "alarms")):
            events.add(chunk.samples, chunk.scores, chunk.is_alarm, chunk.alarm_parts)
        return events.to_frame()

    def evaluate(
        self,
        data: Any,
        faults: Any = None,
        request: Request = Request(),
        *,
        report: str | Path | None = None,
    ) -> dict[str, Any]:
        """Sets the events and the scores against known faults, as `jaxad evaluate` does.

        Args:
            data: as for `predict`.
            faults: a table, or its file, with `start` and `end`, which are times or else ids, and
                perhaps `unit` and `kind` (`fault` or `ignore`). Or labels, 1 for anomalous, or
                their column's name. By default the data's own labels.
            request: how to read the data.
            report: an HTML file to write as well.

        Returns:
            JSON values: `faults`, `caught`, `false_events`, `false_events_per_week`, `in_alarm`,
                `precision`, `recall` and `f1`; `auroc`, `average_precision` and `vus_pr`; the
                number of `events` and the model's `budget`; and `each_fault`, with its delay.
        """
        return evaluate(self, data, faults, request, report, [])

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
        thresholds = calibrate(self, data, labels, rule, request, promise)
        return dataclasses.replace(self, thresholds=thresholds)

    def update(
        self,
        data: Any,
        labels: ArrayLike | None = None,
        *,
        events: Any = None,
        healthy: bool = False,
        alpha: float | None = None,
        force: bool = False,
        probes: int | None = None,
        request: Request = Request(),
    ) -> "Model":
        """Learns from data that someone has looked at, as `jaxad update` does.

        Healthy samples join what is normal, false events are quieted, and faults are remembered.
        An event's samples count as healthy only if you say so. Feedback that would lose a known
        fault, or double a sensor's smallest detectable step, is held back with a warning.

        Args:
            data: as for `predict`.
            labels: 1 for a fault and 0 for healthy, or a column's name. By default the data's
                column of labels, if it has one.
            events: the table of `events`, or its file, with a column `real` that is 1 for a fault
                and 0 for a false alarm, and perhaps a column `note`.
            healthy: all that is not marked as a fault is healthy, whether it alarms or not.
            alpha: the target rate of false alarms. By default the model's, or 1%.
            force: take all the feedback, whatever it costs.
            probes: on how many sensors to measure the smallest step, counted over all machines.
                By default up to 64, and fewer if a sample is large.
            request: how to read the data.

        Returns:
            The next model. Its `record.tracker` is a `thresholds.Tracker`.

        Raises:
            InputError: if an earlier update learnt what is now marked as a fault. Update the
                model from before that one; `jaxad.revise` does so for a saved model.
        """
        feedback = Feedback.read(data, self.preprocessing, labels, events, healthy, request)
        return update(self, feedback, alpha, force, probes)

    def score_all(self, data: Any) -> np.ndarray:
        """Scores any number of samples in bounded memory. Only a log's values may be NaN.

        Args:
            data: rows, `Clips` or a `Video`.

        Returns:
            `[samples]`.
        """
        return np.concatenate([chunk.scores for chunk in self._run(data, Request(), "none")])

    def explain_all(self, data: Any) -> np.ndarray:
        """Explains any number of samples in bounded memory.

        Args:
            data: rows, `Clips` or a `Video`.

        Returns:
            `[samples, columns]`. For frames, how much each ninth stands out in the map.
        """
        return self.score_and_explain_all(data)[1]

    def score_and_explain_all(self, video: Any) -> tuple[np.ndarray, np.ndarray]:
        """Does both in one pass, since with a memory a sample needs those before it.

        Args:
            video: a `Video`, rows or `Clips`.

        Returns:
            What `score_all` and `explain_all` do.
        """
        verdicts = Verdicts.joined(self._run(video, Request(), "all"))
        return verdicts.scores, verdicts.parts

    def readings(self, video: Any) -> Iterator[tuple[int, Reading]]:
        """Streams the detector's own readings: for frames, at the working size.

        Args:
            video: a `Video`, rows or `Clips`.

        Returns:
            Batches of readings, each after the position of its first row.
        """
        return streamed(self.stream, self.state, self.preprocessing.inputs(video))

    def warn_if_trained_on(self, data: Any) -> float:
        """Warns if much of the data is what the model was trained on.

        Args:
            data: rows, `Clips` or a `Video`.

        Returns:
            The share of it that was trained on, or 0 if there is nothing to warn of.
        """
        return warn_if_trained_on(self, self.preprocessing.inputs(data))

    def _run(self, data: Any, request: Request, causes: Causes) -> Iterator[Verdicts]:
        return run(self, chunks_of(data, self.preprocessing, request), causes)


register_model(Model)
