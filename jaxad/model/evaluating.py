"""A model's events and scores, set against known faults."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.core.time_text import as_iso
from jaxad.events.evaluation import Catch, Truth
from jaxad.events.faults import faults_from_labels, read_faults
from jaxad.events.runs import timelines_of
from jaxad.events.table import EventTable, find_events
from jaxad.kinds import Request, samples_of
from jaxad.model.assessment import Assessment
from jaxad.model.pure import PureModel
from jaxad.model.running import Causes, Verdicts, run, warn_of_blanks
from jaxad.report.results import FaultResults

_THRESHOLDS_TRIED = 16  # for the report's curve
_MOST_ALARMING = 0.3  # of the samples, at the lowest of them; beyond that events run together


def evaluate(
    model: PureModel,
    data: Any,
    faults: Any,
    request: Request,
    report: str | Path | None,
    notices: list[str],
    command: Sequence[str] = (),
) -> dict[str, Any]:
    """See `Model.evaluate`. The `notices` and `command` are for `Assessment.write_report`."""
    is_table = isinstance(faults, pd.DataFrame | Path) or _names_a_file(faults)
    request = dataclasses.replace(request, seeks_label=not is_table)
    samples = samples_of(data, model.preprocessing, request, None if is_table else faults)
    timelines = timelines_of(model.preprocessing, samples)
    if is_table:
        known = read_faults(faults, samples, timelines, request)
    elif samples.labels is not None:
        known = faults_from_labels(samples.labels, timelines)
    else:
        raise InputError(
            f"{samples.source}: has no labels. Give a table of faults with --faults, or name the "
            "column of labels with --label"
        )
    truth = Truth(samples, timelines, known, is_ordered=model.has_memory)

    causes: Causes = "all" if report else "alarms"  # a lower threshold has other alarms to explain
    verdicts = Verdicts.joined(warn_of_blanks(run(model, [samples], causes)))
    table = EventTable(model, compares=False)
    table.add(samples, verdicts.scores, verdicts.is_alarm, verdicts.alarm_parts)
    events = table.finish()
    measures = truth.count(events).measures() | truth.rank(verdicts.scores)
    catches = truth.catches(events)
    if report:
        curve = _trade_off(model, samples, verdicts, truth)
        results = FaultResults(measures, catches, truth.faults, curve)
        Assessment(model, verdicts).write_report(report, notices, results, command)
    about = {"events": len(events), "budget": model.thresholds.false_events}
    return measures | about | {"each_fault": [_as_json(catch) for catch in catches]}


def _names_a_file(faults: Any) -> bool:
    """Other text names a column of labels."""
    return isinstance(faults, str) and (
        faults.lower().endswith(".csv") or Path(faults).expanduser().exists()
    )


def _trade_off(
    model: PureModel, samples: Samples, verdicts: Verdicts, truth: Truth
) -> pd.DataFrame:
    """The measures of events at each of some thresholds, and at the model's own."""
    scores = verdicts.scores[np.isfinite(verdicts.scores)]
    levels = [model.thresholds.upper]
    if len(scores):
        shares = np.geomspace(
            min(1 / len(scores), _MOST_ALARMING), _MOST_ALARMING, _THRESHOLDS_TRIED
        )
        healthy = verdicts.scores[truth.is_healthy & np.isfinite(verdicts.scores)]
        levels += np.quantile(healthy if len(healthy) else scores, 1 - shares).tolist()
    measures = {}
    for level in sorted(filter(np.isfinite, set(levels))):
        thresholds = dataclasses.replace(model.thresholds, lower=level, upper=level)
        moved = dataclasses.replace(model, thresholds=thresholds)
        events = find_events(moved, samples, verdicts.scores, verdicts.parts)
        measures[level] = truth.count(events).measures()
    return pd.DataFrame.from_dict(measures, "index").rename_axis("threshold")


def _as_json(catch: Catch) -> dict[str, Any]:
    fields = catch._asdict()
    if isinstance(catch.start, pd.Timestamp):
        fields["start"], fields["end"] = as_iso(pd.Series([catch.start, catch.end])).tolist()
    return fields
