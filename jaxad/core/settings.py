"""Settings from the JSON of `dataclasses.asdict`, rebuilt by their annotations."""

import dataclasses
import types
import typing
from typing import Any, TypeVar

Settings = TypeVar("Settings")


def settings_from_dict(cls: type[Settings], fields: dict[str, Any]) -> Settings:
    """Rebuilds nested data classes and tuples. A field that is not given keeps its default.

    >>> @dataclasses.dataclass
    ... class Window:
    ...     size: tuple[int, int] | None = None
    >>> settings_from_dict(Window, {"size": [2, 3]})
    Window(size=(2, 3))
    """
    hints = typing.get_type_hints(cls)
    return cls(**{name: _rebuild(hints.get(name), value) for name, value in fields.items()})


def _rebuild(hint: Any, value: Any) -> Any:
    if isinstance(hint, types.UnionType):  # always `X | None`
        hint = typing.get_args(hint)[0]
    if isinstance(value, dict) and dataclasses.is_dataclass(hint):
        return settings_from_dict(typing.cast(type, hint), value)
    if isinstance(value, list | tuple):
        item_hint = next(iter(typing.get_args(hint)), None)
        return tuple(_rebuild(item_hint, item) for item in value)
    return value
