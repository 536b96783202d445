"""The tables and pictures of the thermal experiments."""

import functools
import re

import numpy as np
import pandas as pd

from jaxad.core.detector import stream_of, streamed
from jaxad.experiments.protocol import Result
from jaxad.experiments.spread import section_with_spread
from jaxad.experiments.video.footage import Footage
from jaxad.experiments.video.methods import TEST_SETUPS, Fitted
from jaxad.features.video import Excerpt
from jaxad.kinds.frames import panels_of
from jaxad.report import frames
from jaxad.report.page import Section

TRAINED_ON = "/trained on "
"""Stands between the test plant and the training plants, in a data set's name."""

_FAULTS_SHOWN = 4  # as many as the simulator has kinds
_SINGLE_SIGNAL = re.compile(r"(?:ForecastAD|DensityAD)[^:]*: (?!(?:frame|likelihood|latent)$)")
_MEASURES = {
    "auroc": "AUROC",
    "average_precision": "average precision",
    "pixel_auroc": "pixel AUROC",
}


def is_headline(method: str) -> bool:
    """Whether it is a method or a paper's own score, and not one signal of our joint score.

    >>> is_headline("PaDiM"), is_headline("ForecastAD: frame"), is_headline("ForecastAD: peak")
    (True, True, False)
    """
    return not _SINGLE_SIGNAL.match(method)


def illustrate(result: Result, footage: Footage, fitted: Fitted, scores: pd.DataFrame) -> Result:
    """Adds pictures to a result of our methods: a typical frame of each kind, and each day."""
    if fitted.detector is None or fitted.detector.stream is None:
        return result
    test = footage.table[footage.part("test")].assign(score=scores[result.method])
    kinds = test["fault"].where(test["fault"] != "", "anomalous in " + test["day"])
    kinds = kinds.where(test["label"] == 1, "normal")
    video = footage.video[footage.part("test")]
    shown, is_target = Excerpt.of(video, footage.video)
    places = np.flatnonzero(is_target)
    faults = [kind for kind in kinds.unique() if kind != "normal"]
    titles = {}
    for kind in ["normal", *faults[:_FAULTS_SHOWN]]:
        ranked = test["score"][kinds == kind].sort_values()
        middle = ranked.index[len(ranked) // 2]
        titles[int(places[test.index.get_loc(middle)])] = f"{kind}: {ranked[middle]:.3g}"
    is_timed = test["hour"].notna().all()
    panels = panels_of(
        functools.partial(streamed, stream_of(fitted.detector), fitted.state), shown, titles
    )
    days = frames.days(
        names=test["day"].to_numpy(),
        hours=test["hour"].to_numpy() if is_timed else video.elapsed,
        scores=test["score"].to_numpy(),
        flagged=(test["label"] == 1).to_numpy(),
        cut=np.inf,
        unit="hour" if is_timed else "frame",
    )
    text = (
        "The frame with the median score of each kind. In the days, orange is labelled anomalous."
    )
    section = Section(
        f"{result.method} on {footage.name}", text, pictures=[frames.side_by_side(panels), days]
    )
    return result._replace(sections=[section])


def across_plants(metrics: pd.DataFrame) -> list[Section]:
    """One table of training plants by test plant, as in the DensityAD paper's figure 7."""
    rows = split_metrics(metrics[metrics["metric"].isin(["auroc/all", "average_precision/all"])])
    names = rows["dataset"].str.split(TRAINED_ON)
    rows = rows.assign(**{"tested on": "on " + names.str[0], "trained on": names.str[-1]})
    methods = rows["method"][names.str.len() > 1].unique()
    if not len(methods):
        return []
    rows = rows[rows["method"].isin(methods)].sort_values(
        "method", key=lambda column: column.map(list(methods).index), kind="stable"
    )
    tabulate = functools.partial(average, ["method", "trained on"], ["measure", "tested on"])
    text = "Each column is one plant's test days. Training on all plants has the settings of one."
    return [section_with_spread("Across plants (%)", rows, tabulate, text=text, digits=1)]


def summarize(metrics: pd.DataFrame) -> list[Section]:
    sections = []
    for dataset, results in split_metrics(metrics).groupby("dataset", sort=False):
        is_main = results["method"].map(is_headline)
        is_setup = results["frames"].isin(list(TEST_SETUPS))
        is_area = results["measure"].isin(_MEASURES.values())
        if not (results["frames"] == "start and end").any():
            is_setup = results["frames"] == "all"
        tables = [
            ("", results[is_setup & is_area & is_main], False),
            (", each signal alone", results[is_setup & is_area & ~is_main], True),
            (
                ", at thresholds from the validation days",
                results[is_setup & ~is_area & is_main],
                True,
            ),
            (", AUROC by fault", _select_aurocs(results[is_main], "fault"), False),
            (", AUROC by month", _select_aurocs(results[is_main], "month"), True),
        ]
        for title, rows, is_folded in tables:
            if len(rows):
                columns = ["measure", "frames"] if "AUROC" not in title else ["frames"]
                tabulate = functools.partial(average, ["method"], columns)
                heading = f"{dataset}{title} (%)"
                sections.append(
                    section_with_spread(heading, rows, tabulate, digits=1, folded=is_folded)
                )
    return sections


def split_metrics(metrics: pd.DataFrame) -> pd.DataFrame:
    """Splits each metric's name into `measure` and `frames`, and puts its value in percent."""
    parts = metrics["metric"].str.split("/", n=1, expand=True)
    return metrics.assign(
        measure=parts[0].replace(_MEASURES), frames=parts[1], value=100 * metrics["value"]
    )


def _select_aurocs(metrics: pd.DataFrame, prefix: str) -> pd.DataFrame:
    rows = metrics[metrics["frames"].str.startswith(f"{prefix} ") & (metrics["measure"] == "AUROC")]
    return rows.assign(frames=rows["frames"].str.removeprefix(f"{prefix} "))


def average(rows: list[str], columns: list[str], metrics: pd.DataFrame) -> pd.DataFrame:
    table = metrics.pivot_table("value", rows, columns, sort=False)
    if len(columns) > 1:
        table = table.sort_index(
            axis=1, level=0, sort_remaining=False, key=lambda names: names.str.lower().str[:2]
        )
    return table.rename_axis(columns=[None] * len(columns))
