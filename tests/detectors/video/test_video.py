"""ForecastAD and DensityAD, on small simulated days."""

from types import SimpleNamespace

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from PIL import Image
from scipy import ndimage

import jaxad
from jaxad import metrics
from jaxad.data.simulated_receiver import simulate_days
from jaxad.detectors.video.fitting import split_video, validation_metrics
from jaxad.features import Video
from jaxad.features.resizing import resize, smooth
from jaxad.nets.context import Lstm, Past, slide
from jaxad.nets.conv import GrowingConv
from jaxad.training import LaneFeed, Schedule

SHAPE = (9, 22)
QUICK = {
    "forecast": {"pretraining_epochs": 2, "epochs": 6},
    "density": {
        "pretraining_epochs": 2,
        "forecasting_epochs": 6,
        "epochs": 2,
        "levels": 2,
        "steps": 1,
        "width": 8,
    },
}


def days(seed, faulty):
    frames, times, _, faults, masks = map(
        np.concatenate, zip(*simulate_days(seed, faulty, shape=SHAPE), strict=True)
    )
    return Video.of(frames, times, times.astype("M8[D]")), faults, masks


@pytest.fixture(scope="module", params=[pytest.param(m, marks=pytest.mark.slow) for m in QUICK])
def model(request):
    return jaxad.fit(days(0, [False] * 12)[0], method=request.param, **QUICK[request.param])


@pytest.fixture(scope="module")
def day():
    return next(simulate_days(2, [False], shape=SHAPE))


def test_faults_are_found_and_located(model):
    video, faults, masks = days(1, [True] * 5)
    scores = model.score_all(video)
    assert metrics.auroc(scores, faults != "") > 0.95
    is_trend = faults == "wrong-way trend"
    assert (
        metrics.auroc(scores[is_trend | (faults == "")], is_trend[is_trend | (faults == "")]) > 0.9
    )
    maps = np.concatenate([reading.map for _, reading in model.readings(video)])
    assert (
        metrics.auroc(maps[faults == "hot spot"].ravel(), masks[faults == "hot spot"].ravel())
        > 0.95
    )


def test_one_frame_at_a_time_gives_the_batch_scores_from_a_state_of_constant_size(model, day):
    frames, epochs = day.frames.copy(), day.times.astype("M8[s]").astype(float)
    frames[40] = 300
    state, live = model.start(), []
    for frame, time in zip(frames, epochs, strict=True):
        state, reading = model.step(state, frame, time)
        live.append(reading.score)
    assert jax.tree.map(jnp.shape, state) == jax.tree.map(jnp.shape, model.start())
    assert model.scorer.step._cache_size() == 1
    np.testing.assert_allclose(live, model.score_all(Video.of(frames, day.times)), 2e-3, 2e-3)


def test_a_score_depends_on_neither_the_future_nor_other_days(model, day):
    video, _, _ = days(1, [True] * 2)
    second = np.flatnonzero(video.sequence == 1)
    np.testing.assert_allclose(
        model.score_all(video[second[:30]]), model.score_all(video)[second[:30]], 2e-3, 2e-3
    )


def test_a_forecast_cannot_see_its_own_frame_and_a_bad_frame_spares_the_next(model, day):
    clean = model.read(day.frames, day.times)
    for bad in (0, 45):
        frames = day.frames.copy()
        frames[bad] = 900
        found = model.read(frames, day.times)
        np.testing.assert_allclose(found.expected[bad], clean.expected[bad], 1e-5)
        alarms = np.flatnonzero(model.thresholds.decide(np.asarray(found.score))[bad : bad + 10])
        assert alarms.tolist() == [0]


def test_a_saved_model_scores_alike_and_is_differentiable(model, day, tmp_path):
    jaxad.save(model, tmp_path)
    loaded, seconds = jaxad.load(tmp_path), jnp.arange(4) * 180
    total, gradient = jax.jit(jax.value_and_grad(lambda x: loaded.score(x, seconds).sum()))(
        day.frames[:4]
    )
    assert total == pytest.approx(
        model.score_all(Video.of(day.frames[:4], seconds)).sum(), rel=2e-3
    )
    assert np.isfinite(gradient).all() and np.abs(gradient).max() > 0


def test_drawn_days_resemble_the_real_ones(model, day, key):
    if model.method != "density":
        assert model.stream.roll_out is None
        return
    drawn = model.stream.roll_out(
        model.state.trained, key, Video.of(day.frames, day.times).elapsed, None, 0.7
    )
    assert np.corrcoef(drawn[30:50].mean(0).ravel(), day.frames[30:50].mean(0).ravel())[0, 1] > 0.95
    assert np.isfinite(drawn).all() and np.diff(drawn, axis=0).any(axis=(1, 2)).all()


def test_windows_hold_the_earlier_frames_of_their_own_sequence_across_stretches():
    codes, elapsed = jnp.arange(1.0, 8)[:, None], jnp.array([0, 2, 5, 6, 0, 4, 5.0])
    past, _ = slide(Past.empty(2, 1), codes[:3], elapsed[:3], elapsed[:3] == 0)
    _, windows = slide(past, codes[3:], elapsed[3:], elapsed[3:] == 0)
    assert windows.codes[..., 0].tolist() == [[2, 3], [3, 4], [4, 5], [5, 6]]
    assert windows.depth.tolist() == [3, 0, 1, 2] and windows.now[:, 0].tolist() == [1, 0, 4, 1]


def test_lanes_go_on_in_order_so_an_epoch_encodes_as_many_frames_as_there_are(key):
    feed = LaneFeed(key, np.arange(96), Schedule(2, 8), stretch=4)
    lanes = np.concatenate([feed.batches(0), feed.batches(1)]).swapaxes(0, 1).reshape(2, -1)
    assert feed.batches(0).size == 96 and (np.diff(lanes) % 96 == 1).all()


def test_the_lstm_equals_flaxs_cell_in_a_loop(key, rng):
    inputs, lstm = rng.normal(size=(5, 3)).astype(np.float32), Lstm(4)
    weights = lstm.init(key, inputs, np.ones(5, bool))["params"]
    kernels, recurrent = (
        np.split(w, 4, -1) for w in (weights["Dense_0"]["kernel"], weights["recurrent"])
    )
    params = {}
    for gate, kernel, own in zip("ifog", kernels, recurrent, strict=True):
        params |= {
            f"i{gate}": {"kernel": kernel},
            f"h{gate}": {"kernel": own, "bias": np.full(4, 1.0 * (gate == "f"))},
        }
    carry = jnp.zeros(4), jnp.zeros(4)
    for step in inputs[2:]:
        carry, output = nn.LSTMCell(4).apply({"params": params}, carry, step)
    np.testing.assert_allclose(
        lstm.apply({"params": weights}, inputs, np.arange(5) >= 2)[-1], output, atol=1e-5
    )


def test_the_lstms_gradient_equals_finite_differences(rng):
    def outputs(inputs, recurrent, kernel):
        params = {"recurrent": recurrent, "Dense_0": {"kernel": kernel, "bias": np.zeros(8)}}
        return Lstm(2).apply({"params": params}, inputs, np.arange(4) >= 1)

    given = [rng.normal(size=shape).astype(np.float32) for shape in [(4, 3), (2, 8), (3, 8)]]
    check_grads(jax.jit(outputs), given, order=1, modes=["rev"], eps=1e-2)


@pytest.mark.parametrize(("kernel", "factor"), [(5, (4, 4)), (5, (2, 2)), (3, (2, 4)), (3, (1, 1))])
def test_the_folded_convolution_equals_growing_first(key, rng, kernel, factor):
    x, layer = rng.normal(size=(1, 3, 4, 2)).astype(np.float32), GrowingConv(3, kernel, factor)
    variables = layer.init(key, x)
    plain = nn.Conv(3, (kernel, kernel)).apply(
        variables, x.repeat(factor[0], 1).repeat(factor[1], 2)
    )
    np.testing.assert_allclose(layer.apply(variables, x), plain, atol=1e-5)


def test_resizing_and_smoothing_equal_pillows_and_scipys(rng):
    picture = rng.normal(size=(24, 36)).astype(np.float32)
    for shape, method in [((8, 9), Image.Resampling.BOX), ((50, 80), Image.Resampling.BILINEAR)]:
        np.testing.assert_allclose(
            resize(picture, shape), Image.fromarray(picture).resize(shape[::-1], method), atol=1e-5
        )
    inside = np.s_[6:-6, 6:-6]
    np.testing.assert_allclose(
        smooth(picture, 1.5)[inside], ndimage.gaussian_filter(picture, 1.5)[inside], atol=1e-5
    )


def test_pixel_counts_give_the_auroc(rng):
    maps, counts = rng.gamma(2, size=(6, 20, 20)), metrics.PixelCounts()
    masks = maps + rng.normal(size=maps.shape) > 3
    for part in (slice(2), slice(2, 6)):
        counts.add(maps[part], masks[part])
    assert counts.auroc() == pytest.approx(metrics.auroc(maps.ravel(), masks.ravel()), abs=1e-4)


def test_labelled_faults_are_never_trained_on_and_judge_the_epochs(key):
    video, faults, _ = days(1, [True] * 6)
    parts = split_video(key, video, faults != "", 0.2)
    assert not (faults[parts.normal.positions] != "").any()
    assert not set(parts.training.sequence) & set(video.sequence[parts.labelled.positions])
    truthful = SimpleNamespace(
        uncalibrated=id, signals_of=lambda _, own: 1.0 * (faults[own.positions] != "")[:, None]
    )
    assert validation_metrics(truthful, parts, None) == (-1, 0)
