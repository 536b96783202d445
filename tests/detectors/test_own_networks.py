"""Detectors with a user's network, which has batch norm and dropout, and samples of any shape."""

import runpy
import subprocess
import sys
from unittest import mock

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import jaxad
from jaxad import InputError, detectors, score_all
from jaxad.core.detector import fit_members
from jaxad.core.subsets import Subsets
from jaxad.training import Schedule, recording

ROWS = np.random.default_rng(0).normal(size=(256, 4)).astype("f4") + np.float32([0, 5, 50, 500])
EPSILON = 1e-5  # of Flax's batch norm


def layers(x, train):
    x = nn.BatchNorm(not train, momentum=0.5, use_scale=False, name="norm")(3 * x + 2)
    return nn.Dense(4, name="out")(nn.Dropout(0.5, deterministic=not train)(x))


class ByArgument(nn.Module):
    @nn.compact
    def __call__(self, x, train=False):
        return layers(x, train)


class ByOppositeArgument(nn.Module):
    @nn.compact
    def __call__(self, x, *, deterministic):
        return layers(x, not deterministic)


class ByField(nn.Module):
    training: bool = True

    @nn.compact
    def __call__(self, x):
        return layers(x, self.training)


class InNnx(nnx.Module):
    def __init__(self, rngs):
        self.norm = nnx.BatchNorm(4, momentum=0.5, use_scale=False, rngs=rngs)
        self.dropout = nnx.Dropout(0.5, rngs=rngs)
        self.out = nnx.Linear(4, 4, rngs=rngs)

    def __call__(self, x):
        return self.out(self.dropout(self.norm(3 * x + 2)))


class AroundNnx(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nnx.bridge.to_linen(InNnx, name="inner")(x)


def detector_of(network):
    return detectors.reconstruction(network, optax.adam(2e-2), Schedule(3, 64, 100))


@pytest.mark.parametrize(
    "network",
    [
        ByArgument(),
        pytest.param(InNnx, id="function"),
        pytest.param(nnx.bridge.to_linen(InNnx), marks=pytest.mark.slow),
        pytest.param(ByOppositeArgument(), marks=pytest.mark.slow),
        pytest.param(ByField(), marks=pytest.mark.slow),
        pytest.param(AroundNnx(), marks=pytest.mark.slow),
    ],
    ids=lambda network: type(network).__name__,
)
def test_members_train_in_training_mode_and_score_in_inference_mode(network, key):
    detector = detector_of(network)
    # Four, so that two of them share a vmapped call even where each core has its own.
    states = fit_members(detector, jax.random.split(key, 4), ROWS, Subsets.everything(256, 4))
    faulty = np.vstack([ROWS[:1], ROWS[1:] + 30])
    for member in (0, 3):
        state = jax.tree.map(lambda leaf, member=member: np.asarray(leaf[member]), states)
        params, statistics = (
            state.variables[name].get("inner", state.variables[name])
            for name in ("params", "batch_stats")
        )
        mean, variance = statistics["norm"]["mean"], statistics["norm"]["var"]
        np.testing.assert_allclose(mean, 2, atol=0.9)
        np.testing.assert_allclose(variance, 9, rtol=0.4)

        # Dropping half doubles an input's power, so least squares halves the gain. A mask that
        # was the same for every row would leave gains of 0 and 0.5, and no dropout gains of 1.
        gains = np.diag(params["out"]["kernel"])
        np.testing.assert_allclose(gains, 0.5, atol=0.15)

        scaled = (faulty - state.scaler.mean) / state.scaler.scale
        hidden = (3 * scaled + 2 - mean) / np.sqrt(variance + EPSILON)
        hidden = hidden + params["norm"]["bias"]
        expected = ((hidden @ params["out"]["kernel"] + params["out"]["bias"] - scaled) ** 2).mean(
            1
        )
        np.testing.assert_allclose(score_all(detector, state, faulty), expected, rtol=1e-3)
        np.testing.assert_allclose(detector.score(state, faulty[0]), expected[0], rtol=1e-3)


class Noise(nn.Module):
    """Keeps the latest draw, and the sum of them all, where batch norm keeps its statistics."""

    @nn.compact
    def __call__(self, x, train):
        latest, total = (self.variable("batch_stats", name, np.float32) for name in "ab")
        if train:
            latest.value = jax.random.normal(self.make_rng("dropout"), dtype="f4")
            total.value += latest.value
        return nn.Dense(4)(x)


def test_each_step_and_each_member_has_its_own_dropout_key(key):
    subsets = Subsets.everything(256, 4)
    states = fit_members(detector_of(Noise()), jax.random.split(key, 4), ROWS, subsets)
    draws = jax.device_get(states.variables["batch_stats"])
    assert len(set(draws["a"].tolist())) == 4
    assert (abs(draws["b"]) < 4 * 300**0.5).all() and not np.allclose(draws["b"], 300 * draws["a"])


class AlwaysDropping(nnx.Module):
    def __init__(self, rngs):
        self.dropout = nnx.Dropout(0.5, rngs=rngs)
        self.out = nnx.Linear(4, 4, rngs=rngs)

    def __call__(self, x):
        return self.out(self.dropout(x, deterministic=False))


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (nn.Sequential([nn.BatchNorm(False), nn.Dense(4)]), "batch_stats.*argument `train`"),
        (nn.Sequential([nn.BatchNorm(True), nn.Dense(4)]), "batch norm stays off"),
        (nn.Sequential([nn.Dense(4), nn.Dropout(0.5)]), "deterministic.*argument `train`"),
        (nn.Sequential([nn.Dense(4), nn.Dropout(0.5, deterministic=False)]), "PRNG"),
        (nnx.bridge.to_linen(AlwaysDropping), "its place among them"),
        (
            nn.Sequential(
                [lambda x: x - x.mean(0), nn.Dense(4, kernel_init=nn.initializers.zeros)]
            ),
            "depends on the other rows",
        ),
        (nn.Dense(1), "must keep the shape"),
        (ByArgument, "such as Net"),
        (lambda rngs: ByArgument(), "must make an NNX module"),
    ],
    ids=[
        "always_on",
        "always_off",
        "no_mode",
        "random",
        "nnx_random",
        "mixing",
        "narrow",
        "linen_class",
        "function_to_linen",
    ],
)
def test_a_network_whose_modes_cannot_be_set_is_refused(network, cause, key):
    with pytest.raises(InputError, match=f"(?s){cause}"):
        detector_of(network).fit(key, ROWS)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: detectors.autoencoder(optimizer="adam"), "optax optimiser"),
        (lambda: detectors.qae(shape=(2, 2)), "give network= too"),
        (lambda: detectors.autoencoder(network=nn.Dense(3), shape=(3, -1)), "4 features do not"),
        (lambda: detectors.qae(network=nn.Dense(4)), "3 predictions of each sample"),
        (lambda: detectors.autoencoder(network=nn.Sequential([lambda x: (x, x)])), "one array"),
    ],
)
def test_settings_that_do_not_suit_the_network_are_refused(make, cause, key):
    with pytest.raises(InputError, match=cause):
        make().fit(key, ROWS)


def test_cgae_names_the_method_that_a_network_lacks(key):
    detector = detectors.cgae(network=nn.Dense(4), unlabelled="none")
    with pytest.raises(InputError, match="needs a method `encode`"):
        detector.fit(key, ROWS, np.arange(256) < 3)


class Level(nn.Module):
    @nn.compact
    def __call__(self, x):
        return self.param("level", nn.initializers.zeros, ()) + 0 * x


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [lambda errors: errors, jnp.mean], ids=["each", "mean"])
def test_the_users_loss_is_the_one_that_is_minimised_and_recorded(reduce, key, rng):
    skewed = rng.exponential(size=(128, 3, 2))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 300))
    detector = detectors.reconstruction(
        Level(), optimizer, Schedule(300, 128), loss=lambda a, b: reduce(abs(a - b))
    )
    with recording() as histories:
        level = float(detector.fit(key, skewed).variables["params"]["level"])
    scaled = (skewed - skewed.mean(0)) / skewed.std(0)
    assert level == pytest.approx(np.median(scaled), abs=0.01) and level < -0.2
    assert histories[0].training[0, -1] == pytest.approx(abs(scaled - level).mean(), rel=1e-4)


PLUGIN = """
import flax.linen as nn
import optax
from flax import nnx

import jaxad
from jaxad.detectors import autoencoder, cgae, qae


class Halves(nnx.Module):
    def __init__(self, heads, rngs):
        self.heads = heads
        self.conv = nnx.Conv(2, 3, 3, rngs=rngs)
        self.norm = nnx.BatchNorm(3, momentum=0.9, rngs=rngs)
        self.dropout = nnx.Dropout(0.1, rngs=rngs)
        self.narrow = nnx.Linear(24, 3, rngs=rngs)
        self.out = nnx.Linear(3, heads * 16, rngs=rngs)

    def encode(self, x):
        return self.narrow(self.dropout(self.norm(self.conv(x))).reshape(len(x), -1))

    def decode(self, code):
        return self.out(code).reshape(len(code), *[3] * (self.heads > 1), 8, 2)

    def __call__(self, x):
        return self.decode(self.encode(x))


class LinenHalves(nn.Module):
    def setup(self):
        self.conv = nn.Conv(1, 3, 2)
        self.norm = nn.BatchNorm(momentum=0.9)
        self.dropout = nn.Dropout(0.1)
        self.out = nn.ConvTranspose(2, (3,), (2,))

    def encode(self, x, train):
        return self.conv(self.dropout(self.norm(x, not train), not train))

    def decode(self, code):
        return self.out(code)


short = {"epochs": 6, "batch_size": 32, "steps_per_epoch": 20, "optimizer": optax.adamw(2e-2)}
jaxad.register("own_ae", autoencoder(network=lambda rngs: Halves(1, rngs), **short))
jaxad.register("own_qae", lambda: qae(network=lambda generator: Halves(3, generator), **short))
jaxad.register("own_cgae", cgae(network=LinenHalves(), unlabelled="none", **short))
"""
SCORE_SAVED = """
import sys, numpy as np, jaxad, plugin
for name in sys.argv[1:]:
    np.save(name, jaxad.load(name).score(np.load("windows.npy")))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
def test_own_networks_on_windows_are_refined_fitted_saved_and_exported(tmp_path, rng):
    wave = np.stack([np.sin(np.arange(8)), np.cos(np.arange(8))], axis=1)
    windows = (rng.normal(size=(400, 1, 1)) * wave + rng.normal(0, 0.05, (400, 8, 2))).astype("f4")
    labels = np.arange(400) % 50 == 7
    windows[labels, 5, 1] += 4
    np.save(tmp_path / "windows.npy", windows)
    (tmp_path / "plugin.py").write_text(PLUGIN)

    scores = {}
    with mock.patch.dict(detectors.METHODS):
        runpy.run_path(str(tmp_path / "plugin.py"))
        assert not jaxad.refine(windows, method="own_ae").refinement.keep[labels].any()
        for name in ("own_ae", "own_qae", "own_cgae"):
            model = jaxad.fit(windows, labels, method=name)
            scores[name] = np.asarray(model.score(windows))
            assert scores[name][labels].min() > np.quantile(scores[name][~labels], 0.95)
            np.testing.assert_allclose(model.score_all(windows), scores[name], rtol=1e-3)
            np.testing.assert_allclose(jaxad.export(model).call(windows), scores[name], rtol=1e-3)
            parts = np.asarray(model.explain(windows[7]))
            assert parts.shape == (8, 2) and parts.sum() == pytest.approx(scores[name][7], 1e-3)
            jaxad.save(model, tmp_path / name)
        with pytest.raises(InputError, match=r"samples of shape \(8, 2\)"):
            model.score(windows[:, :7])

    subprocess.run([sys.executable, "-c", SCORE_SAVED, *scores], cwd=tmp_path, check=True)
    for name, expected in scores.items():
        np.testing.assert_allclose(np.load(tmp_path / f"{name}.npy"), expected, rtol=1e-5)
