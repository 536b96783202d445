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
from jaxad.core.subsets import Subsets, evenly_spaced, held_back
from jaxad.detectors.logs.lagged import Lagged
from jaxad.detectors.logs.linear import LinearState, fit_linear
from jaxad.detectors.logs.sequences import FitSequences, fit_together
from jaxad.detectors.network import cheap_key
from jaxad.nets.context import Window
from jaxad.training import Feed, Schedule, Variables, train

# The forecast that the network corrects is that of `linear`, with its defaults.
_LINEAR_LAGS = 2
_RIDGE = 0.01
_MOST_EXAMPLES = 2**16  # for each member; about as many as the default schedule draws
_MOST_VALIDATED = 1024  # rows, which are read again after every epoch
_ROWS_TO_CALIBRATE = 2048  # one size, so one compilation
_SHORTENED_EVERY = 8  # examples, so that a sequence's first rows are not new to it
_MOST_GRADIENT_NORM = 1.0  # or one spike in the history could throw the LSTM off
VALIDATION_SHARE = 0.15  # of a short log's rows; most are needed for training


class Corrected(NamedTuple):
    """A network's view of some rows.

    Attributes:
        residuals: `[time, sensors]`, each scaled row less its corrected forecast.
        embedding: `[time, width]`, of its past and its set points.
    """

    residuals: jax.Array
    embedding: jax.Array


def correct_forecast(
    forecaster: Callable[..., Any], linear: LinearState, rows: Lagged
) -> Corrected:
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
    lags = min(_LINEAR_LAGS, window)
    calibrate = jax.jit(calibrate)
    fit_linears = fit_together(
        functools.partial(fit_linear, lags=lags, ridge=_RIDGE, variance_floor=variance_floor)
    )
    optimizer = optax.chain(
        optax.clip_by_global_norm(_MOST_GRADIENT_NORM), optax.adam(learning_rate)
    )

    @jax.jit
    def initialize(key: jax.Array, linear: LinearState, raw: Lagged) -> Variables:
        key = cheap_key(key)
        weights = network.init(key, linear, _scale(linear, raw), raw.sensors[:, -1])
        return {**weights, "linear": linear, "seed": jax.random.key_data(key)}

    def loss(variables: Variables, raw: Lagged, is_training: bool) -> tuple[Any, Variables]:
        linear = variables["linear"]
        rows = _scale(linear, raw)
        # Validation has the same noise in every epoch.
        seed = variables["seed"] if is_training else jnp.zeros_like(variables["seed"])
        key = jax.random.wrap_key_data(seed, impl="rbg")
        noise = variance_floor**0.5 * jax.random.normal(key, rows.sensors[:, -1].shape, jnp.float32)
        losses = network.apply({"params": variables["params"]}, linear, rows, noise)
        return losses, {"seed": variables["seed"] + 1}

    def calibrate_member(
        linear: LinearState, params: Variables, examples: _Examples, positions: np.ndarray
    ) -> Any:
        sample = evenly_spaced(positions, _ROWS_TO_CALIBRATE)
        rows = _scale(linear, examples[np.resize(sample, _ROWS_TO_CALIBRATE)])
        is_used = np.arange(_ROWS_TO_CALIBRATE) < len(sample)
        return calibrate(linear, {"params": params}, rows, is_used)

    def fit_sequences(keys: jax.Array, batch: Batch, subsets: Subsets) -> Any:
        stacked = fit_linears(keys, batch, subsets)
        linears = [parallel.take(stacked, member) for member in range(subsets.members)]
        examples = _Examples.of(batch, subsets, window)
        by_member = Subsets(examples.member, np.eye(subsets.members, dtype=bool))

        example = examples[np.arange(1)]
        pairs = zip(keys, linears, strict=True)
        initial = parallel.stack([initialize(key, linear, example) for key, linear in pairs])
        trained = train(
            keys, loss, optimizer, initial, examples.shorten(), by_member, schedule, feed=_RunsFeed
        )

        states = []
        for member, linear in enumerate(linears):
            params = parallel.take(trained["params"], member)
            states.append(calibrate_member(linear, params, examples, by_member.rows(member)))
        return parallel.stack(states)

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
        batch = jax.tree.map(np.asarray, batch)
        tables = []
        for member in range(subsets.members):
            rows = subsets.rows(member)
            follows_a_gap = np.append(True, np.diff(rows) > 1)
            is_start = np.asarray(batch.is_first)[rows] | follows_a_gap
            depth = rows - np.maximum.accumulate(np.where(is_start, rows, 0))
            table = np.column_stack([np.full(len(rows), member), rows, np.minimum(depth, window)])
            tables.append(evenly_spaced(table, _MOST_EXAMPLES))
        members, rows, depths = np.concatenate(tables).T
        shape = (len(rows), window + 1, batch.values.shape[1] + batch.context.shape[1])
        return cls(batch, window, members, rows, depths, shape)

    def shorten(self) -> "_Examples":
        """Cuts some pasts short, to every depth in turn."""
        turn, place = np.divmod(self.row, _SHORTENED_EVERY)
        depth = np.where(place > 0, self.depth, np.minimum(self.depth, turn % self.window))
        return dataclasses.replace(self, depth=depth)

    def __getitem__(self, positions: np.ndarray) -> Any:
        """Returns a `Lagged` that is raw, and not yet cut to its depth."""
        rows = np.maximum(self.row[positions][..., None] + np.arange(-self.window, 1), 0)
        parts = (self.batch.values, self.batch.context, self.batch.steps)
        return Lagged._make([*(part[rows] for part in parts), self.depth[positions]])


class _RunsFeed(Feed):
    """Validates on runs of rows. A lone row's neighbours would have given it away in training."""

    def __init__(self, key: jax.Array, rows: np.ndarray, schedule: Schedule) -> None:
        super().__init__(key, rows, schedule)
        share = min(schedule.validation_share, _MOST_VALIDATED / len(rows))
        is_held = held_back(len(rows), share, self._seed[-1])
        self.training = rows[~is_held]
        self.validation = rows[is_held]


@jax.jit
def _scale(linear: LinearState, raw: Lagged) -> Lagged:
    return raw._replace(sensors=linear.scaler.apply(raw.sensors)).cut(raw.lags)
