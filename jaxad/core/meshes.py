"""Pure functions on arrays that the caller has laid over a mesh of their own.

JAX puts two facts about such an array into its type, and checks them: along which explicit axes it
is cut, and, inside `shard_map`, along which axes it varies. A detector should need to know neither.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from jaxad.core.devices import scoring_precision

Tree = TypeVar("Tree")


def on_any_mesh(function: Callable[..., Tree], sample_axes: int | None = 1) -> Callable[..., Tree]:
    """Makes a scoring function work on explicit axes, inside `shard_map`, and on any device.

    On explicit axes the compiler lays out the work, and the results are cut as the samples are.

    Args:
        function: `(state, x, *others)`, all pytrees of arrays. Each of its results starts with
            the axes along which `x` counts its samples.
        sample_axes: how many axes one sample has in the first array of `x`. None if it is only one.
    """

    @functools.partial(jax.jit, static_argnums=0)
    def call_on_auto_axes(mesh: AbstractMesh, state: Any, x: Any, *others: Any) -> Tree:
        samples = jax.typeof(jax.tree.leaves(x)[0])
        leading_axes = 0 if sample_axes is None else samples.ndim - sample_axes
        layout = NamedSharding(mesh, PartitionSpec(*samples.sharding.spec[:leading_axes]))
        automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=layout)
        return automatic(state, x, *others)

    def call(state: Any, x: Any, *others: Any) -> Tree:
        arguments = (state, x, *others)
        arguments = varying_like(arguments, arguments)
        mesh = _find_explicit_mesh(arguments)
        with scoring_precision():
            return function(*arguments) if mesh is None else call_on_auto_axes(mesh, *arguments)

    return call


def varying_like(tree: Tree, others: Any) -> Tree:
    """Inside `shard_map`, marks the arrays of `tree` as varying wherever any of the `others` does.

    A loop's carry must have that type from the start, and so must both results of a `cond`.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    # The calls that read and cast this type differ between releases of JAX; `select` serves in all.
    always = jnp.asarray(True)
    for leaf in jax.tree.leaves(others):
        always &= jnp.ones_like(leaf, bool, shape=())
    return jax.tree.map(lambda leaf: jax.lax.select(always, leaf, leaf), tree)


def _find_explicit_mesh(tree: Any) -> AbstractMesh | None:
    """The mesh that is set, or else that of an array, if it has explicit axes."""
    mesh = jax.sharding.get_abstract_mesh()
    if not mesh.empty:
        return mesh if mesh.explicit_axes else None
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    meshes = (jax.typeof(array).sharding.mesh for array in arrays)
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)
