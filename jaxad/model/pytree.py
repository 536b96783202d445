"""A model as a pytree: its learned numbers are leaves, and its `Recipe` is the structure.

`jit` reuses a trace for every model with an equal structure. So whatever else a model holds, its
promise, fingerprint and record, is given back only with the thresholds that it came with.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxad.kinds import Kind
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.pure import Leaves
from jaxad.model.scorer import Recipe, thresholds_at
from jaxad.thresholds import Thresholds

_CHILDREN = tuple(map(jax.tree_util.GetAttrKey, ("state", "thresholds", "preprocessing")))


@dataclasses.dataclass(frozen=True)
class _Structure:
    recipe: Recipe
    kind: Kind = dataclasses.field(compare=False, repr=False)
    thresholds: Thresholds = dataclasses.field(compare=False, repr=False)
    fingerprint: Fingerprint = dataclasses.field(compare=False, repr=False)
    record: Any = dataclasses.field(compare=False, repr=False)
    leaves: Any = dataclasses.field(compare=False, repr=False)


def register_model(model_class: type) -> None:
    def unflatten(structure: _Structure, children: Any) -> Any:
        state, bounds, arrays = children
        recipe = structure.recipe
        had_bounds, had_arrays = structure.leaves
        is_same = _equal(bounds, had_bounds)
        kind = structure.kind
        if not _equal(arrays, had_arrays):
            kind = kind.with_arrays(_on_host(arrays))
        model: Any = object.__new__(model_class)  # unchecked, as the leaves may be anything
        vars(model).update(
            method=recipe.method,
            options=recipe.options,
            state=state,
            preprocessing=kind,
            thresholds=structure.thresholds if is_same else _thresholds_at(*_on_host(bounds)),
            fingerprint=structure.fingerprint if is_same else Fingerprint.unknown(),
            record=structure.record if is_same else None,
            recipe=recipe,
            leaves=Leaves(bounds, arrays),
            _source=structure,
        )
        return model

    jax.tree_util.register_pytree_with_keys(model_class, _flatten, unflatten)


def _flatten(model: Any) -> tuple[Any, _Structure]:
    known = vars(model)
    if "_source" not in known:
        leaves = model.thresholds.bounds(), model.preprocessing.arrays()
        parts = model.preprocessing, model.thresholds, model.fingerprint, model.record
        known["_source"] = _Structure(model.recipe, *parts, leaves)
    return tuple(zip(_CHILDREN, (model.state, *model.leaves), strict=True)), known["_source"]


def _is_concrete(leaf: Any) -> bool:
    is_array = isinstance(leaf, np.ndarray | np.generic | jax.Array)
    return is_array and not isinstance(leaf, jax.core.Tracer)


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.device_get(leaf) if _is_concrete(leaf) else leaf, tree)


def _equal(now: Any, before: Any) -> bool:
    leaves = jax.tree.leaves(now)
    others = jax.tree.leaves(before)
    is_comparable = len(leaves) == len(others) and all(map(_is_concrete, leaves + others))
    return is_comparable and all(map(np.array_equal, _on_host(leaves), _on_host(others)))


def _thresholds_at(lower: Any, upper: Any) -> Thresholds:
    if all(_is_concrete(b) and b.shape == () and b.dtype.kind == "f" for b in (lower, upper)):
        lower = float(lower)
        upper = float(upper)
        if lower > upper:  # one threshold, which was rounded both ways
            lower = upper = (lower + upper) / 2
    return thresholds_at(lower, upper)
