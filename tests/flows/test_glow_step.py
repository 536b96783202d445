"""The shared step of a GLOW, against a plain loop that has Flax's own convolutions."""

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxad.flows import Glow, glow_step

SHAPE, STEPS = (4, 6, 1), 3


def shaken_variables(glow, context, rng):
    made = glow.init(jax.random.key(0), context)
    params = jax.tree.map(lambda w: w + 0.1 * rng.normal(size=w.shape), made["params"])
    return params, made["fixed"]


def convolved(weights, x):
    return nn.Conv(len(weights["bias"]), (3, 3)).apply({"params": weights}, x)


def plain_log_prob(params, fixed, context, pictures):
    """Of one level, with each step's weights found by their stored names."""
    x = pictures.reshape(-1, 2, 2, 3, 2).swapaxes(2, 3).reshape(-1, 2, 3, 4)
    log_det = 0.0
    for step in range(STEPS):
        (shift, log_scale), factors = params[f"actnorm_0_{step}"], params[f"mixing_0_{step}"]
        lower = jnp.tril(factors, -1) + jnp.eye(4)
        upper = jnp.triu(factors, 1) + jnp.diag(jnp.exp(jnp.diag(factors)))
        x = (x - shift) / jnp.exp(log_scale) @ fixed[f"permutation_0_{step}"] @ lower @ upper
        network = params[f"coupling_0_{step}"]
        given = jnp.concatenate([x[..., :2], context[..., None]], -1)
        hidden = nn.relu(convolved(network["Conv_0"], given))
        hidden = nn.relu(hidden @ network["Dense_0"]["kernel"] + network["Dense_0"]["bias"])
        output = convolved(network["Conv_1"], hidden)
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
