"""A pytree as named arrays and a JSON outline, which names no class and no module.

An outline is None, an array's name, or a node `{tag: children}`. The tag is `list`, `tuple`,
`dict`, or `record` for a named tuple or a data class. A field that is declared as `str` is
`{"text": value}`.
"""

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
from jaxad.store.saved_model import Arrays

_NOT_NUMBERS = "OUSMm"  # NumPy's codes for objects, text, bytes, dates and durations


def flatten_tree(tree: Any, declared: Any) -> tuple[Any, Arrays]:
    """Takes a tree apart.

    Args:
        tree: of dictionaries, lists, tuples, named tuples, data classes, None and arrays.
        declared: what `rebuild_tree` will be given for it.

    Returns:
        Its outline, and its leaves by their names in that.

    >>> flatten_tree({"a": (1.0, None)}, None)
    ({'dict': {'a': {'tuple': ['0', None]}}}, {'0': array(1.)})
    """
    arrays: Arrays = {}
    outline = _make_outline(tree, declared, arrays)
    return outline, arrays


def rebuild_tree(outline: Any, declared: Any, arrays: Arrays) -> Any:
    """Puts a tree together again.

    Args:
        outline: from `flatten_tree`.
        declared: the tree's class, whose annotations declare its fields' classes; a dictionary
            that declares a class for each key; or None. A record that has no declared class
            becomes a plain named tuple.
        arrays: the leaves.

    Returns:
        The tree.
    """
    if outline is None:
        return None
    if isinstance(outline, str):
        return arrays[outline]
    ((tag, children),) = outline.items()
    if tag == "text":
        return children
    if tag in ("list", "tuple"):
        items = [rebuild_tree(child, _get_item_class(declared), arrays) for child in children]
        return items if tag == "list" else tuple(items)
    classes = _get_field_classes(declared)
    fields = {
        name: rebuild_tree(child, classes.get(name), arrays) for name, child in children.items()
    }
    if _get_field_names(declared) is not None:
        return declared(**fields)
    if tag == "dict":
        return fields
    return _make_record_class(tuple(fields))(**fields)


def _make_outline(tree: Any, declared: Any, arrays: Arrays) -> Any:
    """Adds the tree's leaves to `arrays`."""
    if tree is None:
        return None
    if declared is str:
        return {"text": tree}
    field_names = _get_field_names(type(tree))
    if field_names is not None:
        if declared is not type(tree) and _has_methods(type(tree)):
            raise InputError(
                f"the state holds a {type(tree).__name__}, whose methods a saved model cannot "
                "keep. Give register the state's class, with its fields annotated"
            )
        fields = {name: getattr(tree, name) for name in field_names}
        return {"record": _outline_fields(fields, declared, arrays)}
    if isinstance(tree, Mapping) and all(isinstance(key, str) for key in tree):
        return {"dict": _outline_fields(tree, declared, arrays)}
    if isinstance(tree, list | tuple):
        tag = "list" if isinstance(tree, list) else "tuple"
        return {tag: [_make_outline(item, _get_item_class(declared), arrays) for item in tree]}
    name = str(len(arrays))
    arrays[name] = _to_array(tree)
    return name


def _outline_fields(fields: Mapping[str, Any], declared: Any, arrays: Arrays) -> dict[str, Any]:
    classes = _get_field_classes(declared)
    return {name: _make_outline(value, classes.get(name), arrays) for name, value in fields.items()}


def _get_field_names(cls: Any) -> tuple[str, ...] | None:
    """Gives None for anything but the class of a named tuple or a data class."""
    if not isinstance(cls, type):
        return None
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return getattr(cls, "_fields", None)


def _get_field_classes(declared: Any) -> dict[str, Any]:
    if isinstance(declared, dict):
        return declared
    if _get_field_names(declared) is None:
        return {}
    return {name: _strip_none(hint) for name, hint in typing.get_type_hints(declared).items()}


def _get_item_class(declared: Any) -> Any:
    """Gives the `A` of `tuple[A, ...]`, and None for anything else."""
    arguments = typing.get_args(declared)
    return arguments[0] if arguments[1:] == (...,) else None


def _strip_none(hint: Any) -> Any:
    """Turns `A | None` into `A`."""
    is_optional = isinstance(hint, types.UnionType) and hint.__args__[1:] == (types.NoneType,)
    return hint.__args__[0] if is_optional else hint


def _has_methods(cls: type) -> bool:
    for name, member in inspect.getmembers(cls):
        is_method = inspect.isfunction(member) or isinstance(member, property)
        # Flax and chex give every one of their data classes a `replace`.
        if is_method and not name.startswith("_") and name != "replace":
            return True
    return False


@functools.cache  # so that two loads give the same pytree structure, and share their traces
def _make_record_class(field_names: tuple[str, ...]) -> type:
    return collections.namedtuple("Record", field_names)


def _to_array(leaf: Any) -> np.ndarray:
    message = (
        f"the state holds a {type(leaf).__name__}. A saved one is arrays of numbers in lists, "
        "tuples, and dictionaries whose keys are text"
    )
    try:
        array = np.asarray(leaf)
    except TypeError as error:  # a random key
        raise InputError(message) from error
    if array.dtype.kind in _NOT_NUMBERS:
        raise InputError(message)
    return array
