"""The deep autoencoding Gaussian mixture (DAGMM; Zong et al., 2018), a baseline for tables."""

import functools
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core import parallel
from jaxad.core.detector import Detector, fit_one
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows, map_rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.labelled import norm
from jaxad.detectors.network import NetworkState, mutable_collections, noisy_trainer, thin
from jaxad.detectors.residual import by_gradient
from jaxad.nets import Backbone
from jaxad.training import Feed, Schedule, Variables

_ESTIMATOR_WIDTH = 10  # the paper's
_DROPOUT = 0.5  # the paper's
# Added to each variance, and as a share of it, so that float32 can factorise any covariance.
_LEAST_VARIANCE = 1e-6
_RIDGE = 1e-4
_LEAST_MEMBERSHIP = 1e-12  # a component without rows would have no mean
_LEAST_LENGTH = 1e-3  # a row at the training mean has no length to divide by
_MOST_ROWS_FOR_MIXTURE = 2**16  # their gaps from every component are held at once
_MOST_DEVIATIONS = 1e15  # whose squares still add up in float32


class Mixture(NamedTuple):
    """A mixture of Gaussians.

    Attributes:
        log_peaks: `[components]`, the logarithm of each one's weighted density at its mean.
        means: `[components, size]`.
        whitenings: `[components, size, size]`, the inverses of the covariances' Cholesky factors.
    """

    log_peaks: chex.Array
    means: chex.Array
    whitenings: chex.Array


class DagmmState(NamedTuple):
    """What `dagmm` learns.

    Attributes:
        network: the autoencoder, and the network that assigns rows to components.
        mixture: of the training rows' codes and errors.
    """

    network: NetworkState
    mixture: Mixture


class _Outputs(NamedTuple):
    """What the networks make of some rows.

    Attributes:
        error: `[...]`, the summed squared error of the reconstruction.
        point: `[..., latent + 2]`, the code, the relative distance and the cosine.
        membership: `[..., components]`, adding up to 1.
    """

    error: jax.Array
    point: jax.Array
    membership: jax.Array


class _Networks(nn.Module):
    autoencoder: Backbone
    components: int

    @nn.compact
    def __call__(self, x: jax.Array, dropout_key: jax.Array | None = None) -> _Outputs:
        rebuilt, hidden = self.autoencoder.pathways(x)
        length = norm(x) + _LEAST_LENGTH
        cosine = (x / length[..., None] * rebuilt).sum(-1) / (norm(rebuilt) + _LEAST_LENGTH)
        errors = jnp.stack([norm(x - rebuilt) / length, cosine], axis=-1)
        point = jnp.concatenate([hidden[-1], errors], axis=-1)
        units = jnp.tanh(nn.Dense(_ESTIMATOR_WIDTH, name="estimator")(point))
        units = nn.Dropout(_DROPOUT)(units, deterministic=dropout_key is None, rng=dropout_key)
        membership = jax.nn.softmax(nn.Dense(self.components, name="membership")(units))
        return _Outputs(((x - rebuilt) ** 2).sum(-1), point, membership)


def fit_mixture(points: jax.Array, membership: jax.Array) -> tuple[Mixture, jax.Array]:
    """Fits a mixture to `[rows, size]` points, given their `[rows, components]` membership.

    Returns:
        The mixture, and its `[components, size]` variances.
    """
    membership = membership.T + _LEAST_MEMBERSHIP
    shares = membership / membership.sum(1, keepdims=True)
    means = jnp.matmul(shares, points, precision="highest")
    gaps = points - means[:, None]
    covariances = jnp.einsum("kni,knj->kij", shares[..., None] * gaps, gaps, precision="highest")
    identity = jnp.eye(points.shape[1], dtype=jnp.float32)
    covariances += (_RIDGE * covariances + _LEAST_VARIANCE) * identity
    whitenings, log_determinants = jax.vmap(_factorize)(covariances)
    log_volumes = (log_determinants + points.shape[1] * jnp.log(2 * jnp.pi)) / 2
    mixture = Mixture(jnp.log(membership.mean(1)) - log_volumes, means, whitenings)
    return mixture, (covariances * identity).sum(-1)


def energy(mixture: Mixture, points: jax.Array) -> jax.Array:
    """Computes minus the logarithm of the density at `[..., size]`."""
    gaps = points[..., None, :] - mixture.means
    whitened = jnp.einsum("kij,...kj->...ki", mixture.whitenings, gaps, precision="highest")
    squares = (jnp.clip(whitened, -_MOST_DEVIATIONS, _MOST_DEVIATIONS) ** 2).sum(-1)
    return -jax.nn.logsumexp(mixture.log_peaks - squares / 2, axis=-1)


def _factorize(covariance: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The inverse of its Cholesky factor, and its log-determinant, by Gaussian elimination.

    This runs in every training step, where `triangular_whitening` will not do: LAPACK's batched
    factorisation can deadlock on a CPU when two ensembles train at once.
    """
    size = len(covariance)

    def eliminate(rows: jax.Array, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        pivot = jnp.maximum(rows[place, place], _LEAST_VARIANCE)
        factors = jnp.where(jnp.arange(size) > place, rows[:, place] / pivot, 0)
        return rows - factors[:, None] * rows[place], pivot

    start = jnp.hstack([covariance, jnp.eye(size, dtype=jnp.float32)])
    rows, pivots = jax.lax.scan(eliminate, start, jnp.arange(size))
    return rows[:, size:] / jnp.sqrt(pivots)[:, None], jnp.log(pivots).sum()


def dagmm(
    *,
    components: int = 4,
    energy_weight: float = 0.1,
    singularity_weight: float = 0.005,
    latent: int | None = None,
    layers: int = 3,
    width: int | None = 128,
    batch_norm: bool = False,
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 100,
    validation_share: float = 0.0,
    patience: int | None = None,
    learning_rate: float = 1e-3,
) -> Detector:
    """Makes a DAGMM, which trains an autoencoder and a Gaussian mixture together.

    The mixture is over a row's code, its reconstruction's relative distance and their cosine. The
    score is the energy, which is minus the log density, less a lower bound that keeps it positive.

    Args:
        components: of the mixture.
        energy_weight: of the energy in the loss, beside the summed squared error.
        singularity_weight: of the sum of the components' inverse variances.
        latent: the code's size. By default a third of the features, within 2 and 32.
        layers: in each half of the network.
        width: of the hidden layers, or None to taper.
        batch_norm: normalise before each activation.
        epochs: the most to run.
        batch_size: rows in a step.
        steps_per_epoch: or None for one pass.
        validation_share: of the rows, to choose the epoch with the least reconstruction error.
        patience: epochs to wait for a better one.
        learning_rate: Adam's step size.

    Returns:
        A detector whose state is a `DagmmState`.

    References:
        Zong et al., "Deep Autoencoding Gaussian Mixture Model for Unsupervised Anomaly Detection",
        2018.
    """
    check_positive(
        components=components,
        energy_weight=energy_weight,
        singularity_weight=singularity_weight,
        learning_rate=learning_rate,
    )
    network = _Networks(Backbone(latent, layers, width, batch_norm), components)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, patience)

    def objective(
        variables: Variables, x: jax.Array, key: jax.Array, is_training: bool
    ) -> tuple[jax.Array, Any]:
        outputs, updated = network.apply(
            variables, x, key, mutable=mutable_collections(is_training)
        )
        if not is_training:  # the other terms belong to a batch, and not to a row
            return outputs.error, updated
        mixture, variances = fit_mixture(outputs.point, outputs.membership)
        penalty = singularity_weight * (1 / variances).sum()
        return outputs.error + energy_weight * energy(mixture, outputs.point) + penalty, updated

    train = noisy_trainer(network, objective, optax.adam(learning_rate), schedule)

    def apply(state: NetworkState, scaled: jax.Array) -> Any:
        return network.apply(state.variables, scaled)

    @jax.jit
    def point_and_membership(state: NetworkState, x: jax.Array) -> jax.Array:
        outputs = apply(state, state.scaler.apply(x))
        return jnp.hstack([outputs.point, outputs.membership])

    def fit_final_mixture(state: NetworkState, rows: np.ndarray) -> Mixture:
        columns = map_rows(functools.partial(point_and_membership, state), rows)
        points = columns[:, :-components]
        membership = columns[:, -components:]
        mixture, _ = jax.jit(fit_mixture)(points, membership)
        return mixture

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> DagmmState:
        networks = train(keys, data, subsets)
        mixtures = []
        for member, key in enumerate(keys):
            rows = thin(Feed(key, subsets.rows(member), schedule).training, _MOST_ROWS_FOR_MIXTURE)
            mixtures.append(fit_final_mixture(parallel.take(networks, member), data[rows]))
        return DagmmState(networks, parallel.stack(mixtures))

    def score(state: DagmmState, scaled: jax.Array) -> jax.Array:
        least = -jax.nn.logsumexp(state.mixture.log_peaks)
        return jnp.maximum(energy(state.mixture, apply(state.network, scaled).point) - least, 0)

    return by_gradient(fit_one(fit_many), score, lambda state: state.network.scaler, fit_many)
