"""The tables and plots of the bearing experiment."""

import math

import pandas as pd

from jaxad.experiments.cgae.bearing_runs import UNUSED
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_NAMES = {
    "cgae": "CG-AE, ours",
    "dsvdd": "Deep SVDD",
    "ae_dsvdd": "AE-DSVDD",
    "simple": "Mean square",
    "level": "Mean level",
    "trivial": "Always alarm",
}
_RULES = {"built_in": "built in", "three_sigma": "3 sigma", "optimal": "optimal (test labels)"}
_PLOTS_PER_ROW = 3


def summarize(
    shares: list[str],
    ways: list[str],
    radii: tuple[float, float],
    metrics: pd.DataFrame,
    scores: pd.DataFrame,
) -> list[Section]:
    """`shares` and `ways` name the shares of runs with faults, and the ways to standardise."""
    most = shares[-1]
    parts = metrics["method"].str.split(" ", expand=True)
    named = metrics.assign(
        method=parts[0].map(lambda name: _NAMES.get(name, name.replace("cgae_", "Paper's CG-AE "))),
        threshold=parts[1].replace(_RULES),
        share=parts[2],
    )

    def tabulate(metric: str, statistic: str = "mean", signed: bool = True) -> pd.DataFrame:
        rows = named[named["metric"] == metric]
        if not signed:
            rows = rows.assign(value=rows["value"].abs())
        grouped = rows.groupby(["method", "threshold", "share"], sort=False)["value"]
        order = pd.MultiIndex.from_frame(rows[["method", "threshold"]].drop_duplicates())
        return grouped.agg(statistic).unstack().reindex(index=order, columns=shares)

    def set_side_by_side(**tables: pd.DataFrame) -> pd.DataFrame:
        joined = pd.concat({name.replace("_", " "): tables[name] for name in tables}, axis=1)
        return joined.rename_axis(columns=[None, None])

    def tabulate_distances(measure: str) -> pd.DataFrame:
        return set_side_by_side(
            to_the_middle=tabulate(f"{measure}_distance", signed=False),
            to_the_nearest=tabulate(f"{measure}_distance_to_nearest", signed=False),
        )

    columns = "Means over the left-out runs. Columns give the share of runs whose faults are known."
    how = (
        "The mean of |optimum - threshold| / optimum. Every threshold between two neighbouring "
        "scores is as good, so the optimum is a range, with a middle and a nearest point."
    )
    sections = [
        Section(
            "F1",
            columns,
            set_side_by_side(mean=tabulate("f1"), deviation=tabulate("f1", "std")),
            digits=3,
        ),
        Section("Balanced accuracy", table=tabulate("balanced_accuracy"), digits=3),
        Section("Distance from the threshold with the best F1", how, tabulate_distances("f1")),
        Section(
            "Distance from the threshold with the best balanced accuracy",
            table=tabulate_distances("balanced_accuracy"),
            folded=True,
        ),
    ]
    if (named["metric"] == "satisfaction").any():
        satisfied = set_side_by_side(
            mean=tabulate("satisfaction"), least=tabulate("satisfaction", "min")
        )
        sections += [
            Section("Constraints satisfied in training (%)", table=100 * satisfied, digits=1)
        ]
    by_way = set_side_by_side(
        F1=pd.concat({way: tabulate(f"f1_{way}")[most] for way in ways}, axis=1),
        share_of_choices=pd.concat({way: tabulate(f"chose_{way}")[most] for way in ways}, axis=1),
    )
    by_run = named[(named["metric"] == "f1") & (named["share"] == most)]
    by_run = by_run.pivot_table("value", ["method", "threshold"], "dataset", sort=False)
    method = f"cgae built_in {most}"
    rows = metrics[(metrics["method"] == method) & (metrics["metric"] == "threshold")]
    cuts = rows.groupby("dataset")["value"].first()
    lives = _plot_lives(scores[scores["method"] == method], radii, cuts)
    fixed = "Had one way been fixed, and how often the other runs chose it."
    return [
        *sections,
        Section(f"Ways to standardise, with faults from {most}", fixed, by_way, digits=3),
        Section(f"F1 of each run, with faults from {most}", table=by_run, digits=3),
        Section("The score over each life", pictures=[lives]),
    ]


def _plot_lives(scores: pd.DataFrame, radii: tuple[float, float], cuts: pd.Series) -> Picture:
    runs = list(scores.groupby("dataset", sort=False))
    classes = [
        (0, plots.NORMAL, "normal"),
        (UNUSED, "#b9c0c7", "unused"),
        (1, plots.ANOMALOUS, "fault"),
    ]
    with plots.canvas(math.ceil(len(runs) / _PLOTS_PER_ROW), _PLOTS_PER_ROW, 2.6) as canvas:
        for (name, run), axes in zip(runs, canvas.axes.flat, strict=False):
            for label, colour, meaning in classes:
                rows = run[run["label"].astype(float).fillna(UNUSED) == label]
                axes.plot(rows["id"], rows["score"], ".", color=colour, markersize=3, label=meaning)
            for level, style, meaning in [(radii[0], ":", "R1"), (radii[1], "--", "R2")]:
                axes.axhline(level, color="black", linestyle=style, linewidth=0.8, label=meaning)
            axes.axhline(cuts[name], color="#009e73", linewidth=1, label="threshold")
            axes.set_yscale("symlog", linthresh=1)  # a score can be zero
            axes.set(title=name, xlabel="frame", ylim=(0, None))
            axes.yaxis.set_major_formatter("{x:g}")
        for axes in canvas.axes.flat[len(runs) :]:
            axes.set_visible(False)
        legend = canvas.axes[0, 0].get_legend_handles_labels()
        canvas.figure.legend(*legend, loc="outside upper right", ncols=6, markerscale=3)
        return canvas.picture("Each bearing, scored by the CG-AE that was trained without it.")
