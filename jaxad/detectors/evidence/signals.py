"""The four signals of `cgae`: fitting them, and reading them on rows that they did not learn."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.detector import Detector, all_finite
from jaxad.core.rows import LazyRows, Rows, map_rows
from jaxad.detectors.blend import BlendState
from jaxad.detectors.evidence.folds import folds_of
from jaxad.detectors.evidence.known_faults import (
    KnownFaults,
    along_direction,
    distance_to_nearest,
    known_faults,
)
from jaxad.detectors.neighbours import Neighbourhood, neighbours
from jaxad.detectors.network import NetworkState
from jaxad.detectors.residual import shares

NAMES = ("unlabelled", "nearness", "direction", "network")

_NEIGHBOURS = neighbours(most_rows=4096)
_PROTOTYPES = neighbours(most_rows=4096, prototypes=True)  # it scores as `_NEIGHBOURS` does
_FLOOR = 0.05  # of the normal rows' spacing, so that a copy of a row has a logarithm
_FEWEST_FAULTS_FOR_NETWORK = 20  # with fewer it earns no weight, and its folds would be wasted
_MOST_JUDGED = 8192  # of each class in a fold
_NO_EVIDENCE = -1e6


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
        self._network, self._blend = network, blend

    def fit(
        self, key: jax.Array, rows: Rows, is_anomalous: np.ndarray, groups: np.ndarray | None = None
    ) -> tuple[NetworkState, Sources, HeldOut]:
        """Fits them to every fold, and keeps the last.

        Without groups, `blend` gets the rows and the key that `jaxad.fit` gives it for the same
        seed, so the labels add to the very model that a user would have had without them.
        """
        folds = folds_of(is_anomalous, groups, int(jax.random.key_data(key)[-1]))
        normal = np.zeros(0, int)
        read: list[list[np.ndarray]] = [[], []]
        for fold in folds:
            before, normal = normal, np.flatnonzero(fold.learned & ~is_anomalous)
            if not np.array_equal(before, normal):
                blend, nearby, floor = self._fit_normal(key, _some(rows, normal))
            faulty = np.flatnonzero(fold.learned & is_anomalous)
            # The next fault of a kind differs from a known one by as much as normal rows differ.
            blurred_by = np.sqrt(np.median(nearby.spacing)) if self._blend else 0.0
            examples = known_faults(nearby.scaler, rows, faulty, blurred_by)
            sources = Sources(blend, nearby, floor, examples)
            network = None
            if (
                fold is folds[-1]
                or is_anomalous.sum() >= _FEWEST_FAULTS_FOR_NETWORK
                or (is_anomalous.any() and (fold.judged & ~is_anomalous).any())
            ):
                learned = np.flatnonzero(fold.learned)
                network = self._network.fit(key, _some(rows, learned), is_anomalous[learned])
            for label, found in enumerate(read):
                judged = np.flatnonzero(fold.judged & (is_anomalous == label))
                if len(judged):
                    spread = judged[:: -(-len(judged) // _MOST_JUDGED)]
                    found.append(self.read_all(network, sources, _some(rows, spread)))
        normals, faults = (np.vstack([np.zeros((0, len(NAMES))), *found]) for found in read)
        if is_anomalous.sum() < _FEWEST_FAULTS_FOR_NETWORK:
            faults[:, -1] = _NO_EVIDENCE
        assert network is not None
        return network, sources, HeldOut(normals, faults)

    def read(self, network: NetworkState, sources: Sources, x: jax.Array) -> jax.Array:
        """`[..., signals]`; pure."""
        return self._read(lambda function, state: function(state, x), jnp, network, sources)

    def read_all(self, network: NetworkState | None, sources: Sources, rows: Rows) -> np.ndarray:
        """`read` for any number of rows. Each part is compiled alone, and so only once."""

        def apply(function: Callable[..., jax.Array], state: Any) -> np.ndarray:
            return map_rows(functools.partial(jax.jit(function), state), rows)

        return all_finite(self._read(apply, np, network, sources).T).T

    def causes(self, network: NetworkState, sources: Sources, x: jax.Array) -> jax.Array:
        """`[..., signals, features]`, each signal shared out among the features."""
        isolated = _NEIGHBOURS.explain(sources.normals, x)
        parts = [
            self._blend.explain(sources.blend, x) if self._blend else isolated,
            isolated,
            jax.nn.relu(along_direction(sources.faults, x)),
            self._network.explain(network, x),
        ]
        return shares(jnp.stack(parts, axis=-2))

    def _fit_normal(self, key: jax.Array, rows: Rows) -> tuple[Any, Neighbourhood, jax.Array]:
        normals = (_PROTOTYPES if self._blend else _NEIGHBOURS).fit(key, rows)
        floor = jnp.float32(_FLOOR * np.sqrt(np.median(normals.spacing)))
        return self._blend.fit(key, rows) if self._blend else None, normals, floor

    def _read(
        self, apply: Callable[..., Any], xp: Any, network: NetworkState | None, sources: Sources
    ) -> Any:
        def log_distance(square: Any) -> Any:
            return xp.log(xp.sqrt(square + 1e-12) + xp.asarray(sources.floor))

        from_normals = log_distance(apply(_NEIGHBOURS.score, sources.normals))
        signals = [
            apply(self._blend.score, sources.blend) if self._blend else from_normals,
            from_normals - log_distance(apply(distance_to_nearest, sources.faults)),
            apply(along_direction, sources.faults).sum(-1),
            0 * from_normals if network is None else xp.log(apply(self._network.score, network)),
        ]
        return xp.stack(signals, axis=-1)


class _SomeRows(LazyRows):
    def __init__(self, rows: LazyRows, positions: np.ndarray) -> None:
        self._rows, self._positions = rows, positions
        self.shape = (len(positions), *rows.shape[1:])

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return self._rows[self._positions[positions]]


def _some(rows: Rows, positions: np.ndarray) -> Rows:
    return _SomeRows(rows, positions) if isinstance(rows, LazyRows) else rows[positions]
