"""Regression residuals: some features predicted from the others."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core.detector import Detector
from jaxad.core.errors import InputError, check_positive
from jaxad.detectors.autoencoder import by_reconstruction, mean_squared_error
from jaxad.detectors.network import network_trainer
from jaxad.nets import Dense
from jaxad.training import Schedule


class _Regressor(nn.Module):
    """Copies the inputs and predicts the targets, so that only the targets have an error."""

    targets: tuple[int, ...]
    hidden: tuple[int, ...]

    @nn.compact
    def __call__(self, x: jax.Array) -> Any:
        features = x.shape[-1]
        if not 0 < len(self.targets) < features or not set(self.targets) <= set(range(features)):
            raise InputError(
                f"targets must be some, and not all, of the features 0 to {features - 1}, "
                f"not {list(self.targets)}"
            )
        inputs = x[..., np.delete(np.arange(features), self.targets)]
        # Fixed names: saved models and the random initialisation depend on them.
        network = Dense((*self.hidden, len(self.targets)), name="Dense_0")
        # The linear path carries the prediction beyond the range that was trained on.
        straight = nn.Dense(len(self.targets), kernel_init=nn.initializers.zeros, name="Dense_1")
        predicted = network(inputs) + straight(inputs)
        return jnp.asarray(x).at[..., np.array(self.targets)].set(predicted)


def regression(
    *,
    targets: Sequence[int] | None = None,
    hidden: Sequence[int] = (64, 64),
    epochs: int = 20,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 3e-3,
    norm: str = "squared",
) -> Detector:
    """Makes a detector that predicts some features from the others, and scores the residual.

    It suits machines with known drivers: a new load is no fault if the responses follow it.

    Args:
        targets: the positions of the features to predict. They must be given.
        hidden: the hidden layers' widths; none gives a linear model.
        epochs: the most epochs to run.
        batch_size: rows in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        learning_rate: Adam's step size.
        norm: `squared` or `absolute`; the score is the residuals' mean under it.

    Returns:
        A detector whose state is a `NetworkState`.
    """
    if targets is None:
        raise InputError("regression needs targets: the columns to predict (--target)")
    check_positive(learning_rate=learning_rate, hidden=min(hidden, default=1))
    network = _Regressor(tuple(sorted(set(targets))), tuple(hidden))
    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    train = network_trainer(network, mean_squared_error, optax.adam(learning_rate), schedule)
    return by_reconstruction(network, train, norm)
