"""Stacking the states of machines that differ in their modes, cycles and rhythms.

Each part of such a state is made so that zeros have no effect.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np


def pad_alike(trees: Sequence[Any]) -> list[Any]:
    """Pads arrays with zeros to the largest's shape. A part that is None in some becomes zeros.

    >>> pad_alike([(np.ones(1), None), (np.ones(2), np.ones(1))])[0]
    (array([1., 0.]), array([0.]))
    """
    present = [tree for tree in trees if tree is not None]
    if not present:
        return list(trees)
    outline: Any
    children, outline = jax.tree.flatten(present[0], is_leaf=lambda node: node is not present[0])
    if not jax.tree_util.treedef_is_leaf(outline):
        nothing = [None] * len(children)
        rows = [nothing if tree is None else outline.flatten_up_to(tree) for tree in trees]
        columns = [pad_alike(column) for column in zip(*rows, strict=True)]
        return [outline.unflatten(row) for row in zip(*columns, strict=True)]
    if not children:  # an empty container
        return [present[0]] * len(trees)

    shape = np.max([np.shape(leaf) for leaf in present], 0).astype(int)
    zeros = np.zeros(shape, np.asarray(present[0]).dtype)
    return [zeros if leaf is None else _pad(np.asarray(leaf), shape) for leaf in trees]


def stack_alike(trees: Sequence[Any]) -> Any:
    """Gives them a leading axis, on the host."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *pad_alike(trees))


def _pad(leaf: np.ndarray, shape: np.ndarray) -> np.ndarray:
    missing = shape - leaf.shape
    return np.pad(leaf, [(0, count) for count in missing]) if missing.any() else leaf
