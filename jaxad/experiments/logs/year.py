"""A simulated year of a drifting pump, with feedback each week, that ends in a slow fault."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxad.core import progress
from jaxad.core.errors import DataWarning
from jaxad.data.simulated.logs import ROWS_PER_DAY, simulate_log
from jaxad.experiments.contenders import Contender
from jaxad.experiments.logs.methods import DEFAULT
from jaxad.experiments.protocol import Result
from jaxad.kinds import Request, samples_of
from jaxad.report.page import Section
from jaxad.thresholds.first import FirstThreshold

NAME = "a simulated year"
_WEEK = 168  # hourly rows
_ROWS_PER_HOUR = ROWS_PER_DAY // 24  # of the simulator
_HISTORY_WEEKS = 6  # short of a season, so that the model has not seen the drift
_FAULTY_WEEKS = 8  # at the year's end, over which the fault grows
_HEADINGS = {
    "fixed": "False alarms with no feedback",
    "false_alarms": "False alarms with weekly updates",
    "bound": "The bound at the end",
    "is_broken": "Share of years in which the rate ever passed the bound",
    "is_found": "Share of years in which most of the fault's last week alarmed",
    "weeks_to_find": "Weeks into the fault at which most of one first alarmed",
}


def name_row(contender: Contender, way: str) -> str:
    """Names a way of giving feedback, after the detector unless that is the default."""
    return way if contender.name == DEFAULT else f"{contender.name}, {way}"


def run_trial(contender: Contender, weeks: int, alpha: float, seed: int) -> Iterator[Result]:
    """Scores each week of one year, and then updates the model with that week's labels."""
    history, log, labels = _simulate_drift(seed, weeks)
    scores = np.empty(len(log))
    alarms = np.empty(len(log), bool)
    is_broken = False
    with warnings.catch_warnings(action="ignore", category=DataWarning), progress.shown(False):
        request = Request(context=["set_point"])
        model = contender.fit_model(history, seed, request=request, threshold=FirstThreshold(alpha))
        samples = samples_of(log, model.preprocessing, labels=labels)
        fixed = model.score_all(samples) > model.thresholds.upper
        for rows in np.arange(len(log)).reshape(weeks, _WEEK):
            scores[rows] = model.score_all(samples[rows])
            alarms[rows] = scores[rows] > model.thresholds.upper
            model = model.update(samples[rows])
            assert model.record is not None and model.record.tracker is not None
            bound = model.record.tracker.bound
            so_far = slice(rows[-1] + 1)
            is_broken |= alarms[so_far][labels[so_far] == 0].mean() > bound
    is_clear = alarms[labels == 1].reshape(-1, _WEEK).mean(1) > 0.5
    measured = {
        "fixed": fixed[labels == 0].mean(),
        "false_alarms": alarms[labels == 0].mean(),
        "bound": bound,
        "is_broken": is_broken,
        "is_found": is_clear[-1],
    }
    if is_clear.any():
        measured["weeks_to_find"] = is_clear.argmax() + 1
    columns = {"id": samples.ids, "label": labels, "score": scores, "decision": alarms.astype(int)}
    figures = {name: float(value) for name, value in measured.items()}
    yield Result(NAME, name_row(contender, "update"), seed, figures, columns, model=model)


def summarize(measured: pd.DataFrame) -> list[Section]:
    sections = []
    for method, rows in measured.groupby("method", sort=False):
        table = rows.groupby("metric")["value"].agg(["mean", "std", "max"]).reindex(list(_HEADINGS))
        table = table.rename(_HEADINGS).rename_axis(None)
        seeds = rows["seed"].nunique()
        title = "A year with drift" if method == "update" else f"A year with drift: {method}"
        spread = table["std"].to_frame("mean") if seeds > 1 else None
        text = f"Simulated, with {seeds} seed(s)."
        sections.append(Section(title, text, table.drop(columns="std"), digits=3, spread=spread))
    return sections


def _simulate_drift(seed: int, weeks: int) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Returns the history, the year and its labels, in hourly rows.

    There are seasons, a sensor that wanders, two repairs, and vibration that creeps up at the end.
    """
    rng = np.random.default_rng(seed)
    known = _HISTORY_WEEKS * _WEEK
    count = known + weeks * _WEEK
    log = simulate_log(seed, count * _ROWS_PER_HOUR)[::_ROWS_PER_HOUR].reset_index(drop=True)
    hours = np.arange(count)
    season = 8 * np.sin(2 * np.pi * (hours / (52 * _WEEK) + rng.random()))
    log["motor_temperature"] += season
    log["bearing_temperature"] += season
    log["current"] += np.cumsum(rng.normal(0, 0.02, count))
    for repair in rng.integers(known, count, 2):
        log["pressure"] += rng.normal(0, 0.3) * (hours >= repair)
    faulty = min(_FAULTY_WEEKS, weeks // 2) * _WEEK
    wear = (hours - (count - faulty - 1)).clip(0) / faulty
    log["vibration"] += wear
    return log[:known], log[known:].reset_index(drop=True), (wear[known:] > 0).astype(int)
