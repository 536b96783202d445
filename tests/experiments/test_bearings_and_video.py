import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, f1_score, roc_auc_score


@pytest.mark.slow
def test_the_bearing_figures_follow_from_the_scores(run_config):
    small = {"simulated__runs": 2, "simulated__snapshots": 120, "shares": 1, "radii": "3:5"}
    outcome, workdir = run_config(
        "cgae_bearings", training__epochs=5, baselines="ae_dsvdd", **small
    )
    assert "simulated" in outcome.out and "Mean square" in outcome.out
    metrics = pd.read_csv(workdir / "metrics.csv").set_index(["dataset", "method", "metric"]).value
    scores = pd.read_csv(workdir / "scores.csv").dropna(subset="label")
    assert scores.dataset.nunique() == 2 and scores.method.nunique() == 6
    for (run, method), own in scores.groupby(["dataset", "method"]):
        alarms = own.score > metrics[run, method, "threshold"]
        assert metrics[run, method, "f1"] == pytest.approx(f1_score(own.label, alarms))
        assert metrics[run, method, "balanced_accuracy"] == pytest.approx(
            balanced_accuracy_score(own.label, alarms)
        )
    optimal = metrics[:, "ae_dsvdd optimal 100%", "f1"]
    assert (optimal >= metrics[:, "ae_dsvdd three_sigma 100%", "f1"]).all()


@pytest.mark.slow
def test_the_thermal_comparison_with_scores_from_outside(run_config, jaxad_command, root, tmp_path):
    small = {
        "simulated__days__train": 4,
        "simulated__days__test": 3,
        "simulated__days__validation": 2,
    }
    small |= {"baselines__training__epochs": 1, "baselines__training__steps_per_epoch": 5}
    methods = "simple,autoencoder,deep_svdd,spatio_temporal"
    outcome, workdir = run_config(
        "forecastad_csp", methods=methods, training_setups="middle", **small
    )
    assert "cannot be compared" in outcome.out and "time of day" in outcome.out
    metrics = pd.read_csv(workdir / "metrics.csv").set_index(["method", "metric"]).value
    scores = pd.read_csv(workdir / "scores.csv")
    assert scores.method.nunique() == 5 + 3  # the simple ones, and the networks
    for method, own in scores.groupby("method"):
        assert metrics[method, "auroc/all"] == pytest.approx(roc_auc_score(own.label, own.score))

    own.assign(score=own.label)[["id", "score"]][::-1].to_csv(tmp_path / "theirs.csv", index=False)
    flags = [f"--scores={tmp_path / 'theirs.csv'}"]
    _, workdir = run_config(
        "forecastad_csp", "again", *flags, methods="simple", training_setups="all", **small
    )
    joined = pd.read_csv(workdir / "metrics.csv").set_index(["method", "metric"]).value
    assert joined["theirs (outside)", "auroc"] == 1


@pytest.mark.slow
def test_the_previous_frame_baseline_has_its_known_auroc_on_ped2(run_config, real_data):
    _, workdir = run_config("forecastad_csp", methods="simple", data__path=real_data / "ped2")
    metrics = pd.read_csv(workdir / "metrics.csv").set_index(["method", "metric"]).value
    assert metrics["previous frame", "auroc/all"] == pytest.approx(0.78, abs=0.01)
