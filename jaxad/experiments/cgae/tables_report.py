"""The tables of the experiment on labelled tables."""

import pandas as pd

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
    named = measured.assign(method=measured["method"].str.removeprefix("cgae_"))
    by_metric = named.pivot_table("value", ["dataset", "method"], "metric", sort=False)
    order = named["method"].unique()

    def by_table(values: pd.Series) -> pd.DataFrame:
        table = 100 * values.unstack().reindex(index=named["dataset"].unique(), columns=order)
        table.loc["mean"] = table.mean(skipna=False)
        return table.rename(columns={"default": "none"}).rename_axis(columns="known anomalies")

    def means(rows: dict[str, pd.Series]) -> pd.DataFrame:
        table = pd.DataFrame({name: by_table(row).loc["mean"] for name, row in rows.items()})
        return table.T.dropna(axis=1, how="all")

    text = "On unseen rows. With none it is the default for tables, and otherwise CG-AE."
    decisions = {name: by_metric[name] for name in ("false_alarms", "found", "balanced_accuracy")}
    sections = [
        Section("AUROC (%)", text, by_table(by_metric["auroc"]), digits=1),
        Section("At the threshold (%)", "Means over the tables.", means(decisions), digits=1),
    ]
    by_caution = by_metric.filter(like="auroc_caution").dropna()
    if by_caution.empty:
        return sections
    methods = {f"CG-AE, caution {name.split('_')[-1]}": by_metric[name] for name in by_caution}
    choices = ""
    if len(by_caution.index.unique("dataset")) > 1:
        chosen = choose_without_each(by_caution)
        nested = pd.concat([by_caution.loc[[name], best] for name, best in chosen.items()])
        methods = {"CG-AE, caution chosen on the other tables": nested} | methods
        choices = f"The other tables chose {', '.join(chosen.str.split('_').str[-1])}."
    methods |= {title: by_metric[name] for name, title in _OTHERS.items() if name in by_metric}
    weights = means(dict(by_metric.filter(like="weight_").items())) / 100
    return [
        *sections,
        Section("Mean AUROC (%) of other settings and methods", choices, means(methods), digits=1),
        Section("Mean weights", table=weights, digits=2, folded=True),
    ]
