"""The forms of a `Glow`'s context."""

import jax
import numpy as np
import pytest

from jaxad import InputError
from jaxad.flows import Glow

GLOW = Glow((4, 4, 1), levels=2, steps=1, width=4)
PICTURES = np.random.default_rng(0).normal(size=(3, 4, 4, 1)).astype("f4")


def context_of(shape):
    return None if shape is None else np.random.default_rng(1).normal(size=shape).astype("f4")


@pytest.mark.parametrize("shape", [(3, 5), (3, 2, 2), None], ids=["vectors", "maps", "none"])
def test_a_picture_depends_on_its_own_context_alone(shape, key, rng):
    context = context_of(shape)
    shapes = jax.eval_shape(GLOW.init, key, context, PICTURES)
    # Random throughout, since layers that start at zero would hide the context.
    variables = {
        "params": jax.tree.map(
            lambda w: rng.normal(0, 0.2, w.shape).astype("f4"), shapes["params"]
        ),
        "fixed": jax.tree.map(lambda order: np.eye(order.shape[0], dtype="f4"), shapes["fixed"]),
    }
    log_prob = jax.jit(lambda context, x: GLOW.apply(variables, context).log_prob(x))
    together = log_prob(context, PICTURES)
    alone = [log_prob(shape and context[[j]], PICTURES[[j]])[0] for j in range(3)]
    np.testing.assert_allclose(together, alone, rtol=1e-5)
    drawn = jax.eval_shape(lambda: GLOW.apply(variables, context).sample(seed=key))
    assert drawn.shape == (PICTURES.shape if shape else PICTURES.shape[1:])
    if shape:
        context[1] += 5
        assert (log_prob(context, PICTURES) != together).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("first", "later", "cause"),
    [
        ((3, 2, 2), (3, 5), "with maps, and is given vectors of 5"),
        ((3, 5), (3, 6), "with vectors of 5, and is given vectors of 6"),
        ((3, 5), None, "is given no context"),
        (None, (3, 2, 2), "with no context, and is given maps"),
        ((3, 5), (2, 5), "one for each picture"),
        ((2, 2), (2, 2), r"\(2,\) contexts for \(3,\) pictures.*context_axes"),
        ((), (), "too few axes"),
    ],
)
def test_a_context_of_the_wrong_shape_is_refused(first, later, cause, key):
    def run():
        variables = GLOW.init(key, context_of(first), PICTURES)
        return GLOW.apply(variables, context_of(later)).log_prob(PICTURES)

    with pytest.raises(InputError, match=cause):
        jax.eval_shape(run)
