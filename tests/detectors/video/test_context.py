"""Frames that are only context, validation frames that are given, and gradient clipping."""

from types import SimpleNamespace

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxad import detectors
from jaxad.core.errors import InputError
from jaxad.detectors.video import learning
from jaxad.detectors.video.fitting import split_video, validation_metrics
from jaxad.features import Scaler, Video
from jaxad.features.video import Excerpt
from jaxad.nets.context import Past
from jaxad.training import Schedule


def numbered(count, length, shape=(4, 4), start=0):
    """Days of `length` frames, each filled with its own number."""
    frames = np.arange(start, start + count)[:, None, None] * np.ones(shape)
    return Video.of(frames, sequence=np.arange(count) // length)


class Gain(nn.Module):
    def setup(self):
        self.gain = self.param("gain", nn.initializers.zeros, ())

    def encode(self, frames):
        return frames[..., 0]


def test_context_frames_are_seen_and_have_no_loss(key):
    """A target is half the frame before. Without context the gain is 1; with its loss, 0.8."""
    values = np.tile([4.0, 2.0], 32)
    video, schedule = Video.of(values[:, None, None]), Schedule(1, 8, 300)

    def loss(network, _, windows, targets):
        return (network.gain * windows.codes[:, -1, 0] - targets.frames[:, 0, 0]) ** 2

    optimizer = learning.adam(0.05, 0.0, schedule)
    train = learning.lane_trainer(Gain(), loss, Past.empty(1, 1), optimizer, schedule, False)
    zero, one = np.float32(0), np.float32(1)
    first = learning.Trained(
        Scaler(np.zeros((1, 1), np.float32), one), one, one, {"params": {"gain": zero}}
    )
    found = train(key, first, video, is_target=values == 2)
    assert found.variables["params"]["gain"] == pytest.approx(0.5, abs=0.01)


def test_validation_frames_have_their_context_which_is_not_counted(key):
    recording, seen = numbered(40, 10), []

    def signals_of(_, video):
        seen.append(video.positions.tolist())
        return video.positions[:, None].astype(float)

    scorer = SimpleNamespace(uncalibrated=id, signals_of=signals_of)
    for labels, expected in [([0, 0, 0], (0, 27)), ([0, 1, 0], (-0.5, 28))]:
        validation = recording[np.array([23, 25, 33])], labels
        parts = split_video(key, recording[:20], None, 0.5, validation, recording)
        assert len(parts.training) == 20
        assert validation_metrics(scorer, parts, None) == expected
        assert seen[-1] == [20, 21, 22, 23, 24, 25, 30, 31, 32, 33]


def test_held_out_frames_are_not_the_context_of_training_frames(key):
    recording = numbered(100, 100)
    parts = split_video(key, recording[10:], None, 0.2, recording=recording)
    video, is_target = parts.training_in_context
    assert video.positions[~is_target].tolist() == list(range(10))
    assert len(parts.validation) and not set(video.positions) & set(parts.validation.positions)


def test_frames_from_elsewhere_and_validation_without_normal_frames_are_refused(key):
    video = numbered(20, 10)
    with pytest.raises(InputError, match="taken from the recording"):
        Excerpt.of(numbered(5, 5), video)
    with pytest.raises(InputError, match="some normal frames"):
        split_video(key, video, None, 0.2, (video[:2], [1, 1]))
    with pytest.raises(InputError, match="frames' size"):
        split_video(key, video, None, 0.2, (numbered(2, 2, (3, 3)), [0, 1]))


def test_joined_videos_keep_their_days_apart_at_one_size():
    joined = Video.joined([numbered(4, 4)[1:], numbered(4, 2, (8, 6), start=10)])
    assert joined.sequence.tolist() == [0, 0, 0, 1, 1, 2, 2] and joined.frame_shape == (4, 4)
    assert joined.elapsed.tolist() == [1, 2, 3, 0, 1, 0, 1]
    found = joined.frames[np.array([[6, 0], [2, 3]])].mean((-2, -1))
    np.testing.assert_allclose(found, [[13, 1], [3, 10]], 1e-5)


@pytest.mark.parametrize(("clips", "gradients"), [(True, (1, 0.5)), (False, (100, 0.5))])
def test_adam_clips_only_if_asked(clips, gradients):
    optimizer, params = learning.adam(1.0, 0.0, Schedule(1, 1), clips=clips), {"w": jnp.zeros(())}
    state = optimizer.init(params)
    for gradient in (100.0, 0.5):
        step, state = optimizer.update({"w": jnp.float32(gradient)}, state, params)
    mean = np.average(gradients, weights=[0.9, 1])
    square = np.average(np.square(gradients), weights=[0.999, 1])
    assert step["w"] == pytest.approx(-mean / np.sqrt(square), 1e-3)


def test_adam_skips_bad_steps_as_optax_does_and_keeps_the_state_that_checkpoints_hold():
    params, found = {"w": jnp.ones(2), "b": jnp.ones(2)}, []
    parts = optax.clip_by_global_norm(1.0), optax.add_decayed_weights(0.1), optax.adam(0.5)
    plain = optax.apply_if_finite(optax.chain(*parts), 100)
    for optimizer in (learning.adam(0.5, 0.1, Schedule(1, 1)), plain):
        state, update, history = optimizer.init(params), jax.jit(optimizer.update), []
        for value in (3.0, np.nan, np.inf, -0.2):
            gradients = {"w": np.float32([value, 0.1]), "b": np.float32([0.3, 0.2])}
            steps, state = update(gradients, state, params)
            history += jax.tree.leaves((steps, state))
        found.append(history)
    chex.assert_trees_all_equal_shapes_and_dtypes(*found)
    chex.assert_trees_all_close(*found, rtol=1e-5)


@pytest.mark.parametrize("method", ["forecast", "density"])
@pytest.mark.parametrize("options", [{}, {"clips_gradients": False}])
def test_the_option_reaches_every_stage(method, options, key, monkeypatch):
    asked = []

    def adam(rate, weight_decay, schedule, decays=True, frozen="", clips=True):
        asked.append(clips)

    monkeypatch.setattr(learning, "adam", adam)
    monkeypatch.setattr(learning, "untrained", lambda *_: 1 / 0)  # stops before any training
    with pytest.raises(ZeroDivisionError):
        detectors.METHODS[method].factory(**options).fit(key, numbered(20, 10, (8, 8)))
    assert asked == [not options] * {"forecast": 2, "density": 3}[method]
