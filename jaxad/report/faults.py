"""The part of the report that sets events against known faults."""

import pandas as pd

from jaxad.core.time_text import duration_text
from jaxad.events.evaluation import Catch
from jaxad.report import plots
from jaxad.report.events import with_plain_times
from jaxad.report.page import Picture, Section
from jaxad.report.results import FaultResults, summarize_faults

_MOST_LISTED = 100  # this keeps the page quick to open; `jaxad evaluate` prints all
_RANKINGS = {"auroc": "AUROC", "average_precision": "average precision", "vus_pr": "VUS-PR"}
_LINEAR_EVENTS = 30  # more false events than this need a logarithmic axis


def fault_sections(results: FaultResults, threshold: float) -> list[Section]:
    """What was caught and missed, and how that changes with the threshold."""
    measures = results.measures
    text = summarize_faults(measures)
    if measures["auroc"] is not None:
        ranks = ", ".join(f"{word} {measures[name]:.3f}" for name, word in _RANKINGS.items())
        text += f" The scores themselves have {ranks}."
    if not results.catches:
        return [Section("Known faults", text)]
    if len(results.catches) > _MOST_LISTED:
        text += f" The first {_MOST_LISTED} are listed, beginning with those that were missed."
    picture = _plot_trade_off(results.curve, threshold)
    columns = ["caught", "false_events", "in_alarm", "f1"]
    curve = results.curve[columns].set_axis([f"{level:.4g}" for level in results.curve.index])
    return [
        Section("Known faults", text, _list_faults(results.catches), pictures=[picture]),
        Section("At each threshold", table=curve.rename_axis("threshold"), folded=True),
    ]


def _list_faults(catches: list[Catch]) -> pd.DataFrame:
    table = pd.DataFrame(catches, pd.RangeIndex(1, len(catches) + 1, name="fault"))
    table["outcome"] = [_describe_outcome(catch) for catch in catches]
    listed = table.sort_values("caught", kind="stable").head(_MOST_LISTED)
    columns = ["unit", "start", "end", "outcome"]
    return with_plain_times(listed[columns if table["unit"].ne("").any() else columns[1:]])


def _describe_outcome(catch: Catch) -> str:
    if catch.delay_samples is None:
        return "MISSED"
    if catch.delay_samples == 0:
        return "caught at once"
    delay = f"{abs(catch.delay_samples)} sample(s)"
    if catch.delay_seconds is not None:
        delay = duration_text(abs(catch.delay_seconds))
    return f"caught after {delay}" if catch.delay_samples > 0 else f"warned of {delay} before"


def _plot_trade_off(curve: pd.DataFrame, threshold: float) -> Picture:
    with plots.canvas(1, 2, row_height=2.8) as canvas:
        for axes, name in zip(canvas.axes.flat, ("false_events", "in_alarm"), strict=True):
            axes.plot(curve[name], curve["caught"], marker=".", color=plots.NORMAL, linewidth=1)
            chosen = curve[curve.index == threshold]
            axes.plot(
                chosen[name], chosen["caught"], "o", color=plots.ANOMALOUS, label="this model"
            )
            axes.set(ylabel="faults caught", ylim=(0, 1.08 * curve["faults"].max()))
            axes.locator_params(axis="y", integer=True)
        by_events, by_time = canvas.axes.flat
        by_events.locator_params(axis="x", integer=True)
        if curve["false_events"].max() > _LINEAR_EVENTS:
            by_events.set_xscale("symlog", linthresh=1, linscale=0.3)
            by_events.xaxis.set_major_formatter("{x:g}")
        by_events.set_xlabel("false events")
        by_events.legend(loc="lower right")
        by_time.set_xlabel("healthy time in alarm")
        by_time.xaxis.set_major_formatter("{x:.0%}")
        return canvas.picture(
            "Faults caught as the threshold moves. At a low one, false events run together, so "
            "they grow longer and not more. A threshold picked here flatters itself on this data."
        )
