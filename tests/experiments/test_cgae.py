"""The CG-AE experiments use nothing that they could not have known."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.simulated.bearings import simulate_bearing
from jaxad.detectors.evidence.signals import Signals
from jaxad.detectors.evidence.weighing import fit_weighing
from jaxad.experiments.cgae.methods import Network, gather_evidence, over_threshold
from jaxad.features.vibration import standardized_on_past


@pytest.mark.parametrize(("share", "most", "count"), [(1, None, 80), (0.5, None, 40), (1, 30, 30)])
def test_a_frame_is_standardised_on_its_past_alone(rng, share, most, count):
    frames = rng.normal(-40, 3, size=(200, 8, 4)).astype(np.float32)
    found = standardized_on_past(frames, share, most)
    past = frames[:count].reshape(-1, 4)
    np.testing.assert_allclose(found[79], (frames[79] - past.mean(0)) / past.std(0), atol=1e-4)
    for length in (1, 10, 80):
        early = standardized_on_past(frames[:length], share, most)
        np.testing.assert_array_equal(early, found[:length])


@pytest.mark.slow
def test_the_experiments_pieces_score_as_fit_does(rng):
    rows, labels = rng.normal(size=(400, 3)).astype(np.float32), np.arange(400) < 6
    rows[labels] += 5
    network = Network.of(epochs=2, unlabelled="knn")
    evidence = gather_evidence(Signals(network.detector, None), 4, rows, labels, rows)
    weighing = fit_weighing(evidence.held_out, 0.5)
    scores = network.threshold(labels) * over_threshold(weighing, evidence.tested)
    kept = network.keep(evidence, weighing, labels)
    np.testing.assert_allclose(kept.score_all(rows), scores, rtol=1e-3, atol=1e-3)
    model = jaxad.fit(rows, labels, method="cgae", epochs=2, unlabelled="knn", seed=4)
    np.testing.assert_allclose(jax.device_get(model.score(rows)), scores, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_the_tested_run_changes_no_choice(run_config, tmp_path):
    def run(name, gain):
        for number in range(5):
            signal = simulate_bearing(
                0, number, snapshots=100, seconds=0.1, sample_rate=25600
            ).signal
            signal[30:] *= gain if number == 0 else 1
            folder = tmp_path / name / ("failed" if number < 4 else "sound")
            folder.mkdir(parents=True, exist_ok=True)
            np.savez(folder / f"run{number}.npz", signal=signal[: 100 if number < 4 else 50])
        source = {"data__path": folder.with_name("failed"), "data__healthy": folder}
        small = {"radii": "", "baselines": "", "cgae__epochs": 1, "data__sample_rate": 25600}
        small |= {"shares": "0,0.05,1", "standardize_on": "past:1,start:20"}
        outcome, workdir = run_config("cgae_bearings", f"{name}-run", **source, **small)
        assert outcome.status == 0, outcome.err
        metrics = pd.read_csv(workdir / "metrics.csv")
        assert metrics.dataset.nunique() == 4
        return metrics[metrics.dataset.str.startswith("run0")].set_index(["method", "metric"]).value

    before, after = run("plain", 1), run("louder", 5)
    assert {method.split()[-1] for method, _ in before.index} == {"0%", "33%", "100%"}
    assert before["trivial none 0%", "f1"] == pytest.approx(2 * 24 / (2 * 24 + 50))
    assert before["cgae built_in 100%", "f1"] != after["cgae built_in 100%", "f1"]
    settings = before.filter(regex="chose_|weight_|threshold")
    pd.testing.assert_series_equal(settings, after[settings.index])
    normals = 3 * 50 + 50  # of the three other runs that failed, and the one that did not
    assert before["cgae built_in 33%", "threshold"] == pytest.approx(3 + 2 * 24 / (24 + normals))


def test_a_way_to_standardise_that_is_unknown_is_refused(run_config):
    outcome, _ = run_config("cgae_bearings", standardize_on="past:2")
    assert outcome.refused("past:SHARE or start:FRAMES")
