"""Which rows make each batch. An epoch's order is a function of the key and its number alone."""

import dataclasses
import math

import jax
import numpy as np

from jaxad.training.schedule import Schedule

_MOST_VALIDATION_ROWS = 2**15  # bounds the time that each epoch spends on validation
_LEAST_ANOMALY_SHARE = 1 / 8  # of a batch, so that every step learns from anomalies
_MOST_ANOMALY_SHARE = 1 / 2  # of a batch, so that anomalies never outnumber normal rows
_FEWEST_ANOMALIES_TO_SPLIT = 64  # with fewer, training cannot spare any for validation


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
        self._seed = np.asarray(jax.random.key_data(key)).tolist()
        self._schedule = schedule
        held_out = min(int(schedule.validation_share * len(rows)), _MOST_VALIDATION_ROWS)
        shuffled = np.random.default_rng(self._seed).permutation(rows) if held_out else rows
        self.validation = shuffled[:held_out]
        self.training = shuffled[held_out:]

    def batches(self, epoch: int) -> np.ndarray:
        """Returns an epoch's `[steps, batch]` row positions."""
        return self._draw(self.training, self._schedule.batch_size, epoch)

    @property
    def _steps(self) -> int:
        one_pass = math.ceil(len(self.training) / self._schedule.batch_size)
        return self._schedule.steps_per_epoch or one_pass

    def _draw(self, rows: np.ndarray, size: int, epoch: int) -> np.ndarray:
        rng = np.random.default_rng([*self._seed, epoch + 1])
        order = rng.choice(rows, min(len(rows), self._steps * size), replace=False)
        return np.resize(order, (self._steps, size))


class LabelledFeed(Feed):
    """A feed in which at least an eighth of every batch is anomalous, however rare anomalies are.

    A few anomalies are too precious to hold out, so they serve for training and validation both.

    Args:
        key: decides the split and the order.
        rows: `[rows]`, the positions of the member's rows.
        schedule: gives the batch size, an epoch's length and the share to hold out.
        is_anomalous: `[all rows]`, indexed by those positions.
    """

    def __init__(
        self, key: jax.Array, rows: np.ndarray, schedule: Schedule, is_anomalous: np.ndarray
    ) -> None:
        super().__init__(key, rows[~is_anomalous[rows]], schedule)
        anomalies = rows[is_anomalous[rows]]
        self._normals = self.training
        self._anomalies = anomalies
        validation_normals = self.validation if len(self.validation) else self._normals
        validation_anomalies = anomalies
        if len(anomalies) >= _FEWEST_ANOMALIES_TO_SPLIT and len(self.validation):
            split = Feed(key, anomalies, schedule)
            self._anomalies = split.training
            validation_anomalies = split.validation
        self.training = np.concatenate([self._normals, self._anomalies])
        self.validation = np.concatenate([validation_normals, validation_anomalies])

    def batches(self, epoch: int) -> np.ndarray:
        size = self._schedule.batch_size
        natural_share = len(self._anomalies) / len(self.training)
        share = np.clip(natural_share, _LEAST_ANOMALY_SHARE, _MOST_ANOMALY_SHARE)
        anomaly_count = max(1, round(share * size))
        normals = self._draw(self._normals, max(1, size - anomaly_count), epoch)
        anomalies = self._draw(self._anomalies, anomaly_count, epoch)
        return np.hstack([normals, anomalies])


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
        length = self._steps * self._stretch
        walked = epoch * length + np.arange(length).reshape(-1, 1, self._stretch)
        return self.training[(self._starts[:, None] + walked) % len(self.training)]
