import numpy as np
import pytest

import jaxad


@pytest.fixture(scope="module")
def model(root):
    return jaxad.load(root / "tests/store/fixtures/v1/forecast")


@pytest.fixture
def frames(model, rng):
    return rng.normal(size=(12, *model.preprocessing.shape))


@pytest.mark.slow
def test_a_frame_with_nan_abstains_alone(model, frames):
    frames[3, 0, 0], times = np.nan, 60.0 * np.arange(12)
    scores = model.score(frames, times)
    assert np.flatnonzero(np.isnan(scores)).tolist() == [3]
    assert model.decide(frames, times)[3] == jaxad.thresholds.ABSTAIN
    state = model.start()
    for frame, time, score in zip(frames, times, scores, strict=True):
        state, reading = model.step(state, frame, time)
        np.testing.assert_allclose(reading.score, score, rtol=1e-3)


def test_bad_times_and_shapes_are_named(model, frames):
    with pytest.raises(jaxad.InputError, match="sample 1's time"):
        model.score(frames, np.arange(12)[::-1])
    with pytest.raises(jaxad.InputError, match="sample 2's time"):
        model.score(frames[:3], np.array(["2024-01-01", "2024-01-02", "NaT"], "M8[s]"))
    with pytest.raises(jaxad.InputError, match="each with a time"):
        model.score(frames, np.arange(3))
    with pytest.raises(jaxad.InputError, match=r"frames of shape \(4, 6\)"):
        model.score(frames[:, :3], np.arange(12))
    with pytest.raises(jaxad.InputError, match="needs their times"):
        model.step(model.start(), frames[0], None)
