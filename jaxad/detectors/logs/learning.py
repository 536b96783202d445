"""What the networks for logs share: a linear forecast to improve on, examples and training."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxad.core import parallel
from jaxad.core.errors import check_positive
from jaxad.core.inputs import Batch
from jaxad.core.rows import LazyRows
from jaxad.core.subsets import Subsets, held_back
from jaxad.detectors.logs.lagged import Lagged
from jaxad.detectors.logs.linear import LinearState, fit_linear
from jaxad.detectors.logs.sequences import FitSequences, vmapped
from jaxad.detectors.network import cheap_key
from jaxad.nets.context import Window
from jaxad.training import Feed, Schedule, Variables, train

_LINEAR_LAGS, _RIDGE = 2, 0.01
_MOST_EXAMPLES, _MOST_VALIDATED, _ROWS_TO_CALIBRATE = 2**16, 1024, 2048
_SHORTENED_EVERY = 8  # examples, so that a sequence's first rows are not new to it
VALIDATION_SHARE = 0.15


class Corrected(NamedTuple):
    """A network's view of some rows.

    Attributes:
        residuals: `[time, sensors]`, each scaled row less its corrected forecast.
        embedding: `[time, width]`, of its past and its set points.
    """

    residuals: jax.Array
    embedding: jax.Array


def corrected(forecaster: Callable[..., Any], linear: LinearState, rows: Lagged) -> Corrected:
    """Corrects the linear forecast by a bound `RowForecaster`, in units of its residuals."""
    codes = jnp.concatenate([rows.sensors, rows.context], axis=-1)
    # A log's sequence starts wherever its file does, so the time since then says nothing.
    times = jnp.stack([rows.gaps, jnp.zeros_like(rows.gaps)], axis=-1)
    window = Window(codes[:, :-1], times[:, :-1], rows.depth, times[:, -1])
    correction, embedding = forecaster(window, rows.context[:, -1])
    spread = jnp.asarray(linear.spread)[jnp.minimum(rows.depth, linear.lags)]
    return Corrected(rows.sensors[:, -1] - linear.forecast(rows) - spread * correction, embedding)


def sequence_trainer(
    network: nn.Module,
    calibrate: Callable[[LinearState, Variables, Lagged, jax.Array], Any],
    window: int,
    variance_floor: float,
    learning_rate: float,
    schedule: Schedule,
) -> FitSequences:
    """Fits each member's linear forecast, then its network, then whatever scales its scores.

    Args:
        network: called as `(linear, rows, noise [time, sensors])`, it gives `[time]` losses. The
            noise has the `variance_floor`.
        calibrate: pure; makes a member's state from its linear state, its variables, a sample of
            its rows, and which of those count.
        window: rows before each that the network sees.
        variance_floor: as for `linear`.
        learning_rate: Adam's.
        schedule: how long to train.

    Returns:
        The detector's `fit_sequences`.
    """
    check_positive(window=window, variance_floor=variance_floor, learning_rate=learning_rate)
    lags, calibrate = min(_LINEAR_LAGS, window), jax.jit(calibrate)
    fit_linears = vmapped(
        functools.partial(fit_linear, lags=lags, ridge=_RIDGE, variance_floor=variance_floor)
    )
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(learning_rate))

    @jax.jit
    def initialize(key: jax.Array, linear: LinearState, raw: Lagged) -> Variables:
        key = cheap_key(key)
        weights = network.init(key, linear, _scaled(linear, raw), raw.sensors[:, -1])
        return {**weights, "linear": linear, "seed": jax.random.key_data(key)}

    def loss(variables: Variables, raw: Lagged, is_training: bool) -> tuple[Any, Variables]:
        linear, rows = variables["linear"], _scaled(variables["linear"], raw)
        # Validation has the same noise in every epoch.
        key = jax.random.wrap_key_data(variables["seed"] * is_training, impl="rbg")
        noise = variance_floor**0.5 * jax.random.normal(key, rows.sensors[:, -1].shape, jnp.float32)
        losses = network.apply({"params": variables["params"]}, linear, rows, noise)
        return losses, {"seed": variables["seed"] + 1}

    def fit_sequences(keys: jax.Array, batch: Batch, subsets: Subsets) -> Any:
        linears, members = fit_linears(keys, batch, subsets), range(subsets.members)
        examples = _Examples.of(batch, subsets, window)
        shortened = examples.shortened()
        owners = Subsets(examples.member, np.eye(subsets.members, dtype=bool))
        linears = [parallel.take(linears, j) for j in members]
        first = parallel.stack(
            [initialize(keys[j], linears[j], examples[np.arange(1)]) for j in members]
        )
        trained = train(keys, loss, optimizer, first, shortened, owners, schedule, feed=_RunsFeed)

        def state_of(member: int) -> Any:
            own = owners.rows(member)
            sample = _thinned(own, _ROWS_TO_CALIBRATE)
            rows = _scaled(linears[member], examples[np.resize(sample, _ROWS_TO_CALIBRATE)])
            variables = {"params": parallel.take(trained["params"], member)}
            counts = np.arange(_ROWS_TO_CALIBRATE) < len(sample)
            return calibrate(linears[member], variables, rows, counts)

        return parallel.stack([state_of(member) for member in members])

    return fit_sequences


@dataclasses.dataclass(frozen=True)
class _Examples(LazyRows):
    """Each member's rows in turn, with as much of their past as is that member's too."""

    batch: Batch
    window: int
    member: np.ndarray
    row: np.ndarray
    depth: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, batch: Batch, subsets: Subsets, window: int) -> "_Examples":
        batch, found = jax.tree.map(np.asarray, batch), []
        for member in range(subsets.members):
            rows = subsets.rows(member)
            starts = np.asarray(batch.is_first)[rows] | (np.diff(rows, prepend=-2) > 1)
            depth = rows - np.maximum.accumulate(np.where(starts, rows, 0))
            each = np.column_stack([np.full(len(rows), member), rows, np.minimum(depth, window)])
            found.append(_thinned(each, _MOST_EXAMPLES))
        owner, row, depth = np.concatenate(found).T
        shape = len(row), window + 1, batch.values.shape[1] + batch.context.shape[1]
        return cls(batch, window, owner, row, depth, shape)

    def shortened(self) -> "_Examples":
        """With some pasts cut short, to every depth in turn."""
        turn, place = np.divmod(self.row, _SHORTENED_EVERY)
        depth = np.where(place, self.depth, np.minimum(self.depth, turn % self.window))
        return dataclasses.replace(self, depth=depth)

    def __getitem__(self, positions: np.ndarray) -> Any:
        """`Lagged`, but raw and not yet cut to its depth."""
        rows = np.maximum(self.row[positions][..., None] + np.arange(-self.window, 1), 0)
        parts = self.batch.values, self.batch.context, self.batch.steps
        return Lagged._make([*(part[rows] for part in parts), self.depth[positions]])


class _RunsFeed(Feed):
    """Validates on runs of rows. A lone row's neighbours would have given it away in training."""

    def __init__(self, key: jax.Array, rows: np.ndarray, schedule: Schedule) -> None:
        super().__init__(key, rows, schedule)
        share = min(schedule.validation_share, _MOST_VALIDATED / len(rows))
        is_held = held_back(len(rows), share, self._seed[-1])
        self.training, self.validation = rows[~is_held], rows[is_held]


@jax.jit
def _scaled(linear: LinearState, raw: Lagged) -> Lagged:
    return raw._replace(sensors=linear.scaler.apply(raw.sensors)).cut(raw.lags)


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
