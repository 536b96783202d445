"""The report of `score` and `events`: what raised an alarm, when, and because of which sensor."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad import metrics
from jaxad.data.formats.own_files import approve_output
from jaxad.kinds.views import Bearing, Days, OddClips, Panels, Traces, View
from jaxad.report import frames, plots
from jaxad.report.bearing import bearing_section
from jaxad.report.charts import Charts
from jaxad.report.events import event_sections, list_rows
from jaxad.report.faults import fault_sections
from jaxad.report.page import Picture, Section, write_report
from jaxad.report.paths import last_name
from jaxad.report.promise import promise_beside
from jaxad.report.results import AlarmResults
from jaxad.report.review import review_script
from jaxad.report.sounds import odd_clips_section
from jaxad.thresholds import Thresholds
from jaxad.thresholds.sensitivity import describe_sensitivity

_WORST_ALARMS = 25  # rows of a table; `jaxad score` has all
_SENSORS_BLAMED = 12  # bars that still fit on a screen
_PROBES = (
    "The smallest faults that raised an event in every trial, when they were added to healthy "
    "data, in each sensor's units. In a fleet, each row is the least "
    "sensitive unit's. A sensor is marked as blind if that step is larger than its whole range."
)


def write_alarm_report(path: Path, results: AlarmResults, notices: Sequence[str]) -> None:
    samples = results.samples
    table = results.table
    is_alarm = results.is_alarm
    thresholds = results.thresholds
    charts = Charts(samples, table["score"].to_numpy(), is_alarm, thresholds)
    sections = event_sections(results, results.events, charts)
    if results.faults:
        sections[1:1] = fault_sections(results.faults, thresholds.upper)
    promise = promise_beside(thresholds, is_alarm, samples.labels, bool(results.excess))
    sections.append(Section("Scores", f"{results.summary} {promise}"))
    if thresholds.sensitivity:
        sections.append(
            Section("What it can detect", _PROBES, describe_sensitivity(thresholds.sensitivity))
        )
    sections += map(_section_of, results.views)
    if len(results.blame):
        sections.append(Section("At fault", pictures=[_blame(results.blame)]))
    if is_alarm.any():
        worst = table[is_alarm].nlargest(_WORST_ALARMS, "score").set_index("id")
        title = f"The {len(worst)} strongest alarms"
        sections.append(Section(title, table=worst[["score", "causes"]]))
    is_scored = table["score"].notna().to_numpy()
    if samples.labels is not None and len(np.unique(samples.labels[is_scored])) > 1:
        sections.append(_against_labels(table[is_scored], samples.labels[is_scored]))
    still = _timeline(thresholds, table, is_alarm)  # for viewers that run no scripts
    sections.append(Section("All scores in input order", pictures=[still], folded=True))
    sections.append(Section("The model", table=_describe_model(results), folded=True))

    notices = [results.excess, *notices] if results.excess else notices
    title = f"Alarms in {last_name(samples.source)}"
    script = charts.script()
    if results.command is not None:
        script += review_script(results, list_rows(results, charts.x), charts.x)
    write_report(path, title, notices, sections, script, approve_output)


def _describe_model(results: AlarmResults) -> pd.DataFrame:
    options = {option: last_name(str(value)) for option, value in results.options.items()}
    about = {"method": results.method, **options, "uses": ", ".join(results.columns)}
    about |= {f"left out {name}": reason for name, reason in results.samples.left_out.items()}
    about["lower threshold"] = str(results.thresholds.lower)
    about["upper threshold"] = str(results.thresholds.upper)
    return pd.Series(about).to_frame("value")


def _timeline(thresholds: Thresholds, table: pd.DataFrame, is_alarm: np.ndarray) -> Picture:
    scores = table["score"].to_numpy()
    bounds = (thresholds.lower, thresholds.upper)
    with plots.canvas(row_height=3.0) as canvas:
        axes = canvas.axes[0, 0]
        plots.scores_over_time(axes, scores, is_alarm, ("no alarm", "alarm"))
        for bound in {bound for bound in bounds if np.isfinite(bound)}:
            axes.axhline(bound, color=plots.NEUTRAL, linestyle="--", linewidth=1)
        plots.log_scale_if_wide(axes, np.nan_to_num(scores))
        axes.set_ylabel("score")
        canvas.figure.legend(loc="outside upper right", ncols=2, markerscale=2)
        return canvas.picture("Each sample's score, in input order. Dashed lines are thresholds.")


def _section_of(view: View) -> Section:
    match view:
        case Panels(panels, unit):
            return Section("Where", pictures=[frames.side_by_side(panels, unit)])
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
    label = pd.Series(np.where(labels == 1, "anomalous", "normal"), index=table.index, name="label")
    return Section("Against the labels", text, pd.crosstab(label, table["decision"]))
