"""When `fit` and `calibrate` give a guarantee. The data is simulated unless it says otherwise."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning, NoPromiseWarning
from jaxad.core.inputs import RowInputs
from jaxad.core.subsets import held_back, latest
from jaxad.features import Video
from jaxad.model.fingerprint import Fingerprint
from jaxad.thresholds import xltt
from jaxad.thresholds.first import FirstThreshold, first_threshold


def fit(rows):
    return jaxad.fit(rows, method="mahalanobis", kind="table")


def days_of(rng, days, length, size):
    offsets = rng.normal(0, size, (days, 8)).repeat(length, axis=0)
    return rng.normal(size=offsets.shape) + offsets


@pytest.fixture(scope="module")
def model():
    return fit(np.random.default_rng(1).normal(size=(2000, 8)))


def test_independent_rows_have_their_guarantee(model):
    assert model.thresholds.guaranteed and "at most 1%" in model.thresholds.promise


def test_days_with_offsets_have_none_and_no_rate_is_claimed_for_later_data(rng):
    found = fit(days_of(rng, 5, 400, 0.5)).thresholds
    assert not found.guaranteed and "confidence" not in found.promise
    assert "no measure of later data" in found.promise


def test_a_real_pump_whose_next_rows_alarm_has_none(real_data):
    rows = pd.read_csv(real_data / "logs/skab/anomaly-free/train.csv.gz").drop(columns="time")
    assert "follow one another closely in time" in fit(rows).thresholds.promise


def test_held_back_scores_are_tested_as_well_and_the_latest_are_called_so(rng):
    inputs, scores = RowInputs(rng.normal(size=(2000, 3))), rng.normal(size=400).cumsum()
    found = first_threshold(scores, inputs, latest(2000, 0.2), FirstThreshold(), False, False)
    assert "the held-back scores follow" in found.promise and "are the latest" in found.promise


def test_frames_whose_days_differ_have_none(rng):
    frames, days = rng.normal(size=(600, 4, 4)), np.arange(600) // 60

    def threshold_of(frames):
        given = Video.of(frames, sequence=days), held_back(600, 0.2, 0, days), FirstThreshold()
        return first_threshold(rng.normal(size=120), *given, False, False)

    assert threshold_of(frames).guaranteed
    assert not threshold_of(frames + rng.normal(0, 0.3, (10, 1, 1))[days]).guaranteed


def test_calibrating_sees_a_drift_that_the_scores_hide(model, rng):
    rows = rng.normal(size=(2000, 8))
    assert model.calibrate(rows).thresholds.guaranteed
    rows[:, 0] += np.linspace(-0.4, 0.4, 2000)
    assert xltt(model.score_all(rows)).guaranteed
    for groups in (None, np.arange(2000) // 40):
        with pytest.warns(NoPromiseWarning, match="samples (drift|follow)"):
            found = model.calibrate(rows, groups=groups, alpha=0.1).thresholds
        assert not found.guaranteed and np.isfinite(found.upper)


def test_calibrating_on_many_days_keeps_its_promise_on_new_ones(model, rng):
    calibrated = model.calibrate(days_of(rng, 1200, 10, 1.0), alpha=0.1)
    assert "blocks of" in calibrated.thresholds.promise and calibrated.thresholds.guaranteed
    assert 0.01 < (calibrated.decide(days_of(rng, 5000, 10, 1.0)) == 1).mean() < 0.1


def log_of(rng, count, start="2024-03-04"):
    frame = pd.DataFrame(rng.normal(size=(count, 3)), columns=list("abc"))
    return frame.assign(time=pd.date_range(start, periods=count, freq="s"))


def test_a_log_is_tested_in_time_order_and_independent_rows_have_their_guarantee(rng):
    model = jaxad.fit(log_of(rng, 2000), method="mahalanobis")
    assert model.preprocessing.name == "log" and model.thresholds.guaranteed
    later = log_of(rng, 1000, "2024-03-05")
    assert "raise an alarm. That is for the next 1,000" in model.calibrate(later).thresholds.promise
    later["a"] += np.linspace(-1, 1, 1000)
    with pytest.warns(DataWarning) as caught:
        found = model.calibrate(later.sample(frac=1, random_state=0)).thresholds
    assert not found.guaranteed and "the samples" in str(caught.pop(NoPromiseWarning).message)


def test_a_detector_with_memory_is_calibrated_by_blocks_of_rows_that_it_has_not_seen(rng):
    model = jaxad.fit(history := log_of(rng, 1000))
    later = model.calibrate(log_of(rng, 8000, "2024-03-05"), alpha=0.1, independent=True)
    assert "blocks of" in later.thresholds.promise
    with pytest.warns(DataWarning) as caught:
        found = model.calibrate(history[300:], alpha=0.1).thresholds
    assert not found.guaranteed and "100% of the samples are training" in found.promise
    assert "training data" in str(caught[0].message)


def test_training_rows_give_no_guarantee(jaxad_command, tmp_path, rng):
    rows = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    jaxad_command("fit", path, "--out", tmp_path / "m", "--method", "mahalanobis")
    printed = json.loads(jaxad_command("calibrate", tmp_path / "m", path).out)
    assert not printed["guaranteed"] and "80% of the samples are training" in printed["promise"]


def test_chance_copies_of_coarse_readings_are_not_taken_for_training_rows(rng):
    training = RowInputs(1.0 * rng.integers(0, 12, (1200, 3)))
    fingerprint = Fingerprint.of(training)
    new = [RowInputs(1.0 * rng.integers(0, 12, (100, 3))) for _ in range(100)]
    assert not any(map(fingerprint.overlap, new)) and fingerprint.overlap(training[:100]) == 1


def test_the_training_rows_of_a_mostly_idle_machine_are_recognised(rng):
    def rows():
        return RowInputs(rng.normal(size=(500, 3)) * (np.arange(500) % 33 == 0)[:, None])

    fingerprint = Fingerprint.of(training := rows())
    assert fingerprint.overlap(training) == 1 and not fingerprint.overlap(rows())
