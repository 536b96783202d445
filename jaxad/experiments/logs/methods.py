"""Every compared method behind one interface: fit to a machine's history, then judge its runs."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxad.data.datasets.logs import Machine, Run
from jaxad.experiments.logs.peers import PEERS
from jaxad.kinds import Request, samples_of
from jaxad.model.fitting import fit
from jaxad.model.model import Model

DEFAULT = "multiscale"
METHODS = (
    DEFAULT,
    "dpca",
    "linear",
    "windows",
    "forecast",
    "density",
    "mahalanobis",
    "blend",
    *PEERS,
)


class Verdict(NamedTuple):
    """On one run.

    Attributes:
        scores: `[rows]`.
        alarms: `[rows]` booleans, at the first threshold.
        parts: `[rows, sensors]`, if the run has labelled causes and the method names any.
        sensors: their names.
    """

    scores: np.ndarray
    alarms: np.ndarray
    parts: np.ndarray | None = None
    sensors: Sequence[str] = ()


def fit_judge(
    method: str, options: Mapping[str, Any], machine: Machine, seed: int
) -> Callable[[Run], Verdict]:
    """Fits one of `METHODS`. `blend` and the peers see no times, and take context for sensors."""
    if method in PEERS:
        rows = _drop_time(machine.history).to_numpy(float)
        score, threshold = PEERS[method].fit_with_threshold(rows, seed)

        def judge(run: Run) -> Verdict:
            scores = score(_drop_time(run.rows).to_numpy(float))
            return Verdict(scores, scores > threshold)

        return judge
    request = request_for(machine)
    history = machine.history
    if method == "blend":
        history = _drop_time(history)
        request = Request(kind="table", use=request.use)
    model = fit(history, method=method, request=request, seed=seed, **options)
    jax.block_until_ready(model.state)
    return functools.partial(_judge, model)


def request_for(machine: Machine) -> Request:
    sensors = [name for name in _drop_time(machine.history) if name not in machine.context]
    # One of NASA's channels only rises in training, and would be left out as a counter.
    use = sensors if len(sensors) == 1 else []
    return Request(kind="log", context=machine.context, use=use)


def _judge(model: Model, run: Run) -> Verdict:
    samples = samples_of(run.rows, model.preprocessing)
    table = model.predict(samples)
    parts = model.score_and_explain_all(samples)[1] if run.blame else None
    alarms = table["decision"].to_numpy() == "anomaly"
    return Verdict(table["score"].to_numpy(float), alarms, parts, model.columns)


def _drop_time(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns="time", errors="ignore")
