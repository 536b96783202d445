"""`reconstruction` with a user's network that has batch norm and dropout."""

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from flax import nnx

from jaxad import InputError, detectors, score_all
from jaxad.core.detector import fit_members
from jaxad.core.subsets import Subsets
from jaxad.training import Schedule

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
        nnx.bridge.to_linen(InNnx),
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
        (InNnx, "nnx.bridge.to_linen"),
    ],
    ids=[
        "always_on",
        "always_off",
        "no_mode",
        "random",
        "nnx_random",
        "mixing",
        "narrow",
        "unbridged",
    ],
)
def test_a_network_whose_modes_cannot_be_set_is_refused(network, cause, key):
    with pytest.raises(InputError, match=f"(?s){cause}"):
        detector_of(network).fit(key, ROWS)
