import jax
import numpy as np
import pytest

from jaxad import detectors, score_all
from jaxad.nets import DenseAutoencoder


@pytest.mark.parametrize(
    ("features", "hidden", "weights"),
    [(320, (188, 156, 120, 80, 120, 156, 188), 236_944), (18, (50, 35, 20, 35, 50), 6908)],
)
def test_the_papers_networks_have_their_weight_counts(key, features, hidden, weights):
    shapes = jax.eval_shape(DenseAutoencoder(hidden).init, key, np.zeros(features))
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes)) == weights


def test_it_learns_a_curve_that_pca_cannot(key, rng):
    t = rng.uniform(-1, 1, 1000)
    curve = np.column_stack([t, t**2, np.sin(3 * t)])
    network = detectors.autoencoder(
        hidden=(32, 2, 32), epochs=60, batch_size=32, learning_rate=3e-3
    )
    line = detectors.pca(components=2)
    errors = [score_all(d, d.fit(key, curve), curve).mean() for d in (network, line)]
    assert errors[0] < errors[1] / 3
