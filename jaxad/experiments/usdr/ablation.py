"""What each part of `refine` buys, and what choosing its settings on other sets would score."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from jaxad.core.errors import InputError, check_choice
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


def parse_recipes(changes: Sequence[str]) -> dict[str, Recipe]:
    """Returns the default recipe with each one of the changes.

    >>> parse_recipes(["usdr=0"])["usdr=0"].usdr
    False
    """
    defaults = dataclasses.asdict(Recipe())
    recipes = {}
    for change in changes:
        name, _, text = change.partition("=")
        check_choice("each name in config.ablation", name, defaults)
        try:
            recipes[change] = Recipe(**{name: type(defaults[name])(float(text))})
        except (ValueError, OverflowError):
            raise InputError(f"config.ablation: expected {name}=NUMBER, not {change}") from None
    return recipes


def summarize(metrics: pd.DataFrame) -> list[Section]:
    """Tabulates metrics that have the columns `data` and `faults`, if there is an ablation."""
    rows = metrics[(metrics["method"] == DEFAULT) | metrics["method"].str.contains("=")]
    if rows["method"].nunique() < 2:
        return []
    tables = {
        measure: 100 * part.pivot_table("value", "method", "data", sort=False)
        for measure, part in rows.groupby(["faults", "metric"])
        if measure in _MEASURES
    }
    sections = [
        Section(f"Ablation. {title} (%)", table=_add_mean(tables[measure]), digits=1)
        for measure, title in _MEASURES.items()
    ]
    chosen = left_out(
        scattered=tables["scattered", "average_precision"],
        lasting=tables["lasting", "average_precision"],
        kept=tables["clean", "normals_kept"],
    )
    if len(chosen):
        text = (
            "For each set, the row above with the best average precision on the other sets, of "
            f"those that keep {_LEAST_KEPT:g}% of each of them; and its results on the set left "
            "out."
        )
        sections.append(Section("Chosen without the set (%)", text, chosen, digits=1))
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


def _add_mean(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(mean=table.mean(axis=1)).rename_axis(index=None, columns=None)
