"""Deep support vector data description (Ruff et al., 2018), a baseline for tables."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

from jaxad.core.detector import Detector, fit_one
from jaxad.core.errors import check_positive, check_share
from jaxad.detectors.network import NetworkState, network_trainer
from jaxad.detectors.residual import by_gradient
from jaxad.nets import Backbone, Dense
from jaxad.training import Schedule

_LEAST_CENTRE = 0.1  # all-zero weights would reach a centre at the origin
_LEAK = 0.01  # the slope of the activations below zero, as in `Backbone`


class _DistanceToCentre(nn.Module):
    backbone: Backbone
    nu: float | None = None

    @nn.compact
    def __call__(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns the `[...]` squared distances, and their losses."""
        widths, _ = self.backbone.widths(x.shape[-1])
        # A fixed name: the random initialisation depends on it.
        code = Dense(widths, _LEAK, self.backbone.batch_norm, use_bias=False, name="Dense_0")(x)
        squares = ((code - fixed_centre(self, code)) ** 2).sum(-1)
        return squares, svdd_losses(self, squares, self.nu)


def fixed_centre(owner: nn.Module, code: jax.Array) -> jax.Array:
    """Returns the mean of the codes that `owner` was initialised with, which training leaves."""

    def first_mean() -> jax.Array:
        mean = code.mean(0)
        return jnp.copysign(jnp.maximum(jnp.abs(mean), _LEAST_CENTRE), mean)

    return owner.variable("fixed", "centre", first_mean).value


def svdd_losses(owner: nn.Module, squares: jax.Array, nu: float | None) -> jax.Array:
    """Computes Deep SVDD's loss for each squared distance.

    Without `nu` that is the squared distance itself. The soft boundary's is
    `R^2 + max(0, square - R^2) / nu`, and the best radius for a batch leaves the share `nu` of it
    outside. `owner` keeps the last step's radius, for validation.
    """
    if nu is None:
        return squares
    boundary = owner.variable("running", "squared_radius", jnp.zeros, ())
    if owner.is_mutable_collection("running"):
        boundary.value = jnp.quantile(jax.lax.stop_gradient(squares), 1 - nu)
    return boundary.value + jax.nn.relu(squares - boundary.value) / nu


def deep_svdd(
    network: Backbone,
    optimizer: optax.GradientTransformation,
    schedule: Schedule,
    *,
    nu: float | None = None,
) -> Detector:
    """Makes a Deep SVDD, which scores a row by its code's squared distance to a centre.

    Args:
        network: its encoder is trained to pull the rows to that centre. It gets no biases, and no
            batch norm, whose subtracted mean is a bias: with either it can map every row there.
        optimizer: any optax optimiser.
        schedule: how long to train.
        nu: for a soft boundary, the share of rows that may lie outside it; only they are pulled.
            By default all are, which is the one-class objective.

    Returns:
        A detector whose state is a `NetworkState`.

    References:
        Ruff et al., "Deep One-Class Classification", 2018.
    """
    if nu is not None:
        check_share("nu", nu)
    distance = _DistanceToCentre(network.clone(batch_norm=False), nu)

    def score(state: NetworkState, scaled: jax.Array) -> jax.Array:
        # A stored state may have batch norm.
        encoder = network.clone(batch_norm="batch_stats" in state.variables)
        return jnp.asarray(_DistanceToCentre(encoder).apply(state.variables, scaled)[0])

    fit_many = network_trainer(distance, lambda output, _: output[1], optimizer, schedule)
    return by_gradient(fit_one(fit_many), score, lambda state: state.scaler, fit_many)


def dense_svdd(
    *,
    nu: float | None = None,
    weight_decay: float = 1e-6,
    latent: int | None = None,
    layers: int = 3,
    width: int | None = 128,
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    validation_share: float = 0.0,
    patience: int | None = None,
    learning_rate: float = 1e-3,
) -> Detector:
    """Makes a `deep_svdd` from plain settings, as the method of that name takes them.

    Args:
        nu: the share of rows outside a soft boundary, or None for the one-class objective.
        weight_decay: this times each weight is added to its gradient.
        latent: the code's size. By default a third of the features, within 2 and 32.
        layers: in the encoder.
        width: of the hidden layers, or None to taper.
        epochs: the most to run.
        batch_size: rows in a step.
        steps_per_epoch: or None for one pass.
        validation_share: of the rows, to choose the epoch with the least loss.
        patience: epochs to wait for a better one.
        learning_rate: Adam's step size.

    Returns:
        A detector whose state is a `NetworkState`.
    """
    check_positive(learning_rate=learning_rate, weight_decay=weight_decay or None)
    optimizer = optax.chain(optax.add_decayed_weights(weight_decay), optax.adam(learning_rate))
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)
    return deep_svdd(Backbone(latent, layers, width), optimizer, schedule, nu=nu)
