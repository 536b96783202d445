import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxad import detectors
from jaxad.experiments.first_step import Step, first_step
from jaxad.experiments.step_costs import FITS


def test_the_operations_are_those_of_the_products_in_every_turn_of_a_loop():
    turns, batch, width = 5, 64, 96

    def loss(variables, x, _):
        def turn(hidden, _):
            return jnp.tanh(hidden @ variables["params"]), None

        return jax.lax.scan(turn, x, length=turns)[0].sum(-1), {}

    variables = {"params": np.zeros((1, width, width), np.float32)}
    cost = Step(loss, optax.sgd(0.1), variables, np.zeros((batch, width), np.float32)).cost()
    products = 3 * turns - 1  # forward, and back to the weights and to all inputs but the first
    assert cost.operations == pytest.approx(products * 2 * batch * width**2, rel=0.05)
    assert cost.memory >= 4 * (2 * width**2 + batch * width)


def test_a_fit_is_stopped_at_its_first_step_and_later_ones_are_not(key, rng):
    step = first_step(FITS["USDR, turbofan"])
    assert sum(leaf.size for leaf in jax.tree.leaves(step.variables["params"])) == 20 * 6908
    assert step.batch.shape == (128, 18)
    rows = rng.normal(size=(50, 3))
    assert detectors.autoencoder(epochs=1, steps_per_epoch=1).fit(key, rows)
    with pytest.raises(ValueError, match="no training step"):
        first_step(lambda: detectors.pca().fit(key, rows))
