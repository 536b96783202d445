"""A detector for each group of a wide log's sensors, and one verdict from them all."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxad.core import devices, parallel, progress
from jaxad.core.detector import Detector, Reading, State, from_stream, stream_of
from jaxad.core.inputs import Batch
from jaxad.core.subsets import Subsets
from jaxad.detectors.logs.groups import Groups
from jaxad.detectors.logs.multiscale import gate
from jaxad.detectors.logs.stacking import stack_alike


def in_groups(detector: Detector, groups: Groups) -> Detector:
    """For a method whose signals have limits. Its state and its memory get a leading axis.

    Each signal is the largest of any group, and all groups have the same limits. So the folds set
    the false alarms of the whole log, however many groups it has.
    """
    inner = stream_of(detector)

    def select(batch: Batch, members: np.ndarray) -> Batch:
        return batch._replace(values=np.take(batch.values, members, 1))

    def fit_many(keys: jax.Array, batch: Batch, subsets: Subsets) -> State:
        count = len(groups.members)
        with progress.bar(f"Fitting {count} groups of related sensors", count) as meter:

            def fit_group(members: np.ndarray) -> State:
                assert inner.fit_many is not None
                states = jax.device_get(inner.fit_many(keys, select(batch, members), subsets))
                devices.release_freed_memory()
                meter.update()
                return states

            fitted = [fit_group(groups.members[0])]  # alone, or every thread would compile
            fitted += parallel.numpy_in_threads(fit_group, list(groups.members[1:]))
        states = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), stack_alike(fitted))
        del fitted  # before the device takes a third copy
        limits = states.alarm_limits.max(1, keepdims=True).repeat(count, 1)
        return jax.device_put(states._replace(alarm_limits=limits))

    def advance(state: State, memory: Any, batch: Batch) -> tuple[Any, Reading]:
        def advance_group(state: State, memory: Any, values: jax.Array) -> tuple[Any, Reading]:
            return inner.advance(state, memory, batch._replace(values=values))

        memory, readings = jax.vmap(advance_group)(state, memory, groups.split(batch.values))
        score = readings.score.max(0)
        # Many calm groups must not outweigh the one that alarms.
        weights = gate(readings.score / jnp.where(score > 0, score, 1))
        blame = _add_up(groups, weights[..., None] * readings.parts)
        total = blame.sum(-1, keepdims=True)
        parts = score[:, None] * blame / jnp.where(total > 0, total, 1)
        expected = None if readings.expected is None else groups.join(readings.expected)
        signals = jax.tree.map(lambda signal: signal.max(0), readings.signals)
        return memory, Reading(score, parts, expected, signals)

    def update(key: jax.Array, state: State, batch: Batch, share: float) -> State:
        assert detector.update is not None
        updated = [
            detector.update(key, parallel.take(state, group), select(batch, members), share)
            for group, members in enumerate(groups.members)
        ]
        return stack_alike(jax.device_get(updated))

    stream = inner._replace(start=jax.vmap(inner.start), advance=advance, fit_many=fit_many)
    return from_stream(detector.fit, stream)._replace(update=detector.update and update)


def _add_up(groups: Groups, parts: jax.Array) -> jax.Array:
    """From `[groups, time, size]` to `[time, sensors]`, of which some are in two groups."""
    by_sensor = jnp.zeros((len(groups.homes), parts.shape[1]), parts.dtype)
    return by_sensor.at[groups.members].add(parts.mT).T
