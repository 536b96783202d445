"""The four signals of `cgae`: fitting them, and reading them on rows that they did not learn."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, all_finite
from jaxad.core.rows import Rows, map_rows, take_rows
from jaxad.detectors.blend import BlendState
from jaxad.detectors.evidence.folds import Fold, folds_of
from jaxad.detectors.evidence.known_faults import (
    KnownFaults,
    along_direction,
    distance_to_nearest,
    known_faults,
)
from jaxad.detectors.neighbours import Neighbourhood, neighbours
from jaxad.detectors.network import NetworkState, thin
from jaxad.detectors.residual import shares

NAMES = ("unlabelled", "nearness", "direction", "network")

_MOST_NORMALS = 4096  # fewer than `blend` keeps, since every fold may search them anew
_NEIGHBOURS = neighbours(most_rows=_MOST_NORMALS)
_PROTOTYPES = neighbours(most_rows=_MOST_NORMALS, prototypes=True)  # scored by `_NEIGHBOURS`
_FLOOR = 0.05  # of the normal rows' spacing, so that a copy of a row has a logarithm
_FEWEST_FAULTS_FOR_NETWORK = 20  # with fewer it earns no weight, and its folds would be wasted
_LEAST_SQUARE = 1e-12  # the gradient of a square root is infinite at zero
_MOST_JUDGED = 8192  # of each class in a fold; bounds the time that reading them takes
_NO_EVIDENCE = -1e6  # below any normal row's signal


class Sources(NamedTuple):
    """What the signals are read from, besides the network.

    Attributes:
        blend: the default detector of tables; without it the distance to `normals` serves.
        normals: prototypes of the normal rows; without `blend`, the rows themselves.
        floor: added to a distance before its logarithm is taken.
        faults: the known faults.
    """

    blend: BlendState | None
    normals: Neighbourhood
    floor: chex.Array
    faults: KnownFaults


class _NormalSources(NamedTuple):
    """The first three fields of `Sources`, which folds with the same normal rows share."""

    blend: BlendState | None
    normals: Neighbourhood
    floor: chex.Array


class HeldOut(NamedTuple):
    """`[rows, signals]` of each class, every row read by sources that did not learn it."""

    normals: np.ndarray
    faults: np.ndarray


class Signals:
    """Fits and reads the signals, in the order of `NAMES`. Each is higher for a likelier fault.

    Args:
        network: fits with labels, and scores by the length of a code.
        blend: scores without labels, or None for the distance to the nearest normal rows. Only
            then are rows kept as they are.
    """

    def __init__(self, network: Detector, blend: Detector | None) -> None:
        self._network = network
        self._blend = blend

    def fit(
        self, key: jax.Array, rows: Rows, is_anomalous: np.ndarray, groups: np.ndarray | None = None
    ) -> tuple[NetworkState, Sources, HeldOut]:
        """Fits them to every fold, and keeps the last.

        Without groups, `blend` gets the rows and the key that `jaxad.fit` gives it for the same
        seed, so the labels add to the very model that a user would have had without them.
        """
        folds = folds_of(is_anomalous, groups, int(jax.random.key_data(key)[-1]))
        has_many_faults = is_anomalous.sum() >= _FEWEST_FAULTS_FOR_NETWORK
        normal_rows = np.zeros(0, int)
        normals = [np.zeros((0, len(NAMES)))]
        faults = [np.zeros((0, len(NAMES)))]
        for fold in folds:
            learned_normals = np.flatnonzero(fold.learned & ~is_anomalous)
            if not np.array_equal(learned_normals, normal_rows):
                normal_rows = learned_normals
                normal_sources = self._fit_normal(key, take_rows(rows, normal_rows))
            sources = self._add_faults(normal_sources, rows, fold.learned & is_anomalous)

            judges_normals = (fold.judged & ~is_anomalous).any()
            network = None
            if fold is folds[-1] or has_many_faults or (judges_normals and is_anomalous.any()):
                network = self._fit_network(key, rows, is_anomalous, fold)
            normals.append(self._judge(network, sources, rows, fold.judged & ~is_anomalous))
            faults.append(self._judge(network, sources, rows, fold.judged & is_anomalous))

        held_out = HeldOut(np.vstack(normals), np.vstack(faults))
        if not has_many_faults:
            held_out.faults[:, NAMES.index("network")] = _NO_EVIDENCE
        assert network is not None
        return network, sources, held_out

    def read(self, network: NetworkState, sources: Sources, x: jax.Array) -> jax.Array:
        """Reads the `[..., signals]` of `[..., features]`. It is pure."""
        return self._read(lambda function, state: function(state, x), jnp, network, sources)

    def read_all(self, network: NetworkState | None, sources: Sources, rows: Rows) -> np.ndarray:
        """As `read`, for any number of rows. Each part is compiled alone, and so only once."""

        def apply(function: Callable[..., jax.Array], state: Any) -> np.ndarray:
            return map_rows(functools.partial(jax.jit(function), state), rows)

        return all_finite(self._read(apply, np, network, sources).T).T

    def causes(self, network: NetworkState, sources: Sources, x: jax.Array) -> jax.Array:
        """Shares each signal out among the features, as `[..., signals, features]`."""
        from_normals = _NEIGHBOURS.explain(sources.normals, x)
        parts = [
            self._blend.explain(sources.blend, x) if self._blend else from_normals,
            from_normals,
            jax.nn.relu(along_direction(sources.faults, x)),
            self._network.explain(network, x),
        ]
        return shares(jnp.stack(parts, axis=-2))

    def _fit_normal(self, key: jax.Array, rows: Rows) -> _NormalSources:
        normals = (_PROTOTYPES if self._blend else _NEIGHBOURS).fit(key, rows)
        floor = jnp.float32(_FLOOR * _usual_distance(normals))
        blend = self._blend.fit(key, rows) if self._blend else None
        return _NormalSources(blend, normals, floor)

    def _add_faults(self, normal: _NormalSources, rows: Rows, is_fault: np.ndarray) -> Sources:
        # The next fault of a kind differs from a known one by as much as normal rows differ.
        blurred_by = _usual_distance(normal.normals) if self._blend else 0.0
        faults = known_faults(normal.normals.scaler, rows, np.flatnonzero(is_fault), blurred_by)
        return Sources(*normal, faults)

    def _fit_network(
        self, key: jax.Array, rows: Rows, is_anomalous: np.ndarray, fold: Fold
    ) -> NetworkState:
        learned = np.flatnonzero(fold.learned)
        return self._network.fit(key, take_rows(rows, learned), is_anomalous[learned])

    def _judge(
        self, network: NetworkState | None, sources: Sources, rows: Rows, is_judged: np.ndarray
    ) -> np.ndarray:
        """The `[rows, signals]` of a sample of the judged rows."""
        judged = thin(np.flatnonzero(is_judged), _MOST_JUDGED)
        if not len(judged):
            return np.zeros((0, len(NAMES)))
        return self.read_all(network, sources, take_rows(rows, judged))

    def _read(
        self, apply: Callable[..., Any], xp: Any, network: NetworkState | None, sources: Sources
    ) -> Any:
        """Stacks the signals. `apply(function, state)` runs a scorer on the rows."""

        def log_distance(square: Any) -> Any:
            return xp.log(xp.sqrt(square + _LEAST_SQUARE) + xp.asarray(sources.floor))

        from_normals = log_distance(apply(_NEIGHBOURS.score, sources.normals))
        unlabelled = apply(self._blend.score, sources.blend) if self._blend else from_normals
        nearness = from_normals - log_distance(apply(distance_to_nearest, sources.faults))
        direction = apply(along_direction, sources.faults).sum(-1)
        if network is None:
            code_length = xp.zeros_like(from_normals)
        else:
            code_length = xp.log(apply(self._network.score, network))
        return xp.stack([unlabelled, nearness, direction, code_length], axis=-1)


def _usual_distance(normals: Neighbourhood) -> float:
    """How far a normal row typically lies from its neighbours."""
    return np.sqrt(np.median(normals.spacing))
