import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import mean_pinball_loss

from jaxad import detectors, score_all
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.detectors.qae import pinball_loss
from jaxad.nets import Backbone

TABLE = simulate_sensors(1, rows=500, sensors=5, contamination=0)[0]
SMALL = {"latent": 2, "layers": 2, "width": 16, "batch_norm": True}


def test_the_pinball_loss_equals_scikit_learns(rng):
    predicted = rng.normal(size=(20, 3, 4))
    target = rng.normal(size=(20, 4))
    levels = (0.3, 0.5, 0.7)
    expected = sum(
        mean_pinball_loss(target, predicted[:, i], alpha=t) for i, t in enumerate(levels)
    )
    assert pinball_loss(predicted, target, levels).mean() == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_the_four_scores_equal_the_papers_equations_in_a_loop(key):
    fitted = {s: detectors.qae(score=s, epochs=2, **SMALL) for s in ("r", "q", "nq", "nqa")}
    states = {s: fitted[s].fit(key, TABLE) for s in ("nq", "nqa")}
    network, variables = Backbone(**SMALL, heads=3), states["nqa"].network.variables
    scaled = (TABLE - TABLE.mean(0)) / TABLE.std(0)
    current, errors = scaled, []
    for _ in range(3):
        lower, current, upper = np.moveaxis(network.apply(variables, current), 1, 0)
        errors += [scaled - current, upper - lower]

    def mahalanobis(e):
        inverse = np.linalg.inv(np.cov(e.T, bias=True) + 1e-3 * np.eye(e.shape[1]))
        return cdist(e, e.mean(0, keepdims=True), "mahalanobis", VI=inverse)[:, 0] ** 2

    expected = {
        "r": (errors[0] ** 2).mean(1),
        "q": (np.hstack(errors[:2]) ** 2).mean(1),
        "nq": mahalanobis(np.hstack(errors[:2])),
        "nqa": mahalanobis(np.hstack(errors)),
    }
    for name, detector in fitted.items():
        state = states.get(name, states["nq"])
        np.testing.assert_allclose(score_all(detector, state, TABLE), expected[name], rtol=5e-3)


@pytest.mark.slow
def test_training_moves_every_kernel_and_the_quantiles_cover_their_share(key, rng):
    noise = rng.normal(size=(2000, 12))
    options = {"latent": 1, "layers": 2, "width": 16, "quantiles": (0.1, 0.5, 0.9)}
    start = detectors.qae(epochs=1, learning_rate=1e-30, **options).fit(key, noise).network
    end = detectors.qae(epochs=15, **options).fit(key, noise).network
    moved = jax.tree.map(lambda a, b: np.abs(a - b).max(), start.variables, end.variables)
    assert min(jax.tree.leaves(moved)) > 1e-3
    scaled = end.scaler.apply(noise)
    lower, _, upper = np.moveaxis(Backbone(1, 2, 16, False, 3).apply(end.variables, scaled), 1, 0)
    assert ((lower < scaled) & (scaled < upper)).mean() == pytest.approx(0.8, abs=0.04)
