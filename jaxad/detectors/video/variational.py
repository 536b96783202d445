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
from jaxad.detectors.video.forecast import FORECASTER_RATE_FACTOR, forecaster_trainer
from jaxad.detectors.video.learning import Targets, Trained
from jaxad.features import Video
from jaxad.nets.context import ContextEncoder, Past, Window, make_first_window
from jaxad.nets.forecaster import Forecaster
from jaxad.training import Schedule

_CONDITION_WIDTH = 32  # a hidden layer, so that the conditions can act together
# Both Gaussians start narrow, so that draws begin close to the trained forecaster's codes.
_PRIOR_LOG_DEVIATION = -3
_POSTERIOR_LOG_DEVIATION = -4
_LEAST_ERROR = 1e-8  # so that a perfect reconstruction has a finite logarithm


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
        """Returns the prior's mean and log-deviation, and the posterior's log-deviation."""
        zeros = nn.initializers.zeros
        latent = self.forecaster.latent
        context = self.forecaster.summarize.encode_windows(window)
        # Fixed names: trained variables hold them.
        hidden = nn.gelu(nn.Dense(_CONDITION_WIDTH, name="Dense_1")(conditions))
        context += nn.Dense(context.shape[-1], kernel_init=zeros, name="Dense_0")(hidden)
        prior_change = nn.Dense(latent, kernel_init=zeros, name="Dense_2")(context)
        posterior_change = self.param("own_log_deviation", zeros, (latent,), jnp.float32)
        return (
            self.forecaster.next_code(window, context),
            prior_change + _PRIOR_LOG_DEVIATION,
            posterior_change + _POSTERIOR_LOG_DEVIATION,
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
    """Makes a variational autoencoder whose prior follows the past, time, class and phase.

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
        FORECASTER_RATE_FACTOR * learning_rate,
        weight_decay=0.0,
    )

    def make_network(shape: tuple[int, int]) -> nn.Module:
        return _Variational(forecaster(shape))

    def fit(key: jax.Array, video: Video, conditions: np.ndarray) -> Trained:
        network = make_network(video.frame_shape)
        trained = train_forecaster(key, video, None)
        window = make_first_window(empty, jnp.zeros((1, latent), jnp.float32))
        nested = {"params": {"forecaster": trained.variables["params"]}}
        rngs = {"params": cheap_key(key)}
        _, with_prior = network.apply(
            nested, window, conditions[:1], method="prior", rngs=rngs, mutable=["params"]
        )
        optimizer = learning.adam(learning_rate, 0.0, schedule)
        train = learning.lane_trainer(
            network, _negative_elbo, empty, optimizer, schedule, misses_frames=False
        )
        trained = trained._replace(variables=dict(with_prior))
        return train(key, trained, video, conditions=conditions)

    roll_out = functools.partial(learning.roll_out, make_network, _draw_frame, empty)
    return Simulator(fit, jax.jit(roll_out))


def _draw_frame(
    network: Any, window: Window, key: jax.Array, temperature: float, conditions: jax.Array
) -> jax.Array:
    mean, log_deviation, _ = network.prior(window, conditions[None])
    noise = temperature * jax.random.normal(key, mean.shape, jnp.float32)
    return network.forecaster.decode(mean + jnp.exp(log_deviation) * noise)


def _negative_elbo(network: Any, _: Trained, windows: Window, targets: Targets) -> jax.Array:
    """Returns `[frames]` losses per pixel, with the decoder's variance fitted to the batch."""
    mean, log_deviation, posterior_log_deviation = network.prior(windows, targets.conditions)
    noise = jax.random.normal(targets.key, mean.shape, jnp.float32)
    drawn = targets.codes + jnp.exp(posterior_log_deviation) * noise
    error = optax.squared_error(network.forecaster.decode(drawn), targets.frames).mean()
    second_moment = jnp.exp(2 * posterior_log_deviation) + (targets.codes - mean) ** 2
    spread = second_moment * jnp.exp(-2 * log_deviation)
    divergence = (log_deviation - posterior_log_deviation + (spread - 1) / 2).sum(-1)
    return jnp.log(error + _LEAST_ERROR) / 2 + divergence / np.prod(targets.frames.shape[-2:])
