"""Locked ml-collections configs, and `--config.a.b=value` overrides of them."""

import difflib
import json
import runpy
import typing
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict, config_dict

from jaxad.core.errors import InputError, some_of

_PREFIX = "--config."
_TRUTHS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_APPEND = "+"  # ends a field's name in `--config.methods+=knn`
_PAPERS_NAMES = {"repetitions": "seeds", "splits": "seeds"}  # as USDR and xLTT call them
_MOST_FIELDS_LISTED = 40  # in an error, so that it fits on a screen


def built_in_configs() -> dict[str, Path]:
    """A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.py"))}


def load_config(config: str | Path) -> ConfigDict:
    """Reads an experiment's config.

    Args:
        config: the name of one of jaxad's; a Python file that defines `get_config()`, which is
            run; or a run's `config.json`.

    Returns:
        The config, locked against new fields.
    """
    known = built_in_configs()
    path = Path(config) if Path(config).is_file() else known.get(str(config))
    if path is None:
        names = some_of(known, len(known))
        raise InputError(f"{config}: no such config file, and not one of {names}")
    if path.suffix.lower() == ".json":
        return _read_json(path).lock()
    get_config = runpy.run_path(str(path)).get("get_config")
    if get_config is None:
        raise InputError(f"{path}: defines no get_config()")
    return get_config().lock()


def _read_json(path: Path) -> ConfigDict:
    def with_tuples(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: with_tuples(inner) for key, inner in value.items()}
        return tuple(map(with_tuples, value)) if isinstance(value, list) else value

    try:
        return ConfigDict(dict(with_tuples(json.loads(path.read_text("utf-8-sig")))))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: is not a config in JSON ({error})") from error


def config_for(function: Callable[..., Any], values: dict[str, Any]) -> ConfigDict:
    """Makes a config of a function's arguments. One that is None gets its annotation's type."""
    hints = typing.get_type_hints(function)

    def make_field(name: str, value: Any) -> Any:
        if value is not None:
            return value
        union = typing.get_args(hints.get(name))  # such as `int | None`
        field_type = union[0] if union else float
        return config_dict.placeholder(tuple if typing.get_origin(field_type) else field_type)

    return ConfigDict({name: make_field(name, value) for name, value in values.items()})


def split_overrides(arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Takes the overrides out of a command line.

    >>> split_overrides(["data", "--config.a.b=1", "--config.c", "-2"])
    (['data'], {'a.b': '1', 'c': '-2'})
    """
    rest = []
    overrides: dict[str, str] = {}
    pending = list(arguments)
    while pending:
        argument = pending.pop(0)
        if not argument.startswith(_PREFIX):
            rest.append(argument)
            continue
        field, equals, value = argument.removeprefix(_PREFIX).partition("=")
        if not equals:
            has_value = pending and not pending[0].startswith("--")
            value = pending.pop(0) if has_value else "true"
        if field.endswith(_APPEND) and field in overrides:
            value = f"{overrides[field]},{value}"
        overrides[field] = value
    return rest, overrides


def apply_overrides(config: ConfigDict, overrides: dict[str, str]) -> ConfigDict:
    """Sets existing fields, in place, from text of each field's own type. `FIELD+` adds to a list.

    >>> config = ConfigDict({"net": {"hidden": (8, 4), "rate": 0.1}})
    >>> apply_overrides(config, {"net.hidden": "16,8", "net.rate": "1"}).net.to_dict()
    {'hidden': (16, 8), 'rate': 1.0}
    >>> apply_overrides(config, {"net.hidden+": "2"}).net.hidden
    (16, 8, 2)
    """
    fields = {name: (section, key) for name, section, key in _walk_fields(config)}
    for given, text in overrides.items():
        name = given.removesuffix(_APPEND)
        if name not in fields and _PAPERS_NAMES.get(name) in fields:
            name = _PAPERS_NAMES[name]
        if name not in fields:
            hint = _suggest_field(name, fields)
            raise InputError(f"{_PREFIX}{name}: the config has no such field. {hint}")
        section, key = fields[name]
        field_type = section.get_type(key)
        is_appended = given.endswith(_APPEND)
        if is_appended and not isinstance(section[key], tuple):
            raise InputError(f"{_PREFIX}{given}=: adds to a list, and this field is none")
        try:
            value = _parse(text, field_type, section[key])
            section[key] = section[key] + value if is_appended else value
        except (ValueError, KeyError) as error:
            example = "" if section[key] is None else f", like {section[key]}"
            wanted = "a number" if field_type is type(None) else field_type.__name__
            message = f"{_PREFIX}{name}: expected {wanted}{example}, not {text!r}"
            raise InputError(message) from error
    return config


def _suggest_field(name: str, fields: Collection[str]) -> str:
    close = difflib.get_close_matches(name, fields, n=1)
    if close:
        return f"Did you mean {close[0]}?"
    return f"It has {some_of(fields, _MOST_FIELDS_LISTED) or 'none'}"


def _walk_fields(config: ConfigDict, prefix: str = "") -> Iterator[tuple[str, ConfigDict, str]]:
    """Yields each field's dotted name, the section that holds it, and its key there."""
    for key, value in config.items():
        if isinstance(value, ConfigDict):
            yield from _walk_fields(value, f"{prefix}{key}.")
        else:
            yield prefix + key, config, key


def _parse(text: str, field_type: type, current: Any) -> Any:
    if field_type is str:
        return text
    if text.lower() == "none" and current is None:
        return None
    if field_type is type(None):  # a config set it to None, which hides its type
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    if field_type is bool:
        return _TRUTHS[text.lower()]
    if field_type is tuple:
        items = [item.strip(" '\"") for item in text.strip("()[] ").split(",") if item.strip()]
        return tuple(_parse(item, _guess_item_type(current), item) for item in items)
    return field_type(text)


def _guess_item_type(current: tuple[Any, ...] | None) -> type:
    """A tuple that is unset holds sizes, and one that is empty holds names."""
    if current is None:
        return int
    return type(current[0]) if current else str
