"""What each part of `refine` buys, and what choosing its settings on other sets would score."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxad.core.errors import InputError, check_choice
from jaxad.experiments.spread import section_with_spread
from jaxad.report.page import Section
from jaxad.usdr.recipe import Recipe

DEFAULT = "refine"
_LEAST_KEPT = 95.0  # percent of clean data; a recipe that keeps less is not chosen
_MEASURES = {
    ("scattered", "average_precision"): "Scattered faults: average precision",
    ("scattered", "anomalies_removed"): "Scattered faults: removed",
    ("lasting", "average_precision"): "One period: average precision",
    ("lasting", "anomalies_removed"): "One period: removed",
    ("clean", "normals_kept"): "Clean data: kept",
}
_CHOOSING = [  # in the order of `left_out`'s arguments
    ("scattered", "average_precision"),
    ("lasting", "average_precision"),
    ("clean", "normals_kept"),
]


def parse_recipes(changes: Sequence[str]) -> dict[str, Recipe]:
    """Returns the default recipe with each one of the changes, which `&` may join.

    >>> parse_recipes(["edges=0&cutoff=4"])["edges=0&cutoff=4"].cutoff
    4.0
    """
    return {text: Recipe(**dict(map(_parse_change, text.split("&")))) for text in changes}


def _parse_change(change: str) -> tuple[str, Any]:
    defaults = dataclasses.asdict(Recipe())
    name, _, text = change.partition("=")
    check_choice("each name in config.ablation", name, defaults)
    try:
        return name, type(defaults[name])(float(text))
    except (ValueError, OverflowError):
        raise InputError(f"config.ablation: expected {name}=NUMBER, not {change}") from None


def summarize(metrics: pd.DataFrame) -> list[Section]:
    """Tabulates metrics that have the columns `data` and `faults`, if there is an ablation."""
    rows = metrics[(metrics["method"] == DEFAULT) | metrics["method"].str.contains("=")]
    if rows["method"].nunique() < 2:
        return []
    parts = dict(list(rows.groupby(["faults", "metric"])))
    by_measure = {
        measure: section_with_spread(f"Ablation. {title} (%)", parts[measure], _tabulate, digits=1)
        for measure, title in _MEASURES.items()
    }
    sections = list(by_measure.values())
    chosen = left_out(*(_tabulate(parts[measure]).drop(columns="mean") for measure in _CHOOSING))
    if len(chosen):
        text = (
            "For each set, the row above with the best average precision on the other sets, of "
            f"those that keep {_LEAST_KEPT:g}% of each of them; and its results on the set left "
            "out."
        )
        spread = _look_up_spread(chosen, [by_measure[measure].spread for measure in _CHOOSING])
        title = "Chosen without the set (%)"
        sections.append(Section(title, text, chosen, digits=1, spread=spread))
    return sections


def left_out(scattered: pd.DataFrame, lasting: pd.DataFrame, kept: pd.DataFrame) -> pd.DataFrame:
    """Chooses a recipe for each set from `[recipes, sets]` tables, with that set left out.

    The same machines at other noise levels are left out with it.
    """
    family = {name: "fans" if name.endswith("dB") else name for name in scattered}
    rows = {}
    for name in scattered:
        if others := [other for other in scattered if family[other] != family[name]]:
            shortfall = (_LEAST_KEPT - kept[others]).clip(lower=0).sum(axis=1)
            merit = (scattered + lasting)[others].mean(axis=1)
            best = merit[shortfall == shortfall.min()].idxmax()
            rows[name, best] = [table.loc[best, name] for table in (scattered, lasting, kept)]
    index = pd.MultiIndex.from_tuples(list(rows), names=["data", "chosen"])
    return pd.DataFrame(list(rows.values()), index, ["scattered", "one period", "clean kept"])


def _look_up_spread(
    chosen: pd.DataFrame, spreads: Sequence[pd.DataFrame | None]
) -> pd.DataFrame | None:
    """Takes each set's chosen recipe from the `[recipes, sets]` spreads of `chosen`'s columns."""
    columns = {
        column: [spread.loc[recipe, name] for name, recipe in chosen.index]
        for column, spread in zip(chosen, spreads, strict=True)
        if spread is not None
    }
    return pd.DataFrame(columns, chosen.index) if columns else None


def _tabulate(metrics: pd.DataFrame) -> pd.DataFrame:
    table = 100 * metrics.pivot_table("value", "method", "data", sort=False)
    return table.assign(mean=table.mean(axis=1)).rename_axis(index=None, columns=None)
