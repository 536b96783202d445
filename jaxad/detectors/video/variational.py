"""ForecastAD's variational model (its appendix B), which makes up days of frames."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core.errors import check_positive
from jaxad.detectors.network import cheap_key
from jaxad.detectors.video import learning
from jaxad.detectors.video.forecast import forecaster_trainer
from jaxad.detectors.video.learning import Targets, Trained
from jaxad.features import Video
from jaxad.nets.context import ContextEncoder, Past, Window, slide
from jaxad.nets.forecaster import Forecaster
from jaxad.training import Schedule


class Simulator(NamedTuple):
    """A model that frames can be drawn from.

    Attributes:
        fit: `(key, video, conditions [frames, any number]) -> trained`.
        roll_out: `(trained, key, elapsed [time], conditions, temperature) -> frames`.
    """

    fit: Callable[..., Trained]
    roll_out: Callable[..., jax.Array]


class _Variational(nn.Module):
    """The context and the conditions give a Gaussian over the next frame's code."""

    forecaster: Forecaster

    def encode(self, frames: jax.Array) -> jax.Array:
        return self.forecaster.encode(frames)

    @nn.compact
    def prior(
        self, window: Window, conditions: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Its mean and log-deviation, and the posterior's log-deviation."""
        zeros, latent = nn.initializers.zeros, self.forecaster.latent
        context = self.forecaster.summarize(window)
        embedded = nn.Dense(context.shape[-1], kernel_init=zeros)(nn.gelu(nn.Dense(32)(conditions)))
        log_deviation = nn.Dense(latent, kernel_init=zeros)(context + embedded) - 3
        # A fixed name: trained variables hold it.
        posterior_log_deviation = self.param("own_log_deviation", zeros, (latent,), jnp.float32) - 4
        return (
            self.forecaster.next_code(window, context + embedded),
            log_deviation,
            posterior_log_deviation,
        )


def variational(
    *,
    context: int = 8,
    latent: int = 32,
    lstm_width: int = 64,
    lstm_layers: int = 2,
    pretraining_epochs: int = 5,
    forecasting_epochs: int = 8,
    epochs: int = 8,
    batch_size: int = 32,
    steps_per_epoch: int | None = 100,
    learning_rate: float = 1e-3,
) -> Simulator:
    """A variational autoencoder whose prior follows the past, the time, the class and the phase.

    The arguments are those of `density`. Frames are the decoder's mean, so they have no noise.
    """
    check_positive(context=context)
    forecaster = functools.partial(
        Forecaster, design="small", latent=latent, summarize=ContextEncoder(lstm_width, lstm_layers)
    )
    schedule = Schedule(epochs, batch_size, steps_per_epoch)
    empty = Past.empty(context, latent)
    train_forecaster = forecaster_trainer(
        forecaster,
        context,
        pretraining_epochs,
        forecasting_epochs,
        schedule,
        2 * learning_rate,
        0.0,
    )

    def fit(key: jax.Array, video: Video, conditions: np.ndarray) -> Trained:
        network = _Variational(forecaster(video.frame_shape))
        trained = train_forecaster(key, video, None)
        _, window = slide(
            empty, jnp.zeros((1, latent), jnp.float32), jnp.zeros(1, jnp.float32), jnp.ones(1, bool)
        )
        nested = {"params": {"forecaster": trained.variables["params"]}}
        rngs = {"params": cheap_key(key)}
        _, made = network.apply(
            nested, window, conditions[:1], method="prior", rngs=rngs, mutable=["params"]
        )
        optimizer = learning.adam(learning_rate, 0.0, schedule)
        train = learning.lane_trainer(network, _negative_elbo, empty, optimizer, schedule, False)
        return train(key, trained._replace(variables=dict(made)), video, conditions=conditions)

    def draw(
        bound: Any, window: Window, key: jax.Array, temperature: float, conditions: jax.Array
    ) -> jax.Array:
        mean, log_deviation, _ = bound.prior(window, conditions[None])
        noise = temperature * jax.random.normal(key, mean.shape, jnp.float32)
        return bound.forecaster.decode(mean + jnp.exp(log_deviation) * noise)

    def network_of(shape: tuple[int, int]) -> nn.Module:
        return _Variational(forecaster(shape))

    return Simulator(fit, jax.jit(functools.partial(learning.roll_out, network_of, draw, empty)))


def _negative_elbo(bound: Any, _: Trained, windows: Window, targets: Targets) -> jax.Array:
    """For each pixel, with the decoder's variance at its best value for the batch."""
    mean, log_deviation, posterior_log_deviation = bound.prior(windows, targets.conditions)
    noise = jax.random.normal(targets.key, mean.shape, jnp.float32)
    drawn = targets.codes + jnp.exp(posterior_log_deviation) * noise
    error = optax.squared_error(bound.forecaster.decode(drawn), targets.frames).mean()
    second_moment = jnp.exp(2 * posterior_log_deviation) + (targets.codes - mean) ** 2
    spread = second_moment * jnp.exp(-2 * log_deviation)
    divergence = (log_deviation - posterior_log_deviation + (spread - 1) / 2).sum(-1)
    return jnp.log(error + 1e-8) / 2 + divergence / np.prod(targets.frames.shape[-2:])
