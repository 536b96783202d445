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

STATIC_ARGUMENTS = (0, 1)
"""The loss and the optimiser of `take_steps`: they are functions, so `jit` cannot trace them."""


class TrainState(NamedTuple):
    """What a step changes. For the jitted functions, every leaf has the members first.

    `tally` is `[2]`: the sum of this epoch's finite losses, and their count.
    """

    variables: Variables
    optimizer_state: optax.OptState
    tally: jax.Array


def begin(optimizer: optax.GradientTransformation, variables: Variables) -> TrainState:
    """Returns one member's state before its first step."""
    return TrainState(variables, optimizer.init(variables["params"]), jnp.zeros(2, jnp.float32))


@functools.partial(jax.jit, static_argnums=0)
def start(optimizer: optax.GradientTransformation, variables: Variables) -> TrainState:
    """Gives each member a fresh optimiser state."""
    return jax.vmap(functools.partial(begin, optimizer))(variables)


@functools.partial(jax.jit, static_argnums=STATIC_ARGUMENTS)
def take_steps(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    states: TrainState,
    batches: Any,
    counts: jax.Array,
    rates: jax.Array,
) -> TrainState:
    """Member `j` takes a step, times `rates[j]`, on each of `batches[j, :counts[j]]`."""
    is_one_member = len(counts) == 1

    def run(state: TrainState, batches: Any, count: jax.Array, rate: jax.Array) -> TrainState:
        def step(number: jax.Array | int, current: TrainState) -> TrainState:
            batch = jax.tree.map(lambda leaf: leaf[number], batches)
            if is_one_member:
                batch = sharding.split_batch(batch)
            return take_step(loss, optimizer, current, batch, rate)

        def step_if_due(number: jax.Array | int, current: TrainState) -> TrainState:
            keep = functools.partial(jnp.where, number < count)
            return jax.tree.map(keep, step(number, current), current)

        if len(jax.tree.leaves(batches)[0]) == 1:
            return step_if_due(0, state)
        # With one counter for all members, a batch is a slice and not a gather.
        return jax.lax.fori_loop(0, counts.max(), step if is_one_member else step_if_due, state)

    return parallel.vmap_members(run)(states, batches, counts, rates)


def take_step(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    state: TrainState,
    batch: Any,
    rate: jax.Array,
) -> TrainState:
    """One member takes one step, times `rate`."""

    def mean_loss(params: optax.Params) -> tuple[jax.Array, Variables]:
        losses, updated = loss({**state.variables, "params": params}, batch, True)
        return losses.mean(), updated

    params = state.variables["params"]
    (value, updated), gradients = jax.value_and_grad(mean_loss, has_aux=True)(params)
    updates, optimizer_state = optimizer.update(gradients, state.optimizer_state, params)
    moved = optax.apply_updates(params, jax.tree.map(lambda update: rate * update, updates))
    tally = state.tally + jnp.where(jnp.isfinite(value), jnp.array([value, 1], jnp.float32), 0)
    return TrainState({**state.variables, **updated, "params": moved}, optimizer_state, tally)


@jax.jit
def close_tally(tally: jax.Array, losses: jax.Array, epoch: int) -> tuple[jax.Array, jax.Array]:
    """Returns an empty tally, and the `[members, epochs]` losses with this epoch's mean in them."""
    total, count = tally.T
    return 0 * tally, losses.at[:, epoch].set(jnp.where(count > 0, total / count.clip(1), jnp.nan))


@functools.partial(jax.jit, static_argnums=0)
def evaluate(loss: Loss, variables: Variables, batches: Any) -> jax.Array:
    """Returns `[members, batch]` losses in inference mode."""

    def member_losses(member: Variables, batch: Any) -> jax.Array:
        losses, _ = loss(member, batch, False)
        return losses

    return parallel.vmap_members(member_losses)(variables, batches)


@jax.jit
@jax.vmap
def choose(condition: jax.Array, chosen: Variables, otherwise: Variables) -> Variables:
    """Picks each member's variables by its entry of `condition`, which is `[members]`."""
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, otherwise)
