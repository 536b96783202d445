"""A labelled table's rows for training, validation and testing, with one split for each seed."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.subsets import Subsets
from jaxad.experiments.public_tables import TEST_SHARE, Task
from jaxad.features import Scaler
from jaxad.features.moments import moments
from jaxad.training import Feed, Schedule

_FEWEST_NORMAL_ROWS = 10  # so that training, validation and testing each get two or more


class Splits(NamedTuple):
    """For each seed: `seen` normal rows, which are `train` and validation, and `test` rows."""

    values: np.ndarray
    seeds: Sequence[int]
    keys: jax.Array
    seen: Subsets
    train: list[np.ndarray]
    test: list[np.ndarray]

    def standardize(self, member: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the training and test rows, z-scored by the training rows."""
        mean, scale = Scaler.of(moments(self.values, self.train[member], covariance=False))
        train = self.values[self.train[member]]
        test = self.values[self.test[member]]
        return np.asarray((train - mean) / scale, float), np.asarray((test - mean) / scale, float)


def split(task: Task, seeds: Sequence[int], validation_share: float) -> Splits:
    """A fifth of the normal rows, or of their groups, and every anomaly are for testing."""
    normal = task.labels == 0
    if normal.sum() < _FEWEST_NORMAL_ROWS or normal.all():
        raise InputError(
            f"{task.name}: needs at least {_FEWEST_NORMAL_ROWS} normal rows and an anomalous one"
        )
    groups = np.arange(len(normal)) if task.groups is None else task.groups
    candidates = np.unique(groups[normal])
    seen = []
    for seed in seeds:
        if task.training_rows is None:
            shuffled = np.random.default_rng(seed).permutation(candidates)
            held_out = np.isin(groups, shuffled[: max(1, round(TEST_SHARE * len(shuffled)))])
        else:
            held_out = np.arange(len(normal)) >= task.training_rows
        seen.append(normal & ~held_out)
    keys = jax.vmap(jax.random.key)(jnp.array(seeds))
    schedule = Schedule(1, 1, validation_share=validation_share)
    train = [
        Feed(key, np.flatnonzero(mask), schedule).training
        for key, mask in zip(keys, seen, strict=True)
    ]
    test = [np.flatnonzero(~mask) for mask in seen]
    return Splits(task.values, seeds, keys, Subsets.from_masks(seen), train, test)
