import distrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxad.flows import ActNorm, AffineCoupling, Conv1x1, Flatten, Glow, Split, Squeeze
from jaxad.flows.glow import share_among_pixels

SHAPE = (2, 4, 4)


def bijectors(rng):
    def normal(*shape):
        return 0.4 * rng.normal(size=shape).astype(np.float32)

    mixing, prior = normal(3, 4), normal(2, 4)
    permutation, factors = Conv1x1.parameters_for(4, seed=1)
    return {
        "actnorm": ActNorm(normal(4), normal(4)),
        "1x1": Conv1x1(permutation, factors + normal(4, 4)),
        "squeeze": Squeeze(),
        "coupling": AffineCoupling(
            lambda x: jnp.tanh(jnp.roll(x, 1, -2) @ mixing), normal(2, 4, 1)
        ),
        "flatten": Flatten(SHAPE),
        "split": Split(SHAPE, lambda x: jnp.tanh(x @ prior), Flatten((2, 4, 2))),
    }


def shaken_glow(shape, levels, context, seed=0):
    """Zero-initialised layers would hide mistakes, so every weight is moved."""
    glow = Glow(shape, levels, steps=2, width=8, context_axes=2)
    variables = jax.jit(glow.init)(jax.random.key(seed), context)
    rng = np.random.default_rng(seed)
    params = jax.tree.map(lambda w: w + 0.08 * rng.normal(size=w.shape), variables["params"])
    return lambda given=context: glow.apply({**variables, "params": params}, given)


def check_inverse_and_jacobian(bijector, y):
    x, inverse_log_det = jax.jit(bijector.inverse_and_log_det)(y)
    back, log_det = jax.jit(bijector.forward_and_log_det)(x)
    np.testing.assert_allclose(back, y, atol=1e-4)
    np.testing.assert_allclose(log_det, -inverse_log_det, atol=1e-4)
    jacobians = jax.jit(jax.vmap(jax.jacfwd(bijector.inverse)))(y).reshape(len(y), y[0].size, -1)
    np.testing.assert_allclose(inverse_log_det, np.linalg.slogdet(jacobians)[1], atol=1e-3)


@pytest.mark.parametrize("name", bijectors(np.random.default_rng(0)))
def test_a_bijector_inverts_and_knows_its_jacobian(name, rng):
    bijector = bijectors(rng)[name]
    assert isinstance(bijector, distrax.Bijector)
    check_inverse_and_jacobian(bijector, rng.normal(size=(3, *SHAPE)).astype(np.float32))
    with pytest.raises(AssertionError):
        bijector.inverse(jnp.zeros((3, 3, 3)))


@pytest.mark.slow
def test_the_whole_flow_inverts_and_knows_its_jacobian(rng):
    flow = shaken_glow((4, 8, 1), 2, rng.normal(size=(3, 3)))()
    check_inverse_and_jacobian(flow.bijector, rng.normal(size=(2, 4, 8, 1)).astype(np.float32))


def test_a_two_dimensional_density_integrates_to_one(rng):
    layers = []
    for seed in range(3):
        weights = rng.normal(size=(1, 2))
        layers += [
            ActNorm(0.2 * rng.normal(size=2), 0.2 * rng.normal(size=2)),
            Conv1x1(*Conv1x1.parameters_for(2, seed)),
            AffineCoupling(lambda x, weights=weights: jnp.tanh(x @ weights)),
        ]
    normal = distrax.MultivariateNormalDiag(jnp.zeros(2))
    flow = distrax.Transformed(normal, distrax.Chain([*layers, Flatten((1, 1, 2))]))
    axis = np.linspace(-14, 14, 500)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 1, 1, 2)
    assert np.exp(jax.jit(flow.log_prob)(grid)).sum() * (axis[1] - axis[0]) ** 2 == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.slow
def test_the_latent_norm_of_own_samples_is_chi_distributed_given_their_context(rng, key):
    flow = shaken_glow((4, 4, 1), 2, rng.normal(size=(2, 2)))
    samples = jax.jit(lambda: flow().sample(seed=key, sample_shape=2000))()

    def p_value(*context):
        latent = jax.jit(lambda: flow(*context).bijector.inverse(samples))()
        return stats.kstest(np.linalg.norm(latent, axis=-1), stats.chi(16).cdf).pvalue

    assert p_value() > 0.01 and p_value(np.full((2, 2), 20.0)) < 1e-6


@pytest.mark.slow
def test_the_rotation_is_orthogonal_and_the_map_keeps_its_total(rng):
    matrix = Conv1x1(*Conv1x1.parameters_for(6, 3)).inverse(jnp.eye(6)[None])[0]
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(6), atol=1e-5)
    flow = Glow((8, 8, 1), 2, 1, 4, context_axes=2)
    bijector = flow.apply(
        jax.jit(flow.init)(jax.random.key(0), jnp.zeros((1, 1))), jnp.zeros((1, 1))
    ).bijector
    squares = bijector.inverse(jnp.zeros((8, 8, 1)).at[6, 1].set(5)) ** 2
    spread = share_among_pixels(squares, (8, 8), 2)
    assert spread[4:, :4].sum() == pytest.approx(float(squares.sum()), rel=1e-4)
