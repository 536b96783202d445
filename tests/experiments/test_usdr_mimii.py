import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

from jaxad.experiments.usdr.units import with_fault_periods

SMALL = {"simulated__clips": 120, "usdr__window": 20, "ae__hidden": "16,4,16", "ae__epochs": 1}


@pytest.mark.slow
def test_the_main_job_writes_consistent_files_and_a_page_that_opens(run_config, open_in_browser):
    outcome, workdir = run_config("usdr_mimii", **SMALL)
    assert outcome.status == 0 and "simulated" in outcome.out and "USDR" in outcome.out
    assert json.loads((workdir / "config.json").read_text())["usdr"]["window"] == 20
    metrics, scores = (pd.read_csv(workdir / name) for name in ("metrics.csv", "scores.csv"))
    assert list(metrics) == ["dataset", "method", "seed", "metric", "value"]
    assert len(metrics) == 2 * 10 * 2  # cases, methods, with and without the moving mean
    for row in metrics.itertuples():
        own = scores[(scores.dataset == row.dataset) & (scores.method == row.method)]
        column = "smoothed" if row.metric.endswith("smoothed") else "score"
        assert row.value == pytest.approx(average_precision_score(own.label, own[column]))

    seen = open_in_browser(workdir / "report.html")
    assert "simulated" in seen["text"] and "I, paper\tPCA\t-\t0.75\t0.93\t0.85" in seen["text"]
    assert len(seen["imageWidths"]) == 3 and min(seen["imageWidths"]) > 0
    assert (seen["links"], seen["scripts"], seen["overflows"]) == ([], 0, False)


@pytest.mark.slow
def test_the_seed_decides_the_numbers_in_any_process(run_config, root, tmp_path):
    fields = {**SMALL, "cases": "I"}
    flags = [f"--config.{name.replace('__', '.')}={value}" for name, value in fields.items()]
    command = [sys.executable, "experiments/run.py", "--config=configs/usdr_mimii.py", *flags]
    subprocess.run([*command, f"--workdir={tmp_path}/first"], cwd=root, check=True)
    same, other = (run_config("usdr_mimii", f"seed{s}", seed=s, **fields)[1] for s in (0, 1))
    assert (tmp_path / "first/scores.csv").read_bytes() == (same / "scores.csv").read_bytes()
    assert (pd.read_csv(same / "scores.csv").score != pd.read_csv(other / "scores.csv").score).any()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"usdr__windw": 5}, "Did you mean usdr.window"),
        ({"models": "svd"}, "one of pca, ae"),
        ({"data__path": "nowhere"}, "nowhere: no such file"),
        ({"data__download": "3_dB_fan"}, "must be one of"),
    ],
)
def test_bad_settings_are_refused_before_any_output(run_config, fields, cause):
    outcome, workdir = run_config("usdr_mimii", **fields)
    assert outcome.refused(cause) and not workdir.exists()


@pytest.mark.slow
def test_unlabelled_recordings_are_ranked(run_config, tmp_path, write_clips):
    folder = write_clips(tmp_path / "press", [None] * 20 + ["leak"] * 10 + [None] * 20)
    outcome, workdir = run_config("usdr_mimii", data__path=folder, models="pca")
    assert "without precision" in outcome.err and "shrunk" in outcome.err
    scores = pd.read_csv(workdir / "scores.csv").query("method == 'pca_usdr'")
    assert set(scores.score.reset_index(drop=True).nlargest(5).index) <= set(range(20, 30))
    assert scores.id.iloc[scores.score.argmax()] in outcome.out


@pytest.mark.parametrize("periods", [1, 3])
def test_fault_periods_lie_between_normal_stretches(rng, periods):
    labels = np.repeat([1, 0], [30, 100])
    order = with_fault_periods(labels, periods, rng)
    assert sorted(order) == list(range(130))
    assert labels[order][[0, -1]].tolist() == [0, 0]
    assert (np.diff(labels[order]) == 1).sum() == periods


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["mimii/-6_dB_valve/valve/id_00", "mimii-8ch"])
def test_real_recordings_run(run_config, real_data, folder):
    outcome, workdir = run_config("usdr_mimii", data__path=real_data / folder, cases="I", **SMALL)
    assert outcome.status == 0 and "simulated" not in outcome.out
    scores = pd.read_csv(workdir / "scores.csv")
    assert np.isfinite(scores.score).all()
    assert list(scores.label) == list(scores.id.str.contains("abnormal"))
    recordings = len(list((real_data / folder).rglob("*.wav")))
    assert set(scores.groupby("method").size()) == {recordings}


@pytest.mark.slow
@pytest.mark.parametrize(("level", "least"), [("6dB", 0.99), ("0dB", 0.97), ("-6dB", 0.75)])
def test_usdr_reaches_its_precision_on_whole_fans(run_config, real_data, level, least):
    path = real_data / "mimii-fan-features" / level
    _, workdir = run_config(
        "usdr_mimii_paper", data__path=path, models="pca", cases="I", baselines=""
    )
    metrics = pd.read_csv(workdir / "metrics.csv").query("metric == 'average_precision_smoothed'")
    means = metrics.groupby("method").value.mean()
    assert means["pca_usdr"] >= max(least, means["pca_blind_ensemble"], means["pca_blind_all"])
