"""The compiled part of training: gradient steps and losses, for members side by side."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxad.core import parallel, sharding

Variables = dict[str, Any]
"""Flax collections. Gradients move `params`; the loss may update the others."""

Loss = Callable[[Variables, Any, bool], tuple[jax.Array, Variables]]
"""`(variables, batch, is_training) -> (losses [batch], updated collections)`."""


class TrainState(NamedTuple):
    variables: Variables
    optimizer_state: optax.OptState


@functools.partial(jax.jit, static_argnums=0)
def start(optimizer: optax.GradientTransformation, variables: Variables) -> TrainState:
    return TrainState(variables, jax.vmap(optimizer.init)(variables["params"]))


@functools.partial(jax.jit, static_argnums=(0, 1))
def take_steps(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    states: TrainState,
    batches: Any,
    counts: jax.Array,
    rates: jax.Array,
) -> TrainState:
    """Member `j` takes a step, times `rates[j]`, on each of `batches[j, :counts[j]]`."""

    def run(state: TrainState, batches: Any, count: jax.Array, rate: jax.Array) -> TrainState:
        def step(number: jax.Array | int, current: TrainState) -> TrainState:
            batch = jax.tree.map(lambda leaf: leaf[number], batches)
            batch = sharding.split_batch(batch) if len(counts) == 1 else batch
            return _step(loss, optimizer, current, batch, rate)

        def step_if_due(number: jax.Array | int, current: TrainState) -> TrainState:
            keep = functools.partial(jnp.where, number < count)
            return jax.tree.map(keep, step(number, current), current)

        if len(jax.tree.leaves(batches)[0]) == 1:
            return step_if_due(0, state)
        # With one counter for all members, a batch is a slice and not a gather.
        return jax.lax.fori_loop(0, counts.max(), step_if_due if len(counts) > 1 else step, state)

    return parallel.vmap_members(run)(states, batches, counts, rates)


def _step(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    state: TrainState,
    batch: Any,
    rate: jax.Array,
) -> TrainState:
    def mean_loss(params: optax.Params) -> tuple[jax.Array, Variables]:
        losses, updated = loss({**state.variables, "params": params}, batch, True)
        return losses.mean(), updated

    params = state.variables["params"]
    gradients, updated = jax.grad(mean_loss, has_aux=True)(params)
    updates, optimizer_state = optimizer.update(gradients, state.optimizer_state, params)
    moved = optax.apply_updates(params, jax.tree.map(lambda update: rate * update, updates))
    return TrainState({**state.variables, **updated, "params": moved}, optimizer_state)


@functools.partial(jax.jit, static_argnums=0)
def evaluate(loss: Loss, variables: Variables, batches: Any) -> jax.Array:
    return parallel.vmap_members(lambda member, batch: loss(member, batch, False)[0])(
        variables, batches
    )


@jax.jit
@jax.vmap
def choose(condition: jax.Array, chosen: Variables, otherwise: Variables) -> Variables:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, otherwise)
