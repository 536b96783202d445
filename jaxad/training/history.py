"""The losses of a training, epoch by epoch, and a way to get them out of any `fit`."""

import contextlib
from typing import Any, NamedTuple

from jaxad.core.collecting import collecting


class History(NamedTuple):
    """A training's mean losses: NumPy arrays, or JAX arrays if the training was traced.

    Attributes:
        training: `[members, epochs]`, over each epoch's steps whose loss was finite. NaN where an
            epoch was not run.
        validation: `[members, epochs]`, after each epoch. NaN where it was not validated. With a
            `Review`, it is the second metric.
    """

    training: Any
    validation: Any


def recording() -> contextlib.AbstractContextManager[list[History]]:
    """Collects the `History` of every training inside a `with` block, in order.

    Trainings in jaxad's worker threads count too, and one that goes on from a checkpoint gives its
    whole history. For a `fit` under `jit` or `vmap`, open the block inside the transformed
    function, and return the histories from it.

    Returns:
        A context manager for a list, to which each training adds its history as it ends.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxad.detectors import autoencoder
        >>> rows = np.random.default_rng(0).normal(size=(64, 3))
        >>> with recording() as histories:
        ...     state = autoencoder(hidden=[4], epochs=5).fit(jax.random.key(0), rows)
        >>> histories[0].training.shape
        (1, 5)
    """
    return collecting()
