"""The default for tables: QAE-AA joined with two views of a row's neighbours."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import parallel
from jaxad.core.detector import Detector, score_all, shardable
from jaxad.core.errors import check_positive
from jaxad.core.rows import Rows, as_rows
from jaxad.core.subsets import Subsets
from jaxad.detectors.neighbours import (
    Isolation,
    Neighbourhood,
    fit_neighbourhood,
    measure_isolation,
    measure_learnt_rows,
    pad_to_one_size,
    update_neighbourhood,
)
from jaxad.detectors.network import WhitenedState
from jaxad.detectors.qae import qae
from jaxad.detectors.residual import shares
from jaxad.detectors.updating import check_update

_LEAST_LOG_SPREAD = 0.05  # or a signal that hardly varies on the training rows would rule the rest
# A signal's floor is a share of its mean, and a little more for one that is zero throughout.
_FLOOR_SHARE = 0.01
_LEAST_FLOOR = 1e-6
_MOST_FEATURES_FOR_PASSES = 512  # whitening costs the cube of the features times the passes
_MOST_ROWS_MEASURED = 4096  # their mean is then right to 2% of a deviation


class BlendState(NamedTuple):
    """What `blend` learns. Its three signals are QAE-AA's score, the distance and the ratio.

    Attributes:
        qae: the quantile autoencoder's state.
        neighbourhood: prototypes of the training rows.
        floor: `[3]`, added to each signal, so that a copy of a training row has a logarithm.
        centre: `[3]`, the mean of each logarithm on the training rows.
        spread: `[3]`, its standard deviation.
    """

    qae: WhitenedState
    neighbourhood: Neighbourhood
    floor: chex.Array
    centre: chex.Array
    spread: chex.Array


def blend(
    *,
    count: int = 5,
    local_count: int = 20,
    most_rows: int = 16384,
    width: int = 128,
    epochs: int = 30,
    learning_rate: float = 1e-3,
) -> Detector:
    """Makes the default detector for tables, which averages three signals that fail differently.

    QAE-AA sees a broken relation between sensors. The distance to the nearest prototypes sees a
    state that never occurred. The ratio of that distance to the neighbours' spacing sees a small
    step out of a tight operating point. Each logarithm is standardised on the training rows, and
    the score is the softplus of their mean: about 0.7 for a typical row, and in standard deviations
    when large.

    A prototype is a mean of four neighbouring training rows, so the state does not hold the rows.

    Its `update` is that of `qae` and of `neighbours`. The new rows also get their share in the
    logarithms' mean and deviation, so the score keeps its scale.

    Args:
        count: neighbouring rows for the distance. A prototype counts as four.
        local_count: neighbouring rows for the spacing, or half as many prototypes.
        most_rows: the most training rows to make prototypes of; there are half as many of those.
        width: of the `qae`'s hidden layers.
        epochs: of its training.
        learning_rate: Adam's step size.

    Returns:
        A detector whose state is a `BlendState`.
    """
    check_positive(count=count, local_count=local_count, most_rows=most_rows)
    settings: dict[str, Any] = {"width": width, "epochs": epochs, "learning_rate": learning_rate}
    multi_pass = qae(**settings)
    one_pass = qae(**settings, iterations=1)

    def choose_network(features: int) -> Detector:
        return multi_pass if features <= _MOST_FEATURES_FOR_PASSES else one_pass

    def measure_signals(trained: WhitenedState, nearby: Neighbourhood, rows: Rows) -> np.ndarray:
        """`[sample, 3]`, the signals of rows that were just learnt."""
        size = min(len(rows), _MOST_ROWS_MEASURED)
        sample = rows[np.linspace(0, len(rows) - 1, size).astype(int)]
        errors = score_all(choose_network(rows.shape[1]), trained, sample)
        return _stack_signals(np, errors, measure_learnt_rows(nearby, sample, count, local_count))

    def complete(key: jax.Array, trained: WhitenedState, rows: Rows) -> BlendState:
        """Adds the prototypes and the signals' scales to a trained network."""
        nearby = fit_neighbourhood(key, rows, count, local_count, most_rows, prototypes=True)
        signals = measure_signals(trained, nearby, rows)
        floor = _FLOOR_SHARE * signals.mean(0) + _LEAST_FLOOR
        logs = np.log(signals + floor)
        spread = np.maximum(logs.std(0), _LEAST_LOG_SPREAD)
        return BlendState(trained, nearby, *jax.device_put((floor, logs.mean(0), spread)))

    def fit(key: jax.Array, data: Any) -> BlendState:
        rows = as_rows(data)
        network_key, sample_key = jax.random.split(key)
        trained = choose_network(rows.shape[1]).fit(network_key, rows)
        return complete(sample_key, trained, rows)

    def fit_many(keys: jax.Array, data: Rows, subsets: Subsets) -> BlendState:
        states = [fit(key, data[subsets.rows(member)]) for member, key in enumerate(keys)]
        padded = pad_to_one_size([state.neighbourhood for state in states], max(count, local_count))
        pairs = zip(states, padded, strict=True)
        return parallel.stack([state._replace(neighbourhood=nearby) for state, nearby in pairs])

    def update(key: jax.Array, state: BlendState, data: Any, share: float) -> BlendState:
        rows = check_update(data, share, state.neighbourhood.scaler.mean.shape[-1])
        if share == 0:
            return state
        if state.neighbourhood.members is None:  # a stored model that still holds training rows
            stored = jax.device_get(state.neighbourhood)
            old_rows = stored.reference * stored.scaler.scale + stored.scaler.mean
            state = complete(key, state.qae, old_rows)

        network = choose_network(rows.shape[1])
        assert network.update is not None
        network_key, sample_key = jax.random.split(key)
        trained = network.update(network_key, state.qae, rows, share)
        nearby = update_neighbourhood(
            sample_key, state.neighbourhood, rows, share, count, local_count, most_rows
        )
        signals = measure_signals(trained, nearby, rows)
        centre, spread = _merge_logarithms(state, signals, share)
        return BlendState(trained, nearby, state.floor, centre, spread)

    def read(state: BlendState, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The `[...]` scores, and the `[..., features]` shares of them."""
        errors = choose_network(jnp.shape(x)[-1]).explain(state.qae, x)
        isolation = measure_isolation(state.neighbourhood, x, count, local_count)
        logs = jnp.log(_stack_signals(jnp, errors.sum(-1), isolation) + state.floor)
        scores = jax.nn.softplus(((logs - state.centre) / state.spread).mean(-1))
        return scores, (shares(errors) + shares(isolation.parts)) / 2

    def score(state: BlendState, x: jax.Array) -> jax.Array:
        scores, _ = read(state, x)
        return scores

    def explain(state: BlendState, x: jax.Array) -> jax.Array:
        scores, by_feature = read(state, x)
        return scores[..., None] * by_feature

    return shardable(Detector(fit, score, explain, fit_many, update=update))


def _merge_logarithms(
    state: BlendState, signals: np.ndarray, share: float
) -> tuple[jax.Array, jax.Array]:
    """The `centre` and `spread` of a mixture that is `share` new. The old rows are not at hand."""
    floor, centre, spread = jax.device_get((state.floor, state.centre, state.spread))
    logs = np.log(signals + floor)
    gap = logs.mean(0) - centre
    variance = (1 - share) * spread**2 + share * logs.var(0) + share * (1 - share) * gap**2
    spread = np.maximum(np.sqrt(variance), _LEAST_LOG_SPREAD)
    return jnp.asarray(centre + share * gap, jnp.float32), jnp.asarray(spread, jnp.float32)


def _stack_signals(xp: Any, errors: Any, isolation: Isolation) -> Any:
    return xp.stack([errors, isolation.parts.sum(-1), isolation.ratio], axis=-1)
