"""The xLTT paper's experiment: calibrate many times, and see how often each rule keeps its risk."""

import functools
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import thresholds
from jaxad.core.errors import DataWarning, check_choices, check_positive, check_share
from jaxad.experiments.protocol import Experiment, Result, Trial, seeds_of
from jaxad.experiments.xltt.sources import Draw, scores_from_file, simulated_scores
from jaxad.report import plots
from jaxad.report.page import Picture, Section
from jaxad.thresholds import Thresholds
from jaxad.thresholds.risks import (
    ABSTAINED_ANOMALY,
    ABSTAINED_NORMAL,
    EVERYTHING,
    Loss,
    make_risk,
    total,
)

_XLTT = {**thresholds.XLTT_RULES, "xltt_no_groups": "sequence"}
_SEEDS_PER_TRIAL = 10  # one alone is too little work to save to the journal
# The example of a user's own loss.
_MISS_COST = 1.0
_FALSE_ALARM_COST = 0.5
_ABSTENTION_COST = 0.15


def plan(config: ConfigDict) -> Experiment:
    seeds = seeds_of(config)
    check_positive(**{"the number of risks": len(config.risks)})
    check_share("alpha", config.alpha)
    check_choices("config.rules", config.rules, [*_XLTT, *thresholds.SIMPLE_RULES, "oracle"])
    for risk in config.risks:
        make_risk(_look_up_risk(risk), config.alpha)
    sources = (
        scores_from_file(config.data) if config.data.path else simulated_scores(config.simulated)
    )

    def trial(name: str, pending: Sequence[int]) -> Iterator[Result]:
        for seed in pending:
            yield from _evaluate(config, name, sources[name](np.random.default_rng(seed)), seed)

    batches = [seeds[i : i + _SEEDS_PER_TRIAL] for i in range(0, len(seeds), _SEEDS_PER_TRIAL)]
    simulated = "The scores are simulated. For real ones, give --config.data.path=SCORES.csv."
    return Experiment(
        "xLTT: thresholds that keep their promise",
        [] if config.data.path else [simulated],
        [
            Trial(name, batch, functools.partial(trial, name))
            for name in sources
            for batch in batches
        ],
        functools.partial(_summarize, config),
    )


def _look_up_risk(name: str) -> str | Loss:
    return _costly_misses if name == "loss" else name


def _costly_misses(decisions: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A loss under which a miss costs most, and asking someone costs less than any mistake."""
    mistakes = (decisions != labels) * np.where(labels, _MISS_COST, _FALSE_ALARM_COST)
    return np.where(decisions == thresholds.ABSTAIN, _ABSTENTION_COST, mistakes)


def _true_risk(name: str, outcomes: np.ndarray) -> float:
    """A risk on `[label, decision]` counts or chances. With nothing to count, there is none."""
    risk = make_risk(_look_up_risk(name), 0.5)  # any alpha: the loss does not depend on it
    share = float(total(outcomes, risk.loss) / (total(outcomes, risk.counted) or 1))
    return share / (2 - share) if name == "f1" else share


def _evaluate(config: ConfigDict, name: str, draw: Draw, seed: int) -> Iterator[Result]:
    samples = {"id": np.arange(len(draw.scores)), "label": draw.labels, "score": draw.scores}
    yield Result(name, "calibration", seed, {}, samples if seed == config.seed else {})
    for risk in config.risks:
        for rule in config.rules:
            if rule == "xltt_no_groups" and draw.groups is None:
                continue
            chosen = _calibrate(config, rule, _look_up_risk(risk), draw)
            outcomes = draw.test_outcomes(chosen)
            abstained = total(outcomes, ABSTAINED_NORMAL + ABSTAINED_ANOMALY)
            values = {
                "risk": _true_risk(risk, outcomes),
                "f1": 1 - _true_risk("f1", outcomes) if outcomes[1, 1] else 0.0,
                "abstention": float(abstained / total(outcomes, EVERYTHING)),
            }
            yield Result(f"{name}/{risk}", rule, seed, values, {})


def _calibrate(config: ConfigDict, rule: str, risk: str | Loss, draw: Draw) -> Thresholds:
    if rule == "oracle":
        return thresholds.oracle(*draw.test_sample())
    if rule not in _XLTT:
        return thresholds.SIMPLE_RULES[rule](draw.scores, draw.labels)
    groups = None if rule == "xltt_no_groups" else draw.groups
    options = {"procedure": _XLTT[rule], "grid": config.grid}  # one seed for all, as users have
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # abstaining is a result here
        return thresholds.xltt(
            draw.scores, draw.labels, risk, config.alpha, config.delta, groups, **options
        )


def _summarize(config: ConfigDict, metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    runs = metrics.pivot_table("value", ["dataset", "method", "seed"], "metric", sort=False)
    # Abstaining on everything promises nothing, though a user's own loss may charge for it.
    runs["broken"] = (runs["risk"] > config.alpha) & (runs["abstention"] < 1 - 1e-9)
    by_rule = (100 * runs).groupby(["dataset", "method"], sort=False)
    names = {
        "broken": "promise broken",
        "risk": "mean risk",
        "f1": "F1",
        "abstention": "abstention",
    }
    headings = {"columns": names, "index": {"oracle": "oracle (upper bound)"}}
    table = by_rule.mean()[list(names)].rename(**headings)
    # A promise is broken or not, so its rate says all that a spread would.
    spread = by_rule.std().drop(columns="broken").rename(**headings) if config.seeds > 1 else None
    text = (
        f"Over {config.seeds} calibrations. The promise is a risk of at most {config.alpha:g}, "
        f"broken in at most {config.delta:.0%} of them. F1 is over the samples that get a decision."
    )
    if config.data.path:
        text += " Risks are measured on the test part, whose own noise also counts as broken."
    table = table.rename_axis(index=["scores/risk", "rule"], columns=None)
    pictures = [
        _plot(name, rows, config.alpha) for name, rows in runs.groupby("dataset", sort=False)
    ]
    return [
        Section("Each rule (%)", text, table, digits=1, spread=spread),
        Section("Spread", pictures=pictures),
    ]


def _plot(name: str, runs: pd.DataFrame, alpha: float) -> Picture:
    rules = dict(list(runs.groupby("method", sort=False)))
    with plots.canvas(1, 3, row_height=0.8 + 0.22 * len(rules)) as canvas:
        for metric, axes in zip(("risk", "f1", "abstention"), canvas.axes[0], strict=True):
            for row, rows in enumerate(rules.values()):
                low, middle, high = rows[metric].quantile([0.1, 0.5, 0.9])
                axes.plot([low, high], [row, row], color=plots.NORMAL, linewidth=2)
                axes.plot(middle, row, "o", color=plots.NORMAL, markersize=4)
            axes.set_yticks(range(len(rules)), list(rules) if metric == "risk" else [])
            axes.locator_params(axis="x", nbins=5)
            axes.set(xlabel=metric, ylim=(len(rules) - 0.5, -0.5))
        canvas.axes[0, 0].axvline(alpha, color=plots.ANOMALOUS, linestyle="--", linewidth=1)
        return canvas.picture(f"{name}: medians, with the 10th to 90th percentile. Dashed: alpha.")
