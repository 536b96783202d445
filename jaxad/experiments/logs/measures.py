"""How well a run of a log was judged. No alarm earns credit for the rows around it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxad.data.datasets.logs import Blame, Run
from jaxad.events.evaluation import Counts, Truth
from jaxad.events.faults import faults_from_labels, read_faults
from jaxad.events.runs import timelines_of
from jaxad.experiments.logs.methods import Verdict
from jaxad.kinds import Request


def truth_of(run: Run, samples: Any) -> Truth:
    timelines = timelines_of(samples.preprocessing, samples)
    faults = faults_from_labels(run.labels, timelines)
    if run.faults is not None:
        faults = read_faults(run.faults, samples, timelines, Request())
    return Truth(samples, timelines, faults, is_ordered=True)


def measure_run(
    run: Run, verdict: Verdict, healthy: np.ndarray | None, interval: float | None
) -> tuple[dict[str, Any], Counts]:
    """Gives the measures of its rows, and the counts of its events.

    Args:
        run: with what is known of its faults.
        verdict: on it.
        healthy: the scores of a run with no fault, if the machine has one.
        interval: the seconds between rows, if they have no times.
    """
    samples = verdict.samples
    assert samples is not None
    truth = truth_of(run, samples)
    counts = truth.count(verdict.events)
    if interval:
        counts = counts._replace(healthy_seconds=interval * counts.healthy)

    measured: dict[str, Any] = truth.rank(verdict.scores)
    if counts.healthy:
        measured["false_alarms"] = verdict.alarms[truth.is_healthy].mean()
    if healthy is not None and run.labels.any():
        measured["detected"] = detected(verdict.scores, run.labels, healthy)
    if verdict.parts is not None and run.blame:
        names = samples.preprocessing.names
        measured["first_cause"] = first_causes_right(
            verdict.parts, names, verdict.alarms, run.blame
        )
    return measured, counts


def detected(
    scores: np.ndarray, labels: np.ndarray, healthy: np.ndarray, rate: float = 0.01
) -> float:
    """The share of faulty rows above the lowest threshold that at most `rate` of `healthy` pass."""
    threshold = np.sort(healthy)[-1 - int(rate * len(healthy))]
    return float((scores[labels == 1] > threshold).mean())


def first_causes_right(
    parts: np.ndarray, names: Sequence[str], alarms: np.ndarray, blame: Sequence[Blame]
) -> float:
    """The share of faults whose first cause is one of their labelled sensors.

    As in an event, that is the sensor with the largest sum of the `[rows, sensors]` parts over the
    fault's alarming rows; or over all its rows, if none alarms.
    """
    right = []
    for rows, sensors in blame:
        judged = parts[rows][alarms[rows]] if alarms[rows].any() else parts[rows]
        right.append(names[judged.sum(0).argmax()] in sensors)
    return float(np.mean(right))
