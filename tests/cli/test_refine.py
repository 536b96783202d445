import numpy as np
import pytest
import soundfile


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
