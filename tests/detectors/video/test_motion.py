"""Optical flow, and the signal that is made of it."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import jaxad
from jaxad import metrics
from jaxad.data.simulated.intruders import BEHAVIOURS, moving_thing, with_intruder
from jaxad.data.simulated_receiver import simulate_days
from jaxad.detectors.video import learning, motion, signals
from jaxad.features import Video
from jaxad.features.optical_flow import optical_flow

LENGTH, SIDE, USUAL = 40, 32, 0.3


def clip(rng, speed=USUAL, length=LENGTH):
    """Two spots that go round and round, one of them at the usual speed."""
    x, y = rng.uniform(0, SIDE, (2, 2, 1, 1, 1))
    travelled = np.array([USUAL, speed])[:, None, None, None] * np.arange(length)[:, None, None]
    across = (x + travelled - np.arange(SIDE)) % SIDE - SIDE / 2
    spots = np.exp(-(across**2 + (y / 4 + 16 - np.arange(SIDE)[:, None]) ** 2) / 2).sum(0)
    return spots + rng.normal(0, 0.002, spots.shape)


def video_of(clips):
    return Video.of(np.concatenate(clips), None, np.repeat(range(len(clips)), len(clips[0])))


def persistence(video):
    scaler, _, time_unit, _ = learning.untrained(video, False, None)
    return motion.persistence(scaler, time_unit, video)


@pytest.mark.parametrize("shift", [(0, 0), (0.3, -0.2), (-1, 0.5), (2.5, 3)])
def test_the_flow_of_a_shifted_texture_is_the_shift(rng, shift):
    texture = ndimage.gaussian_filter(rng.normal(size=(64, 64)), 2, mode="wrap")
    texture *= 3 / texture.std()
    flow = jax.jit(optical_flow)(texture, ndimage.shift(texture, shift, mode="grid-wrap"))
    inside = np.asarray(flow)[:, 12:-12, 12:-12].reshape(2, -1)
    assert np.quantile(np.linalg.norm(inside.T - shift, axis=1), 0.9) < 0.1 + 0.1 * np.hypot(*shift)


@pytest.mark.slow
def test_speeds_are_judged_by_place_and_direction_and_not_by_contrast_or_number(rng):
    def lanes(top, bottom, contrast=1.0, spots=2):
        """Rows of spots in two lanes, at these speeds."""
        rows, columns = np.arange(2 * SIDE)[:, None], np.arange(2 * SIDE)
        time, frames = np.arange(64)[:, None, None], 0
        for row, speed in ((16, top), (48, bottom)):
            gap = 2 * SIDE / spots
            across = (columns - speed * time + rng.uniform(0, gap)) % gap - gap / 2
            frames = frames + np.exp(-(across**2 + (rows - row) ** 2) / 8)
        return contrast * frames

    video = video_of([lanes(0.2, -0.5) for _ in range(4)])
    scaler, _, time_unit, _ = learning.untrained(video, False, None)
    usual = motion.usual_speeds(scaler, time_unit, video)

    @jax.jit
    def peaks(frames):
        found = motion.fields(frames[:-1], frames[1:], np.ones(63))
        recent = motion.averaged(0 * found[0], found, np.arange(1, 64))
        return motion.relative_speeds(usual, recent).max((1, 2))

    def relative(*speeds, **looks):
        return np.median(peaks(scaler.apply(lanes(*speeds, **looks))))

    ordinary = relative(0.2, -0.5)
    assert ordinary == pytest.approx(1, abs=0.3)
    assert relative(0.2, -0.5, contrast=3, spots=4) == pytest.approx(ordinary, rel=0.15)
    assert relative(0.5, -0.5) == pytest.approx(2.5 * ordinary, rel=0.2)
    assert relative(0.2, 0.5) == pytest.approx(2 * ordinary, rel=0.2)


def test_a_dropped_frame_does_not_double_the_speed(rng):
    frames = 5 * clip(rng)[:3].astype(np.float32)
    whole, dropped = np.asarray(motion.fields(frames[[1, 0]], frames[[2, 2]], np.array([1.0, 2])))
    assert dropped[1].sum() == pytest.approx(whole[1].sum(), rel=0.1)


def test_only_what_travels_gives_motion_weight(rng):
    clips = [clip(rng) for _ in range(3)]
    assert persistence(video_of(clips)) > 0.9
    assert persistence(video_of([rng.permutation(frames) for frames in clips])) < 0.05
    assert persistence(video_of(rng.normal(size=(3, LENGTH, SIDE, SIDE)))) == 0
    frames, times, *_ = map(np.concatenate, zip(*simulate_days(0, [False] * 3), strict=True))
    assert persistence(Video.of(frames, times, times.astype("M8[D]"))) < 0.05


def test_the_weights_have_no_step():
    weights = np.array([1 / signals.discounts(p, 2) for p in np.linspace(0, 1, 101)])
    assert np.abs(np.diff(weights, axis=0)).max() < 0.08
    np.testing.assert_allclose(weights[[0, 50, 80]], [[1, 0], [1, 1], [1 / 16, 1]], atol=1e-6)


def test_an_intruder_goes_at_its_pace(rng):
    lone = np.stack([np.roll(np.pad(np.ones((6, 4)), ((9, 9), (2, 74))), t, 1) for t in range(60)])
    thing = moving_thing(rng, [lone])
    frames, shows = with_intruder(rng, 0 * lone, thing, BEHAVIOURS["running"])
    columns = [ndimage.center_of_mass(frame)[1] for frame in frames[shows][2:-2]]
    assert np.diff(columns) == pytest.approx(2.5, abs=0.05) and not frames[[0, -1]].any()
    with pytest.raises(jaxad.InputError, match="moves on its own"):
        moving_thing(rng, [lone[:10]])


@pytest.fixture(scope="module")
def busy():
    rng = np.random.default_rng(1)
    training = video_of([clip(rng) for _ in range(16)])
    return jaxad.fit(training, latent=2, pretraining_epochs=0, epochs=1)


@pytest.mark.slow
def test_what_moves_too_fast_or_the_wrong_way_stands_out_for_as_long_as_it_does(busy, rng):
    scores = busy.score_all(video_of([clip(rng, s) for s in [USUAL, 0.8, USUAL, -USUAL] * 2]))
    by_clip = scores.reshape(-1, LENGTH)[:, 1:]
    assert metrics.auroc(by_clip.ravel(), np.arange(by_clip.size) // (LENGTH - 1) % 2) > 0.95
    assert np.mean(by_clip[1::2, -10:] > busy.thresholds.upper) > 0.9


@pytest.mark.slow
def test_in_a_busy_scene_a_bad_frame_spares_the_next(busy, rng):
    frames = clip(rng)
    clean = busy.score_all(Video.of(frames))
    frames[20] = rng.uniform(0, 3, (SIDE, SIDE))
    found = busy.score_all(Video.of(frames))
    assert found[20] > busy.thresholds.upper and (found - clean)[21:].max() < 2


@pytest.mark.slow
def test_motion_streams_saves_and_has_a_gradient(busy, rng, tmp_path):
    frames = clip(rng, 0.8, 12).astype(np.float32)
    jaxad.save(busy, tmp_path)
    loaded, live = jaxad.load(tmp_path), []
    memory = loaded.start()
    for frame in frames:
        memory, reading = loaded.step(memory, frame)
        live.append(reading.score)
    np.testing.assert_allclose(live, busy.score_all(Video.of(frames)), 2e-3, 2e-3)
    gradient = jax.jit(jax.grad(lambda x: loaded.score(x).sum()))(frames[:3])
    assert np.isfinite(gradient).all() and np.abs(gradient).max() > 0


@pytest.mark.slow
def test_real_vehicles_among_pedestrians_are_found(real_data):
    """The forecaster is hardly trained, which saves minutes and changes little."""
    ped2 = real_data / "ped2"
    model = jaxad.fit(ped2 / "train", pretraining_epochs=0, epochs=1, steps_per_epoch=20)
    labels = pd.read_csv(ped2 / "test_labels.csv")["label"]
    assert metrics.auroc(model.predict(ped2 / "test")["score"], labels) > 0.9
