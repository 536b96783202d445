"""The tables and plots of the bearing experiment."""

import functools
import math
from collections.abc import Iterator

import pandas as pd

from jaxad.experiments.cgae.bearing_runs import UNUSED
from jaxad.experiments.panels import Panel, draw_curves
from jaxad.experiments.spread import Tabulate, section_with_spread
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
_PAPERS = "Paper's CG-AE "  # before a pair of radii
_RULES = {"built_in": "built in", "three_sigma": "3 sigma", "optimal": "optimal (test labels)"}
_PLOTS_PER_ROW = 3
# Each metric's title, and the paper's figures that show it by method and by radii.
_FIGURES = {
    "f1": ("F1", 5, 9),
    "f1_distance": ("Signed distance from the threshold with the best F1", 6, 10),
    "balanced_accuracy": ("Balanced accuracy", 7, 11),
    "balanced_accuracy_distance": (
        "Signed distance from the threshold with the best balanced accuracy",
        8,
        12,
    ),
}
_MEAN_AND_DEVIATION = {"mean": "mean", "deviation": "std"}
_OVER_RUNS = (
    "The mean and the standard deviation over the left-out runs. Columns give the share of runs "
    "whose faults are known."
)
_DISTANCE = (
    "(optimum - threshold) / optimum, so below 0 the threshold is too high. Every threshold "
    "between two neighbouring scores is as good, and the optimum is the middle of that range."
)


def summarize(
    shares: list[str],
    ways: list[str],
    radii: tuple[float, float],
    metrics: pd.DataFrame,
    scores: pd.DataFrame,
) -> list[Section]:
    """`shares` and `ways` name the shares of runs with faults, and the ways to standardise."""
    most = shares[-1]
    parts = metrics["method"].str.rsplit(" ", n=2, expand=True)
    named = metrics.assign(
        method=parts[0].replace(_NAMES).str.replace(r"^cgae_(?=.*:)", _PAPERS, regex=True),
        threshold=parts[1].replace(_RULES),
        share=parts[2],
    )
    sections = [*_report_figures(named, shares), *_report_details(named, shares, ways)]
    ours = f"cgae built_in {most}"
    if (metrics["method"] == ours).any():
        rows = metrics[(metrics["method"] == ours) & (metrics["metric"] == "threshold")]
        cuts = rows.groupby("dataset")["value"].first()
        lives = _plot_lives(scores[scores["method"] == ours], radii, cuts)
        sections.append(Section("The score over each life", pictures=[lives]))
    return sections


def _over_runs(shares: list[str], statistics: dict[str, str], rows: pd.DataFrame) -> pd.DataFrame:
    """Returns `[(method, threshold), (statistic, share)]`, each as its mean over the seeds."""
    keys = ["method", "threshold", "share"]
    by_seed = rows.groupby([*keys, "seed"], sort=False)["value"].agg(**statistics)
    table = by_seed.groupby(keys, sort=False).mean().unstack()
    order = pd.MultiIndex.from_frame(rows[["method", "threshold"]].drop_duplicates())
    return table.reindex(index=order, columns=pd.MultiIndex.from_product([statistics, shares]))


def _report_figures(named: pd.DataFrame, shares: list[str]) -> Iterator[Section]:
    """The paper's figures 5 to 12, each pair with the table of its points."""
    tabulate = functools.partial(_over_runs, shares, _MEAN_AND_DEVIATION)
    for metric, (title, by_method, by_radii) in _FIGURES.items():
        rows = named[named["metric"] == metric]
        if rows.empty:
            continue
        table = tabulate(rows)
        is_distance = metric.endswith("_distance")
        methods = table.index.get_level_values("method")
        is_papers = methods.str.startswith(_PAPERS)
        is_other_radii = is_papers & (is_papers.cumsum() > 1)
        pictures = [_draw_figure(by_method, title, table[~is_other_radii], is_distance)]
        if is_other_radii.any():
            pictures.append(_draw_figure(by_radii, title, table[is_papers], is_distance))
        text = f"{_OVER_RUNS} {_DISTANCE}" if is_distance else _OVER_RUNS
        yield section_with_spread(title, rows, tabulate, text=text, pictures=pictures, digits=3)


def _draw_figure(number: int, title: str, table: pd.DataFrame, is_distance: bool) -> Picture:
    panels = [
        Panel(f"{title}: mean", table["mean"], mark=0 if is_distance else None),
        Panel("Standard deviation over the left-out runs", table["deviation"]),
    ]
    x_label = "share of the runs whose faults are known"
    caption = f"As the paper's figure {number}."
    return draw_curves([panels], x_label, caption, f"figure-{number}")


def _report_details(named: pd.DataFrame, shares: list[str], ways: list[str]) -> Iterator[Section]:
    most = shares[-1]
    for measure in ("f1", "balanced_accuracy"):
        rows = named[named["metric"] == f"{measure}_distance_to_nearest"]
        if len(rows):
            yield section_with_spread(
                f"{_FIGURES[measure][0]}: unsigned distance from the nearest best threshold",
                rows.assign(value=rows["value"].abs()),
                functools.partial(_over_runs, shares, _MEAN_AND_DEVIATION),
                digits=3,
                folded=True,
            )
    rows = named[named["metric"] == "satisfaction"]
    if len(rows):
        yield section_with_spread(
            "Constraints satisfied in training (%)",
            rows.assign(value=100 * rows["value"]),
            functools.partial(_over_runs, shares, {"mean": "mean", "least": "min"}),
            digits=1,
        )
    at_most = named[named["share"] == most]
    headings = {f"f1_{way}": ("F1", way) for way in ways}
    headings |= {f"chose_{way}": ("share of choices", way) for way in ways}
    rows = at_most[at_most["metric"].isin(headings)]
    if len(rows):
        yield section_with_spread(
            f"Ways to standardise, with faults from {most}",
            rows,
            lambda rows: _by_method("metric")(rows)[list(headings)].set_axis(
                pd.MultiIndex.from_tuples(headings.values()), axis=1
            ),
            text="Had one way been fixed, and how often the other runs chose it.",
            digits=3,
        )
    yield section_with_spread(
        f"F1 of each run, with faults from {most}",
        at_most[at_most["metric"] == "f1"],
        _by_method("dataset"),
        digits=3,
    )


def _by_method(column: str) -> Tabulate:
    return lambda rows: rows.pivot_table("value", ["method", "threshold"], column, sort=False)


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
