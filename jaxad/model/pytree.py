"""A model as a pytree: its learned numbers are leaves, and its `Recipe` is the structure.

`jit` reuses a trace for every model with an equal structure. So whatever else a model holds, its
promise, fingerprint and record, is given back only with the thresholds that it came with.
"""

import dataclasses
from typing import Any

import jax

from jaxad.core.leaves import are_equal, concrete_on_host
from jaxad.kinds import Kind
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.pure import Leaves
from jaxad.model.scorer import Recipe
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
        is_same = are_equal(bounds, had_bounds)
        kind = structure.kind
        if not are_equal(arrays, had_arrays):
            kind = kind.with_arrays(concrete_on_host(arrays))
        model: Any = object.__new__(model_class)  # unchecked, as the leaves may be anything
        vars(model).update(
            method=recipe.method,
            options=recipe.options,
            state=state,
            preprocessing=kind,
            thresholds=structure.thresholds if is_same else Thresholds.at(*bounds),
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
