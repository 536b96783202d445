"""Which rows make each batch. An epoch's order is a function of the key and its number alone.

`Feed` and `LabelledFeed` give the same positions on the host and under a transformation.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxad.core.tracing import compress, current_numpy
from jaxad.training.schedule import Schedule
from jaxad.training.shuffling import shuffle
from jaxad.training.steps import Variables

_MOST_VALIDATION_ROWS = 2**15  # bounds the time that each epoch spends on validation
_LEAST_ANOMALY_SHARE = 1 / 8  # of a batch, so that every step learns from anomalies
_MOST_ANOMALY_SHARE = 1 / 2  # of a batch, so that anomalies never outnumber normal rows
_FEWEST_ANOMALIES_TO_SPLIT = 64  # with fewer, training cannot spare any for validation
# Words of a seed, so that each of these orders is independent of the others.
_SPLIT, _ROWS, _ANOMALIES = range(3)


class Feed:
    """One member's training and validation rows, and their order in each epoch.

    Args:
        key: decides the split and the order.
        rows: `[rows]`, the positions of the member's rows.
        schedule: gives the batch size, an epoch's length and the share to hold out.

    Attributes:
        training (np.ndarray): the positions of the rows to train on.
        validation (np.ndarray): the positions of the held-out rows.
    """

    def __init__(self, key: jax.Array, rows: np.ndarray, schedule: Schedule) -> None:
        self._seed = current_numpy().asarray(jax.random.key_data(key))
        self._schedule = schedule
        held_out = int(_count_held_out(np, len(rows), schedule))
        shuffled = self._shuffle_once(rows) if held_out else rows
        self.validation = shuffled[:held_out]
        self.training = shuffled[held_out:]

    def batches(self, epoch: Any) -> Any:
        """Returns an epoch's `[steps, batch]` row positions."""
        xp = current_numpy()
        shape = (self.steps, self._schedule.batch_size)
        places = xp.arange(min(len(self.training), math.prod(shape)))
        return xp.resize(self._draw(self.training, len(self.training), places, _ROWS, epoch), shape)

    @property
    def steps(self) -> Any:
        """How many steps an epoch has."""
        return self._count_steps(len(self.training))

    @property
    def is_validation_row(self) -> Any:
        """For each of `validation`, whether it is a row and no padding."""
        return np.ones(len(self.validation), bool)

    def _count_steps(self, rows: Any) -> Any:
        size = self._schedule.batch_size
        return self._schedule.steps_per_epoch or (rows + size - 1) // size

    def _shuffle_once(self, rows: np.ndarray) -> Any:
        return self._draw(rows, len(rows), current_numpy().arange(len(rows)), _SPLIT, 0)

    def _draw(self, rows: Any, count: Any, places: Any, purpose: int, epoch: Any) -> Any:
        """What stands at these places in a random order of the first `count` rows."""
        chosen = shuffle(places, count, *self._seed, purpose, epoch)
        return current_numpy().asarray(rows).take(chosen)


Review = Callable[[Variables, Feed], tuple[Any, Any]]
"""One member's two validation metrics after an epoch. Lower is better; the second breaks ties."""


class LabelledFeed(Feed):
    """A feed in which at least an eighth of every batch is anomalous, however rare anomalies are.

    A few anomalies are too precious to hold out, so they serve for training and validation both.
    Under a transformation the labels may be traced. `training`, `validation` and an epoch's batches
    are then padded to what all the rows would need, and `steps` says how many batches count.

    Args:
        key: decides the split and the order.
        rows: `[rows]`, the positions of the member's rows.
        schedule: gives the batch size, an epoch's length and the share to hold out.
        is_anomalous: `[all rows]`, indexed by those positions.
    """

    def __init__(
        self, key: jax.Array, rows: np.ndarray, schedule: Schedule, is_anomalous: Any
    ) -> None:
        super().__init__(key, rows[:0], schedule)
        xp = current_numpy()
        shuffled = self._shuffle_once(rows)
        is_fault = xp.asarray(is_anomalous)[shuffled]

        def hold_out(is_of_class: Any) -> Any:
            count = _count_held_out(xp, is_of_class.sum(), schedule)
            return is_of_class & (is_of_class.cumsum() <= count)

        held_normals = hold_out(~is_fault)
        can_spare_faults = held_normals.any() & (is_fault.sum() >= _FEWEST_ANOMALIES_TO_SPLIT)
        held_faults = hold_out(is_fault) & can_spare_faults
        is_held = held_normals | held_faults
        has_held_class = xp.where(is_fault, held_faults.any(), held_normals.any())
        self._normals, self._normal_count = compress(shuffled, ~is_held & ~is_fault)
        self._anomalies, self._anomaly_count = compress(shuffled, ~is_held & is_fault)
        self.training, self._training_count = compress(shuffled, ~is_held)
        self.validation, self._validation_count = compress(shuffled, is_held | ~has_held_class)

    def batches(self, epoch: Any) -> Any:
        xp = current_numpy()
        size = max(2, self._schedule.batch_size)  # one row of each class
        fewest = max(1, round(_LEAST_ANOMALY_SHARE * size))
        most = round(_MOST_ANOMALY_SHARE * size)
        # Rounded in whole numbers, which every device does alike.
        natural = (self._anomaly_count * size + self._training_count // 2) // self._training_count
        anomaly_columns = xp.clip(natural, fewest, most) * (self._anomaly_count > 0)
        normal_columns = size - anomaly_columns

        step = xp.arange(self._count_steps(len(self.training)))[:, None]
        column = xp.arange(size)
        normal_places = step * normal_columns + column
        anomaly_places = step * anomaly_columns + column[::-1]
        normals = self._draw(self._normals, self._normal_count, normal_places, _ROWS, epoch)
        if not len(self._anomalies):
            return normals
        faults = self._draw(self._anomalies, self._anomaly_count, anomaly_places, _ANOMALIES, epoch)
        return xp.where(column < normal_columns, normals, faults)

    @property
    def steps(self) -> Any:
        return self._count_steps(self._training_count)

    @property
    def is_validation_row(self) -> Any:
        return current_numpy().arange(len(self.validation)) < self._validation_count


class LaneFeed(Feed):
    """A feed of lanes that walk round the rows in order, from epoch to epoch.

    Each batch goes on where the last one ended, so a loss can carry a sequence's past along.

    Args:
        key: decides where the lanes start.
        rows: `[rows]`, the positions of the member's rows, in order.
        schedule: gives the batch size and an epoch's length. No rows are held out.
        stretch: consecutive rows that each lane adds to a batch.
    """

    def __init__(self, key: jax.Array, rows: np.ndarray, schedule: Schedule, stretch: int) -> None:
        without_validation = dataclasses.replace(schedule, validation_share=0, patience=None)
        super().__init__(key, rows, without_validation)
        self._stretch = stretch
        lanes = max(1, schedule.batch_size // stretch)
        # Uneven spacing, or all lanes could stand at the same time of their days.
        spacing = np.arange(lanes) + np.random.default_rng(self._seed).uniform(size=lanes)
        self._starts = (spacing * len(rows) / lanes).astype(int)

    def batches(self, epoch: int) -> np.ndarray:
        """Returns an epoch's `[steps, lanes, stretch]` row positions."""
        length = self.steps * self._stretch
        walked = epoch * length + np.arange(length).reshape(-1, 1, self._stretch)
        return self.training[(self._starts[:, None] + walked) % len(self.training)]


def _count_held_out(xp: Any, rows: Any, schedule: Schedule) -> Any:
    """In float32, as under `jit`, so that it rounds the same way."""
    wanted = np.float32(schedule.validation_share) * xp.asarray(rows, np.float32)
    return xp.minimum(wanted.astype(np.int32), _MOST_VALIDATION_ROWS)
