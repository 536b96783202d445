"""The report of `score` and `events`: what raised an alarm, when, and because of which sensor."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxad import metrics
from jaxad.data.formats.own_files import approve_output
from jaxad.kinds.views import Bearing, Days, EventViews, OddClips, Panels, Traces, View
from jaxad.report import frames, plots
from jaxad.report.bearing import bearing_section
from jaxad.report.charts import Charts
from jaxad.report.events import event_sections
from jaxad.report.page import Picture, Section, write_report
from jaxad.report.paths import last_name
from jaxad.report.promise import promise_beside
from jaxad.report.sounds import odd_clips_section
from jaxad.thresholds import Thresholds

if TYPE_CHECKING:
    from jaxad.model.assessment import Assessment

_WORST_ALARMS = 25
_SENSORS_BLAMED = 12


def write_alarm_report(
    path: Path,
    found: "Assessment",
    events: EventViews,
    views: Sequence[View],
    notices: Sequence[str],
) -> None:
    model, samples, table, is_alarm = found.model, found.samples, found.table, found.is_alarm
    charts = Charts(samples, table["score"].to_numpy(), is_alarm, model.thresholds)
    sections = event_sections(found, events, charts)
    promise = promise_beside(model.thresholds, is_alarm, samples.labels, bool(found.excess))
    sections.append(Section("Scores", f"{found.summary()} {promise}"))
    sections += map(_section_of, views)
    if len(found.blame):
        sections.append(Section("At fault", pictures=[_blame(found.blame)]))
    if is_alarm.any():
        worst = table[is_alarm].nlargest(_WORST_ALARMS, "score").set_index("id")
        title = f"The {len(worst)} strongest alarms"
        sections.append(Section(title, table=worst[["score", "causes"]]))
    if samples.labels is not None and 0 < samples.labels.mean() < 1:
        sections.append(_against_labels(table, samples.labels))
    still = _timeline(model.thresholds, table, is_alarm)  # for viewers that run no scripts
    sections.append(Section("All scores in input order", pictures=[still], folded=True))
    name = model.method if isinstance(model.method, str) else "your detector"
    options = {option: last_name(str(value)) for option, value in model.options.items()}
    about = {"method": name, **options, "uses": ", ".join(model.columns)}
    about |= {f"left out {name}": reason for name, reason in samples.left_out.items()}
    about |= {"lower threshold": model.thresholds.lower, "upper threshold": model.thresholds.upper}
    sections.append(
        Section("The model", table=pd.Series(about).map(str).to_frame("value"), folded=True)
    )
    notices = [*([str(found.excess)] if found.excess else []), *notices]
    title = f"Alarms in {last_name(samples.source)}"
    write_report(path, title, notices, sections, charts.script(), approve_output)


def _timeline(thresholds: Thresholds, table: pd.DataFrame, is_alarm: np.ndarray) -> Picture:
    scores = table["score"].to_numpy()
    bounds = (thresholds.lower, thresholds.upper)
    with plots.canvas(row_height=3.0) as canvas:
        axes = canvas.axes[0, 0]
        plots.scores_over_time(axes, scores, is_alarm, ("no alarm", "alarm"))
        for bound in {bound for bound in bounds if np.isfinite(bound)}:
            axes.axhline(bound, color=plots.NEUTRAL, linestyle="--", linewidth=1)
        plots.log_scale_if_wide(axes, scores)
        axes.set_ylabel("score")
        canvas.figure.legend(loc="outside upper right", ncols=2, markerscale=2)
        return canvas.picture("Each sample's score, in input order. Dashed lines are thresholds.")


def _section_of(view: View) -> Section:
    match view:
        case Panels(panels):
            return Section("Where", pictures=[frames.side_by_side(panels)])
        case Days():
            return Section("Day by day", pictures=[frames.days(*view)])
        case OddClips():
            return odd_clips_section(view)
        case Bearing():
            return bearing_section(view)
        case Traces():
            return Section("The most blamed sensors", pictures=[_traces(view)])


def _blame(blame: pd.Series) -> Picture:
    blamed = blame.head(_SENSORS_BLAMED)
    with plots.canvas(row_height=0.8 + 0.22 * len(blamed)) as canvas:
        axes = canvas.axes[0, 0]
        axes.barh(range(len(blamed)), blamed.to_numpy(), color=plots.ANOMALOUS)
        axes.set_yticks(range(len(blamed)), [name[:50] for name in blamed.index])
        axes.set(xlabel="alarms", ylim=(len(blamed) - 0.4, -0.6))
        return canvas.picture("How many alarms each had the largest share in.")


def _traces(view: Traces) -> Picture:
    with plots.canvas(len(view.readings), row_height=1.8) as canvas:
        for (name, values), (axes,) in zip(view.readings.items(), canvas.axes, strict=True):
            plots.scores_over_time(axes, values, view.is_alarm)
            axes.set_title(name[:100], loc="left")
        return canvas.picture("Their readings, with all alarms in orange.")


def _against_labels(table: pd.DataFrame, labels: np.ndarray) -> Section:
    text = (
        f"AUROC {metrics.auroc(table['score'], labels):.3f}, "
        f"average precision {metrics.average_precision(table['score'], labels):.3f}."
    )
    label = pd.Series(np.where(labels == 1, "anomalous", "normal"), name="label")
    return Section("Against the labels", text, pd.crosstab(label, table["decision"]))
