"""The shared step of a GLOW, against a plain loop that has Flax's own convolutions."""

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxad.flows import Glow, coupling_network, glow_step

SHAPE, STEPS = (4, 6, 1), 3


def shaken_variables(glow, context, rng):
    made = glow.init(jax.random.key(0), context)
    params = jax.tree.map(lambda w: w + 0.1 * rng.normal(size=w.shape), made["params"])
    return params, made["fixed"]


def convolved(weights, x):
    return nn.Conv(len(weights["bias"]), (3, 3)).apply({"params": weights}, x)


def plain_network(weights, x):
    hidden = nn.relu(convolved(weights["Conv_0"], x))
    hidden = nn.relu(hidden @ weights["Dense_0"]["kernel"] + weights["Dense_0"]["bias"])
    return convolved(weights["Conv_1"], hidden)


def plain_log_prob(params, fixed, context, pictures):
    """Of one level, with each step's weights found by their stored names."""
    x = pictures.reshape(-1, 2, 2, 3, 2).swapaxes(2, 3).reshape(-1, 2, 3, 4)
    log_det = 0.0
    for step in range(STEPS):
        (shift, log_scale), factors = params[f"actnorm_0_{step}"], params[f"mixing_0_{step}"]
        lower = jnp.tril(factors, -1) + jnp.eye(4)
        upper = jnp.triu(factors, 1) + jnp.diag(jnp.exp(jnp.diag(factors)))
        x = (x - shift) / jnp.exp(log_scale) @ fixed[f"permutation_0_{step}"] @ lower @ upper
        given = jnp.concatenate([x[..., :2], context[..., None]], -1)
        output = plain_network(params[f"coupling_0_{step}"], given)
        gain = nn.sigmoid(output[..., 2:] + 2)
        x = jnp.concatenate([x[..., :2], (x[..., 2:] + output[..., :2]) * gain], -1)
        log_det += 6 * (jnp.trace(factors) - log_scale.sum()) + jnp.log(gain).sum((1, 2, 3))
    mean, log_deviation = params["top"]
    return log_det + jax.scipy.stats.norm.logpdf(x, mean, jnp.exp(log_deviation)).sum((1, 2, 3))


@pytest.mark.slow
def test_values_and_gradients_equal_a_plain_loops(rng):
    glow = Glow(SHAPE, levels=1, steps=STEPS, width=8)
    context, pictures = (rng.normal(size=s).astype(np.float32) for s in [(2, 2, 3), (2, *SHAPE)])
    params, fixed = shaken_variables(glow, context, rng)

    def log_prob(params, fixed, context, pictures):
        return glow.apply({"params": params, "fixed": fixed}, context).log_prob(pictures)

    def with_gradients(function):
        total = jax.value_and_grad(lambda *given: function(*given) @ np.array([1, 2.0]), (0, 2, 3))
        return jax.jit(total)(params, fixed, context, pictures)

    chex.assert_trees_all_close(
        with_gradients(log_prob), with_gradients(plain_log_prob), rtol=1e-4, atol=1e-3
    )


@pytest.mark.parametrize(("backend", "most"), [("cpu", 1000), ("cpu", 56), ("tpu", 56)])
def test_the_couplings_network_equals_flaxs_layers(key, rng, monkeypatch, backend, most):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(coupling_network, "_MOST_ACTIVATIONS_WHOLE", most)
    monkeypatch.setattr(coupling_network, "_ACTIVATIONS_IN_A_BLOCK", most)
    network = coupling_network.CouplingNetwork(width=7, outputs=2)
    x = rng.normal(size=(2, 3, 5, 4)).astype(np.float32)
    shapes = jax.eval_shape(network.init, key, x)["params"]
    weights = jax.tree.map(lambda leaf: 0.3 * rng.normal(size=leaf.shape), shapes)

    def apply(weights, x):
        return network.apply({"params": weights}, x)

    def with_gradients(function):
        total = jax.value_and_grad(lambda *given: jnp.sin(function(*given)).sum(), (0, 1))
        return jax.jit(total)(weights, x)

    has_blocks = "scan" in str(jax.make_jaxpr(apply)(weights, x))
    assert has_blocks == (backend == "cpu" and most < 210 and jax.device_count() == 1)
    chex.assert_trees_all_close(
        with_gradients(apply), with_gradients(plain_network), rtol=1e-4, atol=1e-5
    )


def test_each_level_traces_one_step(monkeypatch):
    glow, context, traced = (
        Glow((4, 4, 1), levels=2, steps=STEPS, width=5, context_axes=2),
        jnp.zeros((2, 2)),
        [],
    )
    variables = jax.eval_shape(glow.init, jax.random.key(0), context)
    coupling = glow_step.AffineCoupling
    monkeypatch.setattr(glow_step, "AffineCoupling", lambda *a: traced.append(a) or coupling(*a))
    jax.eval_shape(lambda v: glow.apply(v, context).log_prob(jnp.zeros((4, 4, 1))), variables)
    assert len(traced) == 2
