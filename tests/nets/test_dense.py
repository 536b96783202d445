"""A dense network's training pass, in either layout, against Flax's own layers."""

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxad.nets.dense import Dense


class Plain(nn.Module):
    widths: tuple[int, ...]
    batch_norm: bool
    use_bias: bool

    @nn.compact
    def __call__(self, x):
        for width in self.widths[:-1]:
            x = nn.Dense(width, self.use_bias)(x)
            if self.batch_norm:
                x = nn.BatchNorm(False, momentum=0.9, use_bias=self.use_bias)(x)
            x = nn.leaky_relu(x, 0.1)
        return nn.Dense(self.widths[-1], self.use_bias)(x)


@pytest.mark.parametrize(
    ("width", "batch_norm", "use_bias"),
    [(7, False, True), (7, True, True), (7, True, False), (70, True, True)],
)
def test_training_equals_flaxs_layers(key, rng, width, batch_norm, use_bias):
    widths = (width, 5, 3)
    ours = Dense(widths, 0.1, batch_norm, use_bias)
    x = rng.normal(size=(7, 4)).astype(np.float32)  # as many rows as a layer is wide
    shapes = jax.eval_shape(ours.init, key, x)
    variables = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape).astype(np.float32), shapes)

    def differentiate(network):
        def loss(params, x):
            output, updated = network.apply(
                variables | {"params": params}, x, mutable="batch_stats"
            )
            return jnp.sin(output).sum(), (output, updated)

        return jax.jit(jax.grad(loss, (0, 1), has_aux=True))(variables["params"], x)

    expected = differentiate(Plain(widths, batch_norm, use_bias))
    chex.assert_trees_all_close(differentiate(ours), expected, rtol=1e-4, atol=1e-4)
