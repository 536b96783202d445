import chex
import jax
import jax.numpy as jnp
import pytest

from jaxad.nets.context import ContextEncoder, Past, slide
from jaxad.nets.forecaster import Forecaster
from jaxad.nets.initializing import initialized


@pytest.mark.slow
@pytest.mark.parametrize(("design", "carries_code"), [("small", True), ("paper", False)])
def test_the_weights_are_flaxs_to_the_bit(design, carries_code):
    """A checkpoint is named by them. The paper's kernels take many blocks, and it has norms."""
    network = Forecaster((8, 8), design, 4, ContextEncoder(4), carries_code)

    def forecast(bound):
        codes = bound.encode(jnp.zeros((1, 8, 8)))
        return bound.forecast(slide(Past.empty(2, 4), codes, jnp.zeros(1), jnp.ones(1, bool))[1])

    def init(key):
        return network.init(key, method=forecast)

    key = jax.random.key(3, impl="rbg")
    found = initialized(init, key, network.zeroed_layers)
    chex.assert_trees_all_equal(found, jax.jit(init)(key), strict=True)
