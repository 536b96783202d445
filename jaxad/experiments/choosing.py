"""Tables by data set, and choosing a method's settings with each set left out."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxad.experiments.spread import section_with_spread
from jaxad.report.page import Section


def by_set(measured: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Returns one metric as `[methods, sets]`."""
    rows = measured[measured["metric"] == metric]
    return rows.pivot_table("value", "method", "dataset", sort=False).rename_axis(columns=None)


def with_mean(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(mean=table.mean(axis=1, skipna=False))


def set_section(title: str, measured: pd.DataFrame, metric: str, **fields: Any) -> Section:
    """Tabulates one metric by method and set, with the sets' mean and the seeds' spread."""
    rows = measured[measured["metric"] == metric]
    return section_with_spread(title, rows, lambda some: with_mean(by_set(some, metric)), **fields)


def chosen_without(merits: pd.DataFrame) -> pd.Series:
    """For each column, the row with the best mean over the other columns; the first, in a tie."""
    return pd.Series({name: merits.drop(columns=name).mean(axis=1).idxmax() for name in merits})


def chosen_name(method: str) -> str:
    return f"{method}, chosen with each set left out"


def choice_sections(
    measured: pd.DataFrame,
    method: str,
    merits_of: Callable[[pd.DataFrame], pd.DataFrame],
    about_merits: str,
) -> tuple[pd.DataFrame, list[Section]]:
    """Puts each set's chosen candidate in place of all of them, and says how it was chosen.

    Args:
        measured: metrics, in which a candidate is called `METHOD: NAME`.
        method: whose candidates they are.
        merits_of: from their metrics to `[candidates, sets]`, higher for better.
        about_merits: a sentence on that.
    """
    is_candidate = measured["method"].str.startswith(f"{method}: ")
    shown = measured[~is_candidate]
    if not is_candidate.any():
        return shown, []
    merits = merits_of(measured[is_candidate])
    sections = [
        section_with_spread(
            "Candidates",
            measured[is_candidate],
            lambda rows: with_mean(merits_of(rows)),
            text=about_merits,
            digits=3,
        )
    ]
    if merits.shape[1] > 1:
        chosen = chosen_without(merits)
        rows = measured[measured["method"] == measured["dataset"].map(chosen)]
        shown = pd.concat([rows.assign(method=chosen_name(method)), shown])
        table = chosen.str.removeprefix(f"{method}: ").to_frame("candidate")
        title = "The candidate chosen with each set left out"
        sections.append(Section(title, "The best on the other sets.", table))
    return shown, sections
