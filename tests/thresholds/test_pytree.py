import jax
import jax.numpy as jnp
import numpy as np

from jaxad import thresholds
from jaxad.thresholds import Thresholds


def test_thresholds_pass_through_jit_in_one_trace_and_stack_for_vmap(rng):
    scores = rng.normal(size=500).astype(np.float32)
    several = [thresholds.quantile(scores, level=0.9), Thresholds(-0.1, 0.3), Thresholds(1, 1)]
    expected = [each.decide(scores) for each in several]
    decide = jax.jit(lambda given, x: given.decide(x))
    np.testing.assert_array_equal([decide(each, scores) for each in several], expected)
    assert decide._cache_size() == 1
    stacked = jax.tree.map(lambda *bounds: jnp.stack(bounds), *several)
    np.testing.assert_array_equal(jax.vmap(decide, (0, None))(stacked, scores), expected)


def test_a_promise_stays_only_with_its_own_bounds(rng):
    promised = thresholds.xltt(rng.normal(size=2000), alpha=0.1)
    assert promised.guaranteed and jax.device_put(promised) == promised
    raised = jax.tree.map(lambda bound: bound + 1, promised)
    assert not raised.guaranteed and np.isclose(raised.upper, promised.upper + 1)
