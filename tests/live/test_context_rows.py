"""A row that holds only a set point says nothing of the machine. The data is simulated."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.formats.tables import decoding
from jaxad.kinds import Request

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(empty cell|no readings):jaxad.DataWarning"),
]


def log_of(seed, rows, every, offset=0):
    """The set point has rows of its own, before `every` so many readings."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-03-01", periods=rows, freq="min")
    wanted = np.repeat(rng.uniform(10, 20, rows // 50), 50)
    flow, heat = wanted * [[2], [1]] + rng.normal(0, 0.3, (2, rows))
    flow[-100:] += offset
    readings = pd.DataFrame({"time": times, "flow": flow, "heat": heat})
    commands = pd.DataFrame({"time": times - pd.Timedelta("20s"), "wanted": wanted})[::every]
    return pd.concat([readings, commands]).sort_values("time", ignore_index=True)


@pytest.fixture(scope="module", params=[1, 10])
def case(request):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*empty cell")
        model = jaxad.fit(log_of(0, 2000, request.param), request=Request(context=["wanted"]))
    return model, log_of(1, 500, request.param, offset=3)


def test_it_abstains_and_is_not_learnt_but_its_set_point_explains_the_next(case):
    model, log = case
    decisions = model.predict(log).decision
    assert (decisions == "abstain").tolist() == log.flow.isna().tolist()
    assert model.record.history.tolist() == [2000]
    is_alarm = decisions[log.flow.notna()] == "anomaly"
    assert is_alarm.iloc[:-100].mean() < 0.05 and is_alarm.iloc[-100:].mean() > 0.9


def test_it_abstains_in_decide_and_in_watch(case, watched):
    model, log = case
    is_blank = log.flow.isna().tolist()
    assert (model.decide(log) == -1).tolist() == is_blank
    assert (jax.jit(model.decide)(log[model.columns].to_numpy()) == -1).tolist() == is_blank
    for size in (200, 2**20):  # a row at a time, and in bulk
        lines = watched(model, log.to_csv(index=False).encode(), size)
        assert (lines.samples.decision == "abstain").tolist() == is_blank


def test_it_abstains_in_pieces(case, jaxad_command, tmp_path, monkeypatch):
    model, log = case
    jaxad.save(model, tmp_path / "model")
    log.to_csv(tmp_path / "log.csv", index=False)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 6000)
    decisions = jaxad_command("score", tmp_path / "model", tmp_path / "log.csv").table.decision
    assert (decisions == "abstain").tolist() == log.flow.isna().tolist()
