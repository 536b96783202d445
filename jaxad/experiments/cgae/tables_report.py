"""The tables of the experiment on labelled tables."""

import functools

import pandas as pd

from jaxad.experiments.spread import section_with_spread
from jaxad.report.page import Section

_OTHERS = {
    "auroc_nearness": "Nearness to a known fault alone",
    "auroc_network": "The code's length alone",
    "auroc_paper": "The paper's CG-AE",
    "auroc_forest": "Extra trees",
}


def choose_without_each(by_caution: pd.DataFrame) -> pd.Series:
    """For each table, the column with the best mean over the other tables' rows.

    >>> choose_without_each(pd.DataFrame({"a": [9, 0, 0], "b": [0, 1, 1]})).tolist()
    ['b', 'a', 'a']
    """
    tables = by_caution.index.get_level_values(0)
    return pd.Series({name: by_caution[tables != name].mean().idxmax() for name in tables.unique()})


def summarize(measured: pd.DataFrame, _: pd.DataFrame) -> list[Section]:
    counts = measured["method"].str.replace(r"^cgae_(?=\d+$)", "", regex=True)
    named = measured.assign(method=counts.replace({"default": "none"}))
    metrics = named["metric"].unique()
    decisions = {name: name for name in ("false_alarms", "found", "balanced_accuracy")}
    sections = [
        section_with_spread(
            "AUROC (%)",
            named[named["metric"] == "auroc"],
            _tabulate_by_table,
            text="On unseen rows. With none it is the default for tables, and with a number CG-AE. "
            "Any other detector knows no anomaly.",
            digits=1,
        ),
        section_with_spread(
            "At the threshold (%)",
            named,
            functools.partial(_tabulate_means, decisions),
            text="Means over the tables.",
            digits=1,
        ),
    ]
    cautions = [name for name in metrics if name.startswith("auroc_caution")]
    if not cautions:
        return sections
    titles = {name: f"CG-AE, caution {name.split('_')[-1]}" for name in cautions}
    titles |= {name: title for name, title in _OTHERS.items() if name in metrics}
    choices = ""
    rows = named[named["metric"].isin(cautions)]
    if rows["dataset"].nunique() > 1:
        chosen = choose_without_each(
            rows.pivot_table("value", ["dataset", "method"], "metric", sort=False)
        )
        nested = rows[rows["metric"] == rows["dataset"].map(chosen)]
        named = pd.concat([named, nested.assign(metric="chosen")])
        titles = {"chosen": "CG-AE, caution chosen on the other tables"} | titles
        choices = f"The other tables chose {', '.join(chosen.str.split('_').str[-1])}."
    weights = {name: name for name in metrics if name.startswith("weight_")}
    return [
        *sections,
        section_with_spread(
            "Mean AUROC (%) of other settings and methods",
            named,
            functools.partial(_tabulate_means, titles),
            text=choices,
            digits=1,
        ),
        section_with_spread(
            "Mean weights", named, lambda rows: _tabulate_means(weights, rows) / 100, folded=True
        ),
    ]


def _tabulate_by_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns one metric in percent, as `[tables and their mean, known anomalies]`."""
    table = 100 * rows.pivot_table("value", "dataset", "method", sort=False)
    table.loc["mean"] = table.mean(skipna=False)
    return table.rename_axis(index=None, columns="known anomalies")


def _tabulate_means(titles: dict[str, str], rows: pd.DataFrame) -> pd.DataFrame:
    """Returns a row for each metric in `titles`, with its means over the tables."""
    tables = rows["dataset"].unique()
    means = {}
    for metric, title in titles.items():
        by_table = _tabulate_by_table(rows[rows["metric"] == metric])
        means[title] = by_table.reindex(tables).mean(skipna=False)
    return pd.DataFrame(means).T.dropna(axis=1, how="all")
