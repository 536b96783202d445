import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxad import InputError
from jaxad.training import Schedule, constraint_guided, train_with_history


@pytest.mark.slow
@pytest.mark.parametrize("make", [optax.sgd, optax.adam])
def test_weights_end_at_the_best_point_that_meets_two_constraints(make, key):
    def loss(variables, batch, _):
        weights = constraint_guided(
            variables["params"], lambda w: w["a"] + w["b"] - 1, lambda w: -w["c"]
        )
        return ((jnp.array([weights[name] for name in "abc"]) - batch) ** 2).sum(-1), {}

    optimizer = make(optax.cosine_decay_schedule(0.02, 3000))
    first = {"params": dict.fromkeys("abc", np.float32(2))}
    target = np.array([[2.0, 1.0, -1.0]])
    best, _ = train_with_history(key, loss, optimizer, first, target, Schedule(1, 1, 3000))
    np.testing.assert_allclose(jax.tree.leaves(best), [1, 0, 0], atol=0.02)


@pytest.mark.parametrize("constraint", [jnp.sum, lambda x: x[:, 0] > 1])
def test_a_constraint_must_give_a_float_for_each_row(constraint):
    with pytest.raises(InputError, match=r"floats of shape \(3,\)"):
        constraint_guided(jnp.ones((3, 2)), constraint)
