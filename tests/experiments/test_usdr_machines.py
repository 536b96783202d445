import numpy as np
import pandas as pd
import pytest

from jaxad.experiments.usdr.added_faults import add_faults
from jaxad.kinds import Request, samples_of
from tests.plant import SENSORS, pump


def test_a_step_moves_one_sensor_of_each_machine_for_a_tenth_of_its_rows(rng):
    fleet = pd.concat([pump(seed, 200).assign(pump=f"p{seed}") for seed in (0, 1)])
    spoiled, is_fault = add_faults(
        fleet, samples_of(fleet, request=Request(unit="pump")), "step", rng
    )
    for rows in slice(200), slice(200, None):
        moves = ((spoiled[SENSORS] - fleet[SENSORS])[rows] / fleet[SENSORS][rows].std()).to_numpy()
        assert is_fault[rows].sum() == 20 == np.count_nonzero(moves)
        np.testing.assert_allclose(abs(moves).sum(1), 3 * is_fault[rows])


@pytest.mark.slow
def test_refining_removes_the_added_fault_and_the_rule_does_not(run_config):
    outcome, workdir = run_config("usdr_machines", faults="none,noise", simulated__rows=2000)
    assert outcome.status == 0 and "won back" in outcome.out, outcome.err
    found = pd.read_csv(workdir / "metrics.csv").set_index(["dataset", "method", "metric"]).value
    removed = found.xs(("simulated/noise", "faults_removed"), level=("dataset", "metric"))
    assert removed["refined"] > 0.95 > 0.5 > removed["three sigma"] > removed["unrefined"] == 0
    assert found["simulated/none", "refined", "others_kept"] > 0.95
