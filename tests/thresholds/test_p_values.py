import numpy as np
import pytest
from mapie.risk_control.methods import compute_hoeffding_bentkus_p_value
from scipy import stats

from jaxad.thresholds import p_values


@pytest.mark.parametrize(
    ("errors", "count", "bound", "exact"),
    [
        (0, 100, 2.65614e-5, 2.65614e-5),
        (5, 100, 0.156510, 0.0575769),
        (10, 100, 1, 0.583156),
        (50, 1000, 1.62966e-8, 5.99517e-9),
    ],
)
def test_known_values(errors, count, bound, exact):
    assert p_values.hoeffding_bentkus(errors, count, 0.1) == pytest.approx(bound, rel=1e-5)
    assert p_values.binomial(errors, count, 0.1) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("level", [0.01, 0.1, 0.5])
def test_agreement_with_mapie_and_scipy(level):
    errors = np.arange(257)  # of 256, so that MAPIE's rates are exact in floating point
    theirs = compute_hoeffding_bentkus_p_value(errors / 256, 256, level).ravel()
    np.testing.assert_allclose(p_values.hoeffding_bentkus(errors, 256, level), theirs, rtol=1e-6)
    np.testing.assert_allclose(
        p_values.binomial(errors, 256, level), stats.binom.cdf(errors, 256, level)
    )


def test_seven_of_25_is_not_eight_and_no_data_is_no_evidence():
    assert p_values.hoeffding_bentkus(7, 25, 0.6) == pytest.approx(
        np.e * stats.binom.cdf(7, 25, 0.6)
    )
    assert p_values.binomial(0, 0, 0.1) == p_values.hoeffding_bentkus(0, 0, 0.1) == 1


@pytest.mark.parametrize("shape", [0.01, 0.3, 5.0])
def test_betting_is_valid_at_the_boundary(rng, shape):
    losses = rng.beta(shape, 9 * shape, size=(4000, 60))
    assert (p_values.betting(losses, 0.1) <= 0.1).mean() <= 0.1
    assert (p_values.betting(losses / 4, 0.1) <= 0.1).mean() > 0.8
