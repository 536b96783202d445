"""DensityAD's alarms under each threshold rule: on all test days, by month, and for each alpha."""

import functools
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import metrics, thresholds
from jaxad.core.errors import DataWarning, InputError, check_share, warn
from jaxad.experiments.panels import Panel, draw_curves
from jaxad.experiments.protocol import Result
from jaxad.experiments.spread import section_with_spread, spread_over_seeds
from jaxad.experiments.video.days import score_in_context
from jaxad.experiments.video.footage import Footage
from jaxad.experiments.video.methods import Fitted
from jaxad.experiments.video.report import split_metrics
from jaxad.report.page import Section

_SCORES = ("DensityAD", "DensityAD: likelihood", "DensityAD: latent")
_SIMPLE_RULES: dict[str, Callable[..., thresholds.Thresholds]] = {
    "best F1": thresholds.best_f1,
    "best G-mean": thresholds.gmean_precision,
    "z-score": thresholds.z_score,
}
_RISKS = {"fpr": "false alarms", "f1": "1 - F1 of the decided"}
_BESIDE_A_RISK = ("faults found", "abstentions")
_FIGURES = {"month": (6, ["fpr"]), "alpha": (8, ["fpr", "f1"])}  # the paper's, and their risks
_CAPTION = (
    "Every threshold is set once, on the calibration days. The dashed line is the promise. "
    "A rule that decides nothing has no F1."
)
_RULE_AND_SLICE = r"^rule (?P<rule>[^;]+)(?:; (?P<axis>month|alpha) (?P<place>.+))?$"
"""A metric is named `MEASURE/rule RULE`, with `; month MONTH` or `; alpha ALPHA` for a slice."""


def check_settings(config: ConfigDict) -> None:
    check_share("promise.alpha", config.promise.alpha)
    check_share("promise.delta", config.promise.delta)
    for alpha in _read_alphas(config):
        check_share("each of config.alphas", alpha)


def _read_alphas(config: ConfigDict) -> list[float]:
    try:
        return sorted({float(alpha) for alpha in config.alphas})
    except ValueError as error:
        raise InputError(f"config.alphas must be numbers, not {config.alphas}") from error


def evaluate(
    config: ConfigDict, plant: Footage, fitted: Fitted, test_scores: pd.DataFrame, seed: int
) -> Iterator[Result]:
    """Sets thresholds on days that nothing else has used, and evaluates them on the test days."""
    scores, _ = score_in_context("density", fitted, plant._replace(masks=None), "calibration")
    both = pd.concat([test_scores, scores])
    table = plant.table.loc[both.index].query("label >= 0")
    if table["label"][table["part"] == "calibration"].nunique() < 2:
        warn(f"{plant.name}: its calibration days hold one class, so no thresholds are compared")
        return
    for name in _SCORES:
        frames = table.assign(score=both[name])
        calibration = frames[frames["part"] == "calibration"]
        test = frames[frames["part"] == "test"]
        yield Result(plant.name, name, seed, compare_rules(config, calibration, test), {})


def compare_rules(
    config: ConfigDict, calibration: pd.DataFrame, test: pd.DataFrame
) -> dict[str, float]:
    """Both tables have each frame's `score`, `label`, `day` and `month`."""
    calibrate = functools.cache(functools.partial(_calibrate, calibration, config.promise.delta))
    slices = {"": (config.promise.alpha, test)}
    if config.tests_last:
        for month, frames in test[test["month"] != ""].groupby("month"):
            slices[f"; month {month}"] = (config.promise.alpha, frames)
    slices |= {f"; alpha {alpha:g}": (alpha, test) for alpha in _read_alphas(config)}
    measured = {}
    for suffix, (alpha, frames) in slices.items():
        for rule, cuts in calibrate(alpha).items():
            decisions = cuts.decide(frames["score"].to_numpy())
            for measure, value in _measure(decisions, frames["label"].to_numpy()).items():
                measured[f"{measure}/rule {rule}{suffix}"] = float(value)
    return measured


def _calibrate(
    frames: pd.DataFrame, delta: float, alpha: float
) -> dict[str, thresholds.Thresholds]:
    scores = frames["score"].to_numpy()
    labels = frames["label"].to_numpy()
    rules = {rule: find(scores, labels) for rule, find in _SIMPLE_RULES.items()}
    # Ignoring the days is the point of one of these rows.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for risk in _RISKS:
            xltt = functools.partial(thresholds.xltt, scores, labels, risk, alpha, delta)
            rules[f"xLTT for {risk}, by day"] = xltt(groups=frames["day"].to_numpy())
            rules[f"xLTT for {risk}, by frame"] = xltt()
    return rules


def _measure(decisions: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Leaves out a measure that has nothing to count, such as in a month without faults."""
    is_alarm = decisions == thresholds.ANOMALY
    is_decided = decisions != thresholds.ABSTAIN
    measured = {}
    for name, label in [("false alarms", 0), ("faults found", 1)]:
        if (labels == label).any():
            measured[name] = is_alarm[labels == label].mean()
    measured["abstentions"] = 1 - is_decided.mean()
    if (is_alarm | (is_decided & (labels == 1))).any():
        measured["F1 of the decided"] = metrics.f1(is_alarm[is_decided], labels[is_decided])
    return measured


def summarize(config: ConfigDict, measured: pd.DataFrame) -> Iterator[Section]:
    rows = split_metrics(measured)
    rows = rows.join(rows["frames"].str.extract(_RULE_AND_SLICE)).dropna(subset="rule")
    for dataset, results in rows.groupby("dataset", sort=False):
        yield section_with_spread(
            f"{dataset}, thresholds (%)",
            results[results["axis"].isna()],
            functools.partial(_tabulate, ["method", "rule"], "measure"),
            text="Set on the calibration days. Only xLTT by day has a guarantee.",
            digits=1,
        )
        for axis, sliced in _add_f1_risk(results).groupby("axis", sort=False):
            yield from _report_slices(config, str(dataset), str(axis), sliced)


def _add_f1_risk(results: pd.DataFrame) -> pd.DataFrame:
    f1 = results[results["measure"] == "F1 of the decided"]
    return pd.concat([results, f1.assign(measure=_RISKS["f1"], value=100 - f1["value"])])


def _tabulate(index: list[str], column: str, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.pivot_table("value", index, column, sort=False).rename_axis(columns=None)


def _report_slices(
    config: ConfigDict, dataset: str, axis: str, results: pd.DataFrame
) -> Iterator[Section]:
    """For each risk, a table of the rule with a guarantee, and a plot of every rule."""
    places = list(results["place"][results["measure"] == "abstentions"].unique())
    figure, risks = _FIGURES[axis]
    alphas = places if axis == "alpha" else [config.promise.alpha] * len(places)
    promised = [100 * float(alpha) for alpha in alphas]
    for risk in risks:
        measures = [_RISKS[risk], *_BESIDE_A_RISK]
        rules = [f"xLTT for {risk}, by day", f"xLTT for {risk}, by frame", *_SIMPLE_RULES]
        rows = _select(results, "rule", rules)
        grid = [
            _make_panels(rows[rows["measure"] == measure], measure, places, promised)
            for measure in measures
        ]
        picture = draw_curves(grid, axis, _CAPTION, f"figure-{figure} {dataset} {risk}")
        guaranteed = _select(rows[rows["rule"] == rules[0]], "measure", measures)
        yield section_with_spread(
            f"{dataset}, {rules[0]}, for each {axis} (%)",
            _select(guaranteed, "method", _SCORES),
            functools.partial(_tabulate_places, ["method", "measure"], places),
            pictures=[picture],
            digits=1,
        )


def _select(rows: pd.DataFrame, column: str, values: Sequence[str]) -> pd.DataFrame:
    """Returns the rows that have these values, in the values' order."""
    return pd.concat([rows[rows[column] == value] for value in values])


def _tabulate_places(index: list[str], places: list[str], rows: pd.DataFrame) -> pd.DataFrame:
    return _tabulate(index, "place", rows).reindex(columns=places)


def _make_panels(
    results: pd.DataFrame, measure: str, places: list[str], promised: list[float]
) -> list[Panel]:
    """Makes a panel of one measure for each score. That of a risk shows what was `promised`."""
    tabulate = functools.partial(_tabulate_places, ["rule"], places)
    mark = promised if measure in _RISKS.values() else None
    panels = []
    for score in _SCORES:
        rows = results[results["method"] == score]
        spread = spread_over_seeds(rows, tabulate)
        panels.append(Panel(f"{score}, {measure} (%)", tabulate(rows), spread, mark))
    return panels
