"""What the jobs share: flags as requests and options."""

import argparse
import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.config import apply_overrides, config_for
from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.core.settings import settings_from_dict
from jaxad.data import Dialect
from jaxad.detectors.registry import find_method
from jaxad.kinds import KINDS, Kind, Request, kind_of_data, read_samples
from jaxad.kinds.detection import kinds_it_may_be
from jaxad.kinds.reading import imply_kind
from jaxad.store.checkpoints import resumable

# The flags beside those of a `Dialect` that say how to read data for a model.
_READING_FLAGS = ("plugin", "kind", "label", "ignore", "join", "time", "unit")


def request_of(flags: argparse.Namespace) -> Request:
    def given(settings: Any) -> dict[str, Any]:
        names = [field.name for field in dataclasses.fields(settings)]
        return {name: getattr(flags, name) for name in names if name in flags}

    return Request(dialect=Dialect(**given(Dialect)), **given(Request))


def update_command(flags: argparse.Namespace) -> list[str]:
    """The words of a `jaxad update` that reads the data as this job does."""
    defaults = dict.fromkeys(_READING_FLAGS) | dataclasses.asdict(Dialect())
    words = ["jaxad", "update", str(flags.model), str(flags.data)]
    for name, default in defaults.items():
        value = getattr(flags, name)
        flag = name.replace("_", "-")
        if value == default or value == []:
            continue
        if value is True:
            words.append(f"--{flag}")
        elif value is False or value == ():
            words.append(f"--no-{flag}")
        elif isinstance(value, list) and isinstance(value[0], Path):
            words += [word for path in value for word in (f"--{flag}", str(path))]
        else:  # after `=`, a value may start with a minus
            words.append(f"--{flag}={','.join(value) if isinstance(value, list) else value}")
    return words


def resumable_job(flags: argparse.Namespace) -> contextlib.AbstractContextManager[None]:
    return resumable(sorted(vars(flags).items()), flags.data, flags.out)


def targets_of(flags: argparse.Namespace, method: str | None) -> dict[str, Any]:
    """`--target` as the option that `regression` takes."""
    if flags.target and method != "regression":
        raise InputError("--target is for the regression method, on a table")
    return {"targets": flags.target} if flags.target else {}


def configure_and_read(
    flags: argparse.Namespace, method: str | None, config_of: Callable[[str], ConfigDict]
) -> tuple[dict[str, Any], Samples]:
    """The config of the data's kind after the overrides, and the data.

    A wrong override is refused before the data is read, if no kind that it may be would take it.
    """
    request = imply_kind(request_of(flags), find_method(method) if method else None)
    options = {}
    errors = {}
    candidates = kinds_it_may_be(kind_of_data(flags.data, request.kind), request)
    for name in candidates:
        try:
            options[name] = with_reading_options(config_of(name), name, flags.overrides)
        except InputError as error:
            errors[name] = error
    if not options:
        raise errors[candidates[0]]
    if len(candidates) == 1:  # so that reading need not search again
        request = dataclasses.replace(request, kind=candidates[0])
    kind = options[candidates[0]][1] if len(candidates) == 1 else None
    samples = read_and_say(flags, kind, request)
    if samples.preprocessing.name in errors:
        raise errors[samples.preprocessing.name]
    return options[samples.preprocessing.name][0], samples


def with_reading_options(
    config: ConfigDict, name: str, overrides: dict[str, str]
) -> tuple[dict[str, Any], Kind]:
    """The config's fields after the overrides, and the kind with those that are its own."""
    kind = KINDS[name]
    defaults = dataclasses.asdict(kind())
    config[name] = config_for(kind, {field: defaults[field] for field in kind.traits.settable})
    options = apply_overrides(config, overrides).to_dict()
    return options, settings_from_dict(kind, options.pop(name))


def read_and_say(flags: argparse.Namespace, kind: Kind | None, request: Request) -> Samples:
    samples = read_samples(flags.data, kind, request)
    if summary := samples.preprocessing.describe(samples).summary:
        progress.say(summary)
    for name, reason in samples.left_out.items():
        progress.say(f"Left out {name}: {reason}")
    return samples
