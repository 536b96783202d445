"""The tables and plots of the refinement experiment."""

from collections.abc import Sequence

import pandas as pd

from jaxad.experiments.spread import section_with_spread
from jaxad.experiments.usdr import ablation
from jaxad.experiments.usdr.units import group_of
from jaxad.report import plots
from jaxad.report.page import Picture, Section
from jaxad.usdr.recipe import DEFAULT

_METHODS = {
    "refine": "ours",
    "usdr_smoothed": "USDR, smoothed",
    "usdr": "USDR",
    "pca": "blind PCA",
    "iforest": "iForest",
}
_LEAST_LOSS = 0.005  # a share of less than this is noise


def summarize(members: Sequence[str], metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    split = metrics["dataset"].str.rsplit("/", n=1, expand=True)
    metrics = metrics.assign(data=split[0].map(_group), faults=split[1])
    main = metrics[~metrics["method"].str.contains("=")]  # without the ablation's variants
    headings = dict(_METHODS)
    for name in members:
        headings[f"{name}_usdr_smoothed"] = f"{name}: USDR, smoothed"
        headings[f"{name}_usdr"] = f"{name}: USDR"
        headings[f"{name}_blind"] = f"{name}: blind"

    def tabulate_precision(rows: pd.DataFrame) -> pd.DataFrame:
        table = _average(rows, "average_precision", ["faults", "data"], "method")
        return table[list(headings)].rename(columns=headings)

    text = "Means over units and seeds."
    sections = [
        section_with_spread("Average precision", main, tabulate_precision, text=text, digits=3),
        section_with_spread("Our decisions (%)", main, _tabulate_decisions, digits=1),
    ]
    retrained = main[main["metric"].str.startswith("auroc_")]
    if len(retrained):
        title = "Training after refinement"
        text = "AUROC (%) on samples that neither refining nor training saw."
        sections.append(section_with_spread(title, retrained, _tabulate_areas, text=text, digits=1))
    sections += ablation.summarize(metrics)
    ours = scores[scores["method"] == "refine"]
    units = ours["dataset"].str.rsplit("/", n=1).str[0]
    shown = units.groupby(units.map(_group), sort=False).first()
    pictures = [_plot(unit, ours[units == unit]) for unit in shown]
    return [*sections, Section("Our scores", pictures=pictures)]


def _average(metrics: pd.DataFrame, names: str, rows: list[str], columns: str) -> pd.DataFrame:
    chosen = metrics[metrics["metric"].str.fullmatch(names)]
    return chosen.pivot_table("value", rows, columns).rename_axis(columns=None)


def _tabulate_decisions(metrics: pd.DataFrame) -> pd.DataFrame:
    shares = _average(metrics, "normals_kept|anomalies_removed", ["faults", "data"], "metric")
    return 100 * shares.rename(columns=lambda name: name.replace("_", " "))


def _tabulate_areas(metrics: pd.DataFrame) -> pd.DataFrame:
    areas = 100 * _average(metrics, "auroc_.*", ["method", "faults", "data"], "metric")
    areas = areas.rename(columns=lambda name: name.removeprefix("auroc_"))
    areas = areas[["blind", "refined", "clean"]]
    lost = areas["clean"] - areas["blind"]
    won = areas["refined"] - areas["blind"]
    areas["won back (%)"] = 100 * won / lost.where(lost > 100 * _LEAST_LOSS)
    return areas


def _group(unit: str) -> str:
    return "SKAB" if unit.startswith("SKAB/") else group_of(unit)


def _plot(unit: str, scores: pd.DataFrame) -> Picture:
    layouts = list(scores.groupby("dataset", sort=False))
    with plots.canvas(1, len(layouts)) as canvas:
        for (dataset, rows), axes in zip(layouts, canvas.axes[0], strict=True):
            plots.scores_over_time(axes, rows["score"].to_numpy(), rows["label"].to_numpy() == 1)
            axes.axhline(DEFAULT.cutoff, color=plots.NEUTRAL, linestyle="--", linewidth=1)
            axes.set_title(dataset.rsplit("/", 1)[1])
        return canvas.picture(f"{unit}. Orange is labelled faulty; the dashed line is the cut-off.")
