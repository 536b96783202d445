import re

import numpy as np
import pandas as pd
import pytest
import soundfile
from PIL import Image

pytestmark = pytest.mark.slow


@pytest.fixture
def recordings(tmp_path, write_clips):
    return write_clips(tmp_path / "clips", [None] * 25 + ["leak"] * 10 + [None] * 25, name="{}.wav")


def test_recordings_are_scored_in_natural_order(jaxad_command, recordings):
    table = jaxad_command("refine", recordings).table
    assert table.id.tolist() == [f"{number}.wav" for number in range(60)]
    assert set(table.score.nlargest(8).index) <= set(range(25, 35))


def test_silence_is_finite_and_suspect(jaxad_command, recordings):
    soundfile.write(recordings / "7.wav", np.zeros(8000), 16000)
    scores = jaxad_command("refine", recordings).table.score
    assert np.isfinite(scores).all() and scores.idxmax() == 7


def test_a_truncated_recording_stops_the_job(jaxad_command, recordings):
    (recordings / "7.wav").write_bytes((recordings / "7.wav").read_bytes()[:9000])
    assert jaxad_command("refine", recordings).refused("7.wav", "truncated")


@pytest.mark.parametrize("flags", [[], ["--published"], ["--target", "b"]], ids=str)
def test_a_table_gets_keep_and_its_suspect_period(jaxad_command, tmp_path, rng, flags):
    load = rng.normal(size=(700, 1))
    frame = pd.DataFrame(
        load * [1, 20, 300, 4] + 0.1 * rng.normal(size=(700, 4)), columns=[*"abcd"]
    )
    frame.loc[300:399, "b"] += 30
    frame.to_csv(tmp_path / "t.csv", index=False)
    flags = [*flags, "--config.components=1"] if flags == ["--published"] else flags
    outcome = jaxad_command("refine", tmp_path / "t.csv", *flags)
    assert list(outcome.table) == ["id", "score", "keep"] and "contamination 1" in outcome.err
    assert f"kept {outcome.table.keep.sum()} of 700" in outcome.err
    (period,) = re.findall(r"(\d+) to (\d+)", outcome.err.split("Suspect periods")[1])
    np.testing.assert_allclose(list(map(int, period)), [300, 399], atol=10)
    assert not outcome.table.keep[300:400].any() and outcome.table.keep.sum() > 560


@pytest.mark.parametrize("suffix", ["png", "tiff", "npy"])
def test_frames_keep_their_depth(jaxad_command, tmp_path, rng, suffix, open_in_browser):
    frames = (30_000 + rng.normal(0, 5, size=(120, 20, 24))).astype(np.uint16)
    frames[50:70, 4:12, 4:12] += 40  # invisible in 8 bits
    (folder := tmp_path / "frames").mkdir()
    for number, frame in enumerate(frames):
        path = folder / f"{number}.{suffix}"
        np.save(path, frame) if suffix == "npy" else Image.fromarray(frame).save(path)
    table = jaxad_command("refine", folder, "--report", tmp_path / "r.html").table
    assert not table.keep[50:70].any() and table.keep.sum() > 95
    if suffix == "png":
        assert "Suspect periods\nfrom\tto" in open_in_browser(tmp_path / "r.html")["text"]
        Image.fromarray(frames[0, :10]).save(folder / "7.png")
        as_video = "--config.frames.stills=false"
        assert jaxad_command("refine", folder, as_video).refused("7.png", "24x10")
        assert "are stretched: 7.png" in jaxad_command("refine", folder).err


def test_fit_can_refine_first(jaxad_command, recordings, tmp_path):
    fitted = jaxad_command(
        "fit", recordings, "--out", tmp_path / "m", "--method=mahalanobis", "--refine"
    )
    assert re.search("Refining removed 1[0-5] samples", fitted.err) and "No guarantee" in fitted.err
    is_alarm = jaxad_command("score", tmp_path / "m", recordings).table.decision == "anomaly"
    assert is_alarm[25:35].mean() >= 0.8 and is_alarm.drop(range(25, 35)).mean() <= 0.1
