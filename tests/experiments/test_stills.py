import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from jaxad.data.simulated.stills import simulate_stills


@pytest.mark.slow
def test_the_config_tests_on_the_later_half_of_the_faults_by_kind(run_config, tmp_path):
    kinds = np.resize(["hot room", "overheated"], 40)
    healthy, faults = np.split(simulate_stills(0, [""] * 150 + list(kinds), (15, 20)), [150])
    np.savez(tmp_path / "set.npz", normal=healthy, anomaly=faults, kind=kinds)
    outcome, workdir = run_config(
        "stills",
        data__path=tmp_path / "set.npz",
        methods="maximum less median,stills",
        design_kinds="overheated",
        known_faults="()",
    )
    assert outcome.status == 0, outcome.err
    measured = pd.read_csv(workdir / "metrics.csv").set_index(["dataset", "method", "metric"]).value

    tested = np.concatenate([healthy[100:], faults[20::2]])
    expected = roc_auc_score(np.arange(60) >= 50, tested.max((1, 2)) - np.median(tested, (1, 2)))
    rule = measured["healthy history", "maximum less median", "AUROC: kinds left out"]
    assert rule == pytest.approx(100 * expected)
    assert measured["healthy history", "stills", "AUROC: all"] > 99
    assert measured["history with hidden faults", "stills, refined", "removed: faults"] == 100
