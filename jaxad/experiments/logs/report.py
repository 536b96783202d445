"""The log experiment's tables, and the choice of the default's settings with each set left out."""

import functools
from collections.abc import Sequence

import pandas as pd

from jaxad.events.evaluation import RECOVERY_ROWS
from jaxad.experiments.choosing import by_set, choice_sections, chosen_name, set_section
from jaxad.experiments.logs.methods import DEFAULT
from jaxad.experiments.spread import section_with_spread
from jaxad.report.page import Section

CANDIDATE = f"{DEFAULT}: "
"""Before a candidate's name, in the `method` column."""
CHOSEN = chosen_name(DEFAULT)

_OF_EVENTS = {
    "f1": "Event F1",
    "caught": "Faults caught",
    "faults": "Of",
    "false_events": "False events",
    "allowed": "Budget",
    "in_alarm": "In alarm",
}
_OF_ROWS = {
    "auroc": "AUROC",
    "average_precision": "Average precision",
    "vus_pr": "VUS-PR",
    "false_alarms": "False alarms",
    "detected": "TEP detected",
    "first_cause": "First cause",
    "fit_seconds": "Fit (s)",
}
_HEADINGS = _OF_EVENTS | _OF_ROWS | {"false_events_per_week": "False events a week"}
_COUNTS = ["caught", "faults", "false_events", "allowed"]
_BY_SET = ("f1", "auroc", "caught", "false_events", "allowed", "false_events_per_week", "in_alarm")
_ABOUT_EVENTS = (
    "Counts are added up over the sets, and the rest are their means. A fault is caught if an "
    f"event covers any of its rows or of the {RECOVERY_ROWS} after it, and a false event covers "
    "only healthy rows. The budget is the false events that it allows in those rows; the two "
    "rules, three_sigma and distance_rule, ignore it. In alarm is the share of them that events "
    "cover, and precision is reduced by it."
)
_ABOUT_ROWS = (
    "Means over each set's units, and then over the sets. False alarms are the share of healthy "
    "rows above the first threshold. TEP detected is the share of faulty rows above the threshold "
    "that gives 1% false alarms on its healthy run. First cause is the share of ASD's and SMD's "
    "faults in which the most blamed sensor is a labelled one. A fit is one unit's, with its "
    "threshold and any compiling."
)


def summarize(merits: Sequence[str], measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    """Candidates are chosen by the mean of the metrics that `merits` names."""

    def compute_merits(rows: pd.DataFrame) -> pd.DataFrame:
        return sum(by_set(rows, metric) for metric in merits) / len(merits)

    about = f"The mean of: {', '.join(_HEADINGS[metric] for metric in merits)}."
    shown, choices = choice_sections(measured, DEFAULT, compute_merits, about)
    if shown.empty:
        return choices
    summaries = [
        section_with_spread(
            title, shown, functools.partial(_tabulate, headings), text=text, digits=3
        )
        for title, headings, text in [
            ("Events", _OF_EVENTS, _ABOUT_EVENTS),
            ("Rows", _OF_ROWS, _ABOUT_ROWS),
        ]
    ]
    set_tables = [
        set_section(f"{_HEADINGS[metric]} on each set", shown, metric, digits=3, folded=number >= 2)
        for number, metric in enumerate((*_BY_SET, "average_precision", "false_alarms"))
        if shown["metric"].eq(metric).any()
    ]
    behind = _compare_with_the_best(by_set(shown, merits[0]), _HEADINGS[merits[0]])
    return [*summaries, *set_tables, *behind, *choices]


def _tabulate(headings: dict[str, str], measured: pd.DataFrame) -> pd.DataFrame:
    sets = measured.pivot_table("value", ["method", "dataset"], "metric", sort=False)
    by_method = sets.groupby("method", sort=False)
    counts = sets.columns.intersection(_COUNTS)
    table = by_method.mean().assign(**by_method[counts].sum().round().astype(int))
    table = table[[name for name in headings if name in table]]
    return table.rename(columns=headings).rename_axis(columns=None)


def _compare_with_the_best(merit: pd.DataFrame, heading: str) -> list[Section]:
    defaults = [name for name in (DEFAULT, CHOSEN) if name in merit.index]
    singles = merit.drop(index=defaults)
    if not defaults or singles.empty:
        return []
    table = pd.DataFrame({"best other method": singles.idxmax(), f"its {heading}": singles.max()})
    for name in defaults:
        table[name] = singles.max() - merit.loc[name]
    title = f"{heading} by which the default is behind the best single method"
    return [Section(title, "Below zero, it is ahead.", table, digits=3)]
