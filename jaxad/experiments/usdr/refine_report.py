"""The tables and plots of the refinement experiment."""

import pandas as pd

from jaxad.experiments.usdr import ablation
from jaxad.experiments.usdr.units import group_of
from jaxad.report import plots
from jaxad.report.page import Picture, Section
from jaxad.usdr.refinement import CUTOFF

_METHODS = {
    "refine": "ours",
    "usdr_smoothed": "USDR, smoothed",
    "usdr": "USDR",
    "pca": "blind PCA",
    "iforest": "iForest",
}
_LEAST_LOSS = 0.005  # a share of less than this is noise


def summarize(metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    split = metrics["dataset"].str.rsplit("/", n=1, expand=True)
    metrics = metrics.assign(data=split[0].map(_group), faults=split[1])

    def average(names: str, rows: list[str], columns: str) -> pd.DataFrame:
        is_variant = metrics["method"].str.contains("=")
        chosen = metrics[metrics["metric"].str.fullmatch(names) & ~is_variant]
        return chosen.pivot_table("value", rows, columns).rename_axis(columns=None)

    precision = average("average_precision", ["faults", "data"], "method")[list(_METHODS)]
    decisions = average("normals_kept|anomalies_removed", ["faults", "data"], "metric")
    sections = [
        Section(
            "Average precision",
            "Means over units and repetitions.",
            precision.rename(columns=_METHODS),
            digits=3,
        ),
        Section(
            "Our decisions (%)",
            table=100 * decisions.rename(columns=lambda name: name.replace("_", " ")),
            digits=1,
        ),
    ]
    areas = 100 * average("auroc_.*", ["method", "faults", "data"], "metric")
    if len(areas):
        areas = areas.rename(columns=lambda name: name.removeprefix("auroc_"))
        areas = areas[["blind", "refined", "clean"]]
        lost = areas["clean"] - areas["blind"]
        areas["won back (%)"] = (
            100 * (areas["refined"] - areas["blind"]) / lost.where(lost > 100 * _LEAST_LOSS)
        )
        text = "AUROC (%) on samples that neither refining nor training saw."
        sections.append(Section("Training after refinement", text, areas, digits=1))
    sections += ablation.summarize(metrics)
    ours = scores[scores["method"] == "refine"]
    units = ours["dataset"].str.rsplit("/", n=1).str[0]
    shown = units.groupby(units.map(_group), sort=False).first()
    pictures = [_plot(unit, ours[units == unit]) for unit in shown]
    return [*sections, Section("Our scores", pictures=pictures)]


def _group(unit: str) -> str:
    return "SKAB" if unit.startswith("SKAB/") else group_of(unit)


def _plot(unit: str, scores: pd.DataFrame) -> Picture:
    layouts = list(scores.groupby("dataset", sort=False))
    with plots.canvas(1, len(layouts)) as canvas:
        for (dataset, rows), axes in zip(layouts, canvas.axes[0], strict=True):
            plots.scores_over_time(axes, rows["score"].to_numpy(), rows["label"].to_numpy() == 1)
            axes.axhline(CUTOFF, color=plots.NEUTRAL, linestyle="--", linewidth=1)
            axes.set_title(dataset.rsplit("/", 1)[1])
        return canvas.picture(f"{unit}. Orange is labelled faulty; the dashed line is the cut-off.")
