import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data import simulate_log
from jaxad.data.datasets.logs import Run
from jaxad.experiments.logs import live, year


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
def test_no_part_is_judged_with_its_own_review_or_later_ones():
    def update(model, part, review):
        return model.update(part, events=review if len(review) else None, probes=0)

    log = simulate_log(0, 2400)
    log.loc[1600:, "pressure"] += 2
    model = jaxad.fit(log[:1200], method="mahalanobis", probes=0)
    healthy, faulty = (
        live.walk(model, Run("pump", log[1200:], marks), 4, update).alarms
        for marks in (np.zeros(1200, int), (np.arange(1200) >= 400).astype(int))
    )
    np.testing.assert_array_equal(healthy[:600], faulty[:600])
    assert healthy[600:].mean() < 0.05 and faulty[600:].mean() > 0.95


@pytest.mark.slow
def test_the_config_runs_and_its_rates_are_those_of_its_decisions(run_config):
    fields = {"parts": 3, "simulated__rows": 1000, "year__seeds": 1, "year__weeks": 16}
    outcome, workdir = run_config("live", **fields)
    assert outcome.status == 0 and "healthy samples alarmed" not in outcome.err
    measured, scores = (pd.read_csv(workdir / name) for name in ("metrics.csv", "scores.csv"))
    measured = measured.pivot_table("value", ["dataset", "method"], "metric")
    assert measured.loc["simulated", "faults"].to_dict() == dict.fromkeys(
        (live.FIXED, live.RAISED, live.UPDATE), 4
    )
    drifting = measured.loc[(year.NAME, "update")]
    healthy = scores.query(f"dataset == '{year.NAME}' and label == 0")
    assert drifting["false_alarms"] == pytest.approx(healthy["decision"].mean())
    assert drifting["false_alarms"] < drifting["fixed"] and drifting["is_found"] == 1
