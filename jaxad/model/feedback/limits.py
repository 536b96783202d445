"""Healthy samples join what is normal, and set the limits of a model that aims at a rate."""

import dataclasses

import jax
import numpy as np

from jaxad.core.detector import State, signals_of
from jaxad.core.inputs import Inputs
from jaxad.core.limits import ONE_SIGNAL, Limit
from jaxad.model.pure import PureModel
from jaxad.thresholds.tracking import Tracker

WINDOW = 2048
"""The latest healthy samples of each unit, from which its limits are set."""
_FAMILIAR = 3  # times the target rate: the most that alarm in data that is like the old
_NO_MARGIN = (Limit("score", 1, 0),)
_HISTORIES_KEPT = 2  # the past weighs at most this many times the first history


def learn_rows(model: PureModel, healthy: Inputs) -> PureModel:
    """The model that has learnt them, if its method can. Its limits stay."""
    assert model.record is not None
    learnt = model.record.learnt + _count_by_unit(healthy)
    record = model.record._replace(learnt=learnt)
    return dataclasses.replace(model, state=_learn(model, healthy), record=record)


def learn_with_limits(
    model: PureModel,
    healthy: Inputs,
    scores: np.ndarray,
    tracker: Tracker,
    may_fall: bool,
    may_rise: bool,
) -> tuple[PureModel, float]:
    """Also moves the limits, and gives the tracker's next base. The `scores` are the model's."""
    if not len(healthy):
        return model, tracker.base
    signals = _measure_unseen(model, healthy, scores > tracker.base, tracker.alpha)
    model = learn_rows(model, healthy)
    assert model.record is not None
    units = healthy.of_each_unit()
    keeper = model.scorer.adapter.unit_limits
    limits = keeper.read(model.state) if keeper else None
    if keeper is None or limits is None:  # the threshold is the one limit of all units
        keeper = None
        limits = np.array([[tracker.base]])
        units = [np.concatenate(units)]
    else:
        signals = keeper.unscale(model.state, signals, units)

    empty = np.full((len(units), WINDOW, signals.shape[1]), np.nan, np.float32)
    recent = empty if model.record.recent is None else model.record.recent.copy()
    limits = np.array(limits, float)
    for unit, rows in enumerate(units):
        if len(rows):
            spread = rows[np.linspace(0, len(rows) - 1, min(len(rows), WINDOW)).astype(int)]
            recent[unit] = np.concatenate([recent[unit], signals[spread]])[-WINDOW:]
            moved = _move_limits(model, limits[unit], recent[unit], len(spread), tracker.alpha)
            limits[unit] = moved.clip(
                -np.inf if may_fall else limits[unit], np.inf if may_rise else limits[unit]
            )

    model = dataclasses.replace(model, record=model.record._replace(recent=recent))
    if keeper is None:
        return model, float(limits[0, 0])
    model = dataclasses.replace(model, state=keeper.replace(model.state, limits))
    return model, 1.0


def _count_by_unit(inputs: Inputs) -> np.ndarray:
    return np.array([len(rows) for rows in inputs.of_each_unit()])


def _learn(model: PureModel, healthy: Inputs) -> State:
    record = model.record
    assert record is not None
    if model.detector.update is None or not len(healthy):
        return model.state
    key = jax.random.key(int(record.learnt.sum()) % 2**32)
    past = np.minimum(record.history + record.learnt, _HISTORIES_KEPT * record.history)
    counts = _count_by_unit(healthy)
    shares = counts / np.maximum(counts + past, 1)
    return model.detector.update(key, model.state, healthy.training_data, shares.squeeze()[()])


def _measure_unseen(
    model: PureModel, healthy: Inputs, is_alarm: np.ndarray, alpha: float
) -> np.ndarray:
    """`[samples, signals]`, from states that have not learnt them.

    Each half is scored by the model that has learnt the other. The old model's scores would keep
    the threshold high long after a new normal was learnt, and the new one's would flatter it.
    Where the samples are familiar the old model's will do, at a third of the cost.
    """
    detector = model.detector
    # With a memory, a change shows in the signals long before it alarms.
    is_familiar = not model.scorer.looks_back and is_alarm.mean() <= _FAMILIAR * alpha
    is_early = np.zeros(len(healthy), bool)
    for rows in healthy.of_each_unit():
        is_early[rows[: len(rows) // 2]] = True
    if not model.scorer.looks_back:  # so that both halves see every kind of false alarm
        is_early[is_alarm] = np.arange(is_alarm.sum()) % 2
    if detector.update is None or is_familiar or is_early.all() or not is_early.any():
        return signals_of(detector, model.state, healthy)
    signals = np.empty((len(healthy), len(model.stream.limits or ONE_SIGNAL)))
    for half in (is_early, ~is_early):
        signals[half] = signals_of(detector, _learn(model, healthy[~half]), healthy[half])
    return signals


def _move_limits(
    model: PureModel, limits: np.ndarray, recent: np.ndarray, count: int, alpha: float
) -> np.ndarray:
    """A limit rises at once, and falls only as fast as the window is renewed."""
    rules = model.stream.limits or (ONE_SIGNAL if model.scorer.looks_back else _NO_MARGIN)
    wanted = np.array([rule.of(x, alpha) for rule, x in zip(rules, recent.T, strict=True)])
    return np.maximum(wanted, limits + (wanted - limits) * count / WINDOW)
