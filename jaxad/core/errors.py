"""How jaxad tells its user that something is wrong with their input."""

import contextlib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the place and the cause."""


class DataWarning(UserWarning):
    """Something was adjusted or left out in order to go on."""


class NoPromiseWarning(DataWarning):
    """The data cannot support the guarantee that was asked for."""


def warn(message: str, category: type[DataWarning] = DataWarning) -> None:
    warnings.warn(message, category, stacklevel=3)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Shows each `DataWarning` of the block once, and lists them for a report."""
    messages: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def show_once(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if str(message) not in messages:
                show(message, category, *place)
                if issubclass(category, DataWarning):
                    messages.append(str(message))

        warnings.showwarning = show_once  # type: ignore[assignment]
        yield messages


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def check_choices(name: str, values: Collection[object], choices: Collection[object]) -> None:
    """Refuses a list that is empty, or has a value that is not among the choices."""
    if not values:
        raise InputError(f"{name} must name at least one of {', '.join(map(str, choices))}")
    for value in values:
        check_choice(f"each of {name}", value, choices)


def check_positive(**settings: float | None) -> None:
    """Refuses a setting that is given and is not above zero. A traced one has no value to check."""
    jax = sys.modules.get("jax")  # without it there are no tracers, and it is slow to import
    for name, value in settings.items():
        is_traced = jax is not None and isinstance(value, jax.core.Tracer)
        if value is not None and not is_traced and not value > 0:
            raise InputError(f"{name} must be above 0, not {value}")


def check_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must be between 0 and 1 (0.05 means 5%), not {value:g}")


def some_of(names: Iterable[object], limit: int = 5) -> str:
    """Lists the first few names for a message.

    >>> some_of("abcd", limit=2)
    'a, b and 2 more'
    """
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest
