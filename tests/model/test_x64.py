"""With `jax_enable_x64`, jaxad gives what it gives without. The conformance suite has more."""

import warnings
from pathlib import Path

import jax.export
import jax.numpy as jnp
import numpy as np
import pytest

import jaxad
from jaxad import detectors
from jaxad.core.times import Clock
from tests.model.test_conformance import data_of
from tests.precision import x64

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parent.parent / "store" / "fixtures" / "v2"


@pytest.mark.parametrize("name", ["blend", "forecast"])
def test_a_model_from_before_scores_and_exports_under_x64(name, tmp_path):
    stored = dict(np.load(FIXTURES / name / "expected.npz"))
    scores = stored.pop("scores")
    with x64():
        model = jaxad.load(FIXTURES / name)
        np.testing.assert_allclose(model.score(*stored.values()), scores, 2e-3, 1e-4)
        jaxad.export(model, tmp_path / "scorer")
    scorer = jax.export.deserialize(bytearray((tmp_path / "scorer").read_bytes()))
    exported = scorer.call(*(values.astype("f4") for values in stored.values()))
    assert exported.dtype == np.float32
    np.testing.assert_allclose(exported, scores, 2e-3, 1e-4)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("table", {"method": "pca", "refine": True}),
        ("vibration", {}),
        ("log", {"method": "linear"}),
    ],
)
def test_fitting_and_updating_give_the_same_model_in_both_modes(kind, options, tmp_path):
    training, given, x, times, later = data_of(kind, np.random.default_rng(0))
    for is_on in (False, True):
        with x64(is_on), warnings.catch_warnings(action="ignore", category=jaxad.DataWarning):
            model = jaxad.fit(training, **given, **options).update(later, np.zeros(len(x), int))
            assert all(leaf.dtype != np.float64 for leaf in jax.tree.leaves(model.state))
            jaxad.save(model, tmp_path / f"x64-{is_on}")
    narrow, wide = (jaxad.load(tmp_path / f"x64-{is_on}") for is_on in (False, True))
    np.testing.assert_allclose(wide.score(x, times), narrow.score(x, times), rtol=1e-3)
    assert wide.thresholds.upper == pytest.approx(narrow.thresholds.upper, rel=1e-3)


@pytest.mark.parametrize("factory", [detectors.pca, detectors.METHODS["condition"].factory])
def test_a_bare_detector_takes_float64_rows(factory, key, rng):
    rows = rng.normal(size=(60, 8))
    detector = factory()
    expected = detector.score(detector.fit(key, rows), rows)
    with x64():
        scores = jax.jit(detector.score)(detector.fit(key, rows), rows)
    assert scores.dtype == np.float32
    np.testing.assert_allclose(scores, expected, rtol=1e-3, atol=1e-6)


def test_float64_seconds_keep_their_fractions_past_the_range_of_int32():
    with x64():
        earlier, later = (Clock.of(jnp.asarray(2.0**31 + seconds)) for seconds in (-1, 1.25))
        assert later.since(earlier) == 2.25
