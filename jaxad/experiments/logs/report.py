"""The log experiment's tables, and the choice of the default's settings with each set left out."""

import pandas as pd

from jaxad.experiments.choosing import by_set, choice_sections, chosen_name, with_mean
from jaxad.experiments.logs.measures import RECOVERY_ROWS
from jaxad.experiments.logs.methods import DEFAULT
from jaxad.report.page import Section

CANDIDATE = f"{DEFAULT}: "
"""Before a candidate's name, in the `method` column."""
CHOSEN = chosen_name(DEFAULT)

_HEADINGS = {
    "auroc": "AUROC",
    "average_precision": "Average precision",
    "false_alarms": "False alarms",
    "faults_found": "Faults found",
    "detected": "TEP detected",
    "first_cause": "First cause",
    "fit_seconds": "Fit (s)",
}
_SUMMARY = (
    "Means over each set's units, and then over the sets. False alarms and faults found are at the "
    f"first threshold, with no feedback; the {RECOVERY_ROWS} rows after each fault do not count. "
    "TEP detected is the share of faulty rows above the threshold that gives 1% false alarms on "
    "its healthy run. First cause is the share of ASD's and SMD's faults in which the most blamed "
    "sensor is a labelled one. A fit is one unit's, with its threshold and any compiling."
)


def summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    about = "The mean of AUROC and average precision."
    shown, choices = choice_sections(measured, DEFAULT, _compute_merits, about)
    if shown.empty:
        return choices
    means = shown.pivot_table("value", "method", "metric", sort=False)
    means = means[[name for name in _HEADINGS if name in means]].rename(columns=_HEADINGS)
    set_tables = [
        Section(
            f"{_HEADINGS[metric]} on each set",
            table=with_mean(by_set(shown, metric)),
            digits=3,
            folded=metric != "auroc",
        )
        for metric in ("auroc", "average_precision", "false_alarms", "faults_found")
    ]
    summary = Section("All measures", _SUMMARY, means.rename_axis(columns=None), digits=3)
    return [summary, *set_tables, *_compare_with_the_best(by_set(shown, "auroc")), *choices]


def _compute_merits(measured: pd.DataFrame) -> pd.DataFrame:
    return (by_set(measured, "auroc") + by_set(measured, "average_precision")) / 2


def _compare_with_the_best(auroc: pd.DataFrame) -> list[Section]:
    defaults = [name for name in (DEFAULT, CHOSEN) if name in auroc.index]
    singles = auroc.drop(index=defaults)
    if not defaults or singles.empty:
        return []
    table = pd.DataFrame({"best other method": singles.idxmax(), "its AUROC": singles.max()})
    for name in defaults:
        table[name] = singles.max() - auroc.loc[name]
    title = "AUROC by which the default is behind the best single method"
    return [Section(title, "Below zero, it is ahead.", table, digits=3)]
