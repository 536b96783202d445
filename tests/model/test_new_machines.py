"""Simulated machines that a model has not seen, or hardly, start from their fleet's normal."""

import dataclasses
import json

import numpy as np
import pytest

import jaxad
from jaxad.core.errors import DataWarning, InputError
from jaxad.detectors.logs.folds import CUTS, split_by_machine
from jaxad.detectors.logs.pooling import add_pool
from jaxad.kinds import Request, samples_of
from tests.fleet import simulate_panels

REQUEST = Request(unit="panel", context=["sun"], ignore=["total"])
NEW = ["P6", "P7"]
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


@pytest.mark.parametrize("machines", [2, 3, 4, 9])
def test_no_fold_scores_a_machine_that_it_trains_on(machines):
    splits = split_by_machine(np.split(np.arange(10 * machines), machines))
    assert len(splits) == len(CUTS)
    assert not any(set(split.trained // 10) & set(split.scored // 10) for split in splits)
    scored = np.concatenate([split.scored for split in splits])
    assert sorted(scored) == list(range(10 * machines))


def test_the_pool_is_bounded_and_no_machine_runs_into_the_next():
    samples = samples_of(simulate_panels(200, 100), request=REQUEST)
    series = dataclasses.replace(samples.preprocessing, has_pool=True).inputs(samples)
    pooled, blocks = add_pool(series, series.of_each_unit()[:-1])
    assert (len(blocks), len(pooled) - len(series)) == (64, 4096)
    assert [rows.tolist() for rows in pooled.sequences()[100:]] == [x.tolist() for x in blocks]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Of P0 to P4, and of P5 with five rows."""
    history = simulate_panels(machines=6)
    history = history[(history.panel != "P5") | (history.index < 30)]
    path = tmp_path_factory.mktemp("panels") / "model"
    with pytest.warns(DataWarning, match="P5: too short a history"):
        jaxad.save(jaxad.fit(history, request=REQUEST, probes=0), path)
    return jaxad.load(path)


@pytest.fixture(scope="module")
def later():
    rows = simulate_panels(400, 8, seed=1, start="2025-05-06").assign(label=0)
    is_faulty = (rows.panel == "P6") & (rows.index // 8).isin(range(200, 260))
    rows.loc[is_faulty, ["power", "label"]] = 2.0, 1
    return rows


@pytest.mark.slow
def test_healthy_newcomers_are_quiet_and_a_faulty_one_has_its_event(model, later):
    with pytest.warns(DataWarning, match="no unit P6, P7.*fleet's normal"):
        table = model.predict(later)
    assert "abstain" not in set(table["decision"])
    is_alarm = table["decision"] == "anomaly"
    assert is_alarm[later.panel.isin(["P5", "P7"])].mean() < 0.02
    assert is_alarm[later.label == 1].mean() > 0.9
    events = model.events(later).query("unit in ['P5', 'P6', 'P7']")
    assert (events.unit.tolist(), events.causes.iloc[0][:5]) == (["P6"], "power")
    assert model.evaluate(later[later.panel.isin(NEW)], "label")["f1"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("has_times", [True, False])
def test_each_has_a_memory_of_its_own(model, later, has_times):
    rows = later if has_times else later.drop(columns="time")
    scores = model.predict(rows)["score"]
    for name in NEW:
        own = rows[rows.panel == name]
        np.testing.assert_allclose(model.score(own, unit=name), scores[own.index], rtol=2e-3)
    # Too short a history counts as none.
    own = rows[rows.panel == "P5"]
    np.testing.assert_allclose(model.score(own, unit="P9"), scores[own.index], rtol=2e-3)


@pytest.mark.slow
def test_watch_follows_them_over_a_restart(model, later, tmp_path):
    rows = later[later.panel.isin(NEW)].reset_index(drop=True)
    lines = []
    for stop in (451, len(rows)):
        rows[:stop].to_csv(tmp_path / "log.csv", index=False)
        options = {"state": tmp_path / "state", "samples": True, "once": True}
        lines += jaxad.watch(model, tmp_path / "log.csv", **options)
    scores = [line["score"] for line in lines if "id" in line]
    np.testing.assert_allclose(scores, model.predict(rows)["score"], rtol=2e-3)
    still_open = json.loads((tmp_path / "state" / "watch.json").read_text())
    lines += still_open["state"]["monitor"]["ends"]
    ends = [(line["unit"], line["samples"]) for line in lines if line.get("event") == "end"]
    assert ends == list(model.events(rows)[["unit", "samples"]].itertuples(index=False))


@pytest.mark.slow
def test_an_update_learns_from_the_known_machines_alone(model, later):
    with pytest.warns(DataWarning, match="nothing is learnt from the new machine.s. P6, P7"):
        updated = model.update(later)
    assert updated.record.learnt.tolist() == [400] * 6 + [0]
    rows = later[later.panel.isin(NEW)]
    np.testing.assert_allclose(updated.predict(rows)["score"], model.predict(rows)["score"], 1e-5)
    with pytest.raises(InputError, match="only new machines"):
        model.update(rows)
