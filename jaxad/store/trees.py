"""A pytree as named arrays and a JSON outline, which names no class and no module."""

import collections
import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxad.core.errors import InputError


def outline_of(tree: Any, declared: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The tree's outline. Its leaves go into `arrays`, and their names stand in their place.

    Args:
        tree: of dictionaries, lists, tuples, named tuples, data classes, None and arrays.
        declared: the class that `rebuilt` will be given for it, if any.
        arrays: added to.

    >>> outline_of({"a": (1.0, None)}, None, {})
    {'dict': {'a': {'tuple': ['0', None]}}}
    """
    if tree is None:
        return None
    if (fields := _fields_of(type(tree))) is not None:
        if declared is not type(tree) and _methods_of(type(tree)):
            raise InputError(
                f"the state holds a {type(tree).__name__}, whose methods a saved model cannot "
                "keep. Give register the state's class, with its fields annotated"
            )
        hints = _hints_of(declared)
        return {"record": {n: outline_of(getattr(tree, n), hints.get(n), arrays) for n in fields}}
    if isinstance(tree, Mapping) and all(isinstance(key, str) for key in tree):
        hints = _hints_of(declared)
        return {"dict": {k: outline_of(v, hints.get(k), arrays) for k, v in tree.items()}}
    if isinstance(tree, list | tuple):
        tag = "list" if isinstance(tree, list) else "tuple"
        return {tag: [outline_of(item, None, arrays) for item in tree]}
    name = str(len(arrays))
    arrays[name] = _as_array(tree)
    return name


def rebuilt(outline: Any, declared: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The reverse. A record takes the `declared` class, whose annotations declare its fields'."""
    if outline is None or isinstance(outline, str):
        return outline and arrays[outline]
    ((tag, children),) = outline.items()
    if tag in ("list", "tuple"):
        items = [rebuilt(child, None, arrays) for child in children]
        return items if tag == "list" else tuple(items)
    hints = _hints_of(declared)
    values = {name: rebuilt(child, hints.get(name), arrays) for name, child in children.items()}
    if _fields_of(declared) is not None:
        return declared(**values)
    return values if tag == "dict" else _record(tuple(values))(**values)


def _fields_of(kind: Any) -> tuple[str, ...] | None:
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", None) if isinstance(kind, type) else None


def _hints_of(declared: Any) -> dict[str, Any]:
    if isinstance(declared, dict):
        return declared
    hints = {} if _fields_of(declared) is None else typing.get_type_hints(declared)
    return {name: _without_none(hint) for name, hint in hints.items()}


def _without_none(hint: Any) -> Any:
    is_optional = isinstance(hint, types.UnionType) and hint.__args__[1:] == (types.NoneType,)
    return hint.__args__[0] if is_optional else hint


def _methods_of(kind: type) -> list[str]:
    members = inspect.getmembers(kind, lambda m: inspect.isfunction(m) or isinstance(m, property))
    return [name for name, _ in members if name[0] != "_" and name != "replace"]


@functools.cache
def _record(fields: tuple[str, ...]) -> type:
    return collections.namedtuple("Record", fields)


def _as_array(leaf: Any) -> np.ndarray:
    try:
        array = np.asarray(leaf)
    except TypeError:  # a random key
        array = np.asarray(None)
    if array.dtype.kind in "OUSMm":
        raise InputError(
            f"the state holds a {type(leaf).__name__}. A saved one is arrays of numbers in lists, "
            "tuples, and dictionaries whose keys are text"
        )
    return array
