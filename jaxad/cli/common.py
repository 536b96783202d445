"""What the jobs share: flags as requests, and where results go."""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from ml_collections import ConfigDict

from jaxad import progress
from jaxad.config import apply_overrides, config_for
from jaxad.data import Camera, Dialect, Request, Samples, Sound
from jaxad.data.columns import Columns
from jaxad.data.inputs import KINDS
from jaxad.errors import InputError, some_of
from jaxad.writing import writing


def request_of(flags: argparse.Namespace) -> Request:
    dialect = Dialect(
        **{field.name: getattr(flags, field.name) for field in dataclasses.fields(Dialect)}
    )
    optional = {name: getattr(flags, name) for name in ("group", "use", "kind") if name in flags}
    return Request(flags.label, ignore=flags.ignore, dialect=dialect, **optional)


def check_outputs(flags: argparse.Namespace, *outputs: Path | None) -> None:
    """Refuses, before any work, to write over an input or over a folder."""
    inputs = [getattr(flags, name, None) for name in ("data", "model")]
    written = [output.resolve() for output in outputs if output is not None]
    for output in written:
        if output.is_dir():
            raise InputError(f"{output}: is a folder, so it cannot be written as a file")
        if written.count(output) > 1:
            raise InputError(f"{output}: is given for two outputs")
        for source in (path.resolve() for path in inputs if isinstance(path, Path)):
            if output.exists() and output.is_relative_to(source) and output.suffix != ".html":
                raise InputError(f"{output}: is part of the input, and is left alone")


@contextlib.contextmanager
def results(path: Path | None) -> Iterator[TextIO]:
    """The file that `--out` names, or standard output."""
    if path is None:
        yield sys.stdout
    else:
        with writing(path) as stream:
            yield stream


def target_positions(flags: argparse.Namespace, method: str, columns: object) -> dict[str, Any]:
    """`--target` as the option that `regression` takes."""
    if not flags.target:
        return {}
    if method != "regression" or not isinstance(columns, Columns):
        raise InputError("--target is for the regression method, on a table")
    return {"targets": columns.positions(flags.target)}


def with_reading_options(
    config: ConfigDict, flags: argparse.Namespace
) -> tuple[dict[str, Any], Sound | Camera | None]:
    """The config's fields after the overrides, and how those say to read sound or frames."""
    if flags.kind == "sound":
        config.sound = dataclasses.asdict(Sound())
    if flags.kind == "frames":
        settable = ("pixels", "size", "time_zone", "day_start")
        config.frames = config_for(Camera, {name: getattr(Camera, name) for name in settable})
    options = apply_overrides(config, flags.overrides).to_dict()
    is_table = flags.kind == "table"
    return options, None if is_table else KINDS[flags.kind].from_dict(options.pop(flags.kind))


def say_what_was_read(samples: Samples) -> None:
    if samples.listing is not None:
        times, count = samples.listing.times, len(set(samples.listing.sequence))
        when = f"in {count} folder(s), evenly spaced, as no times were found"
        if times is not None:
            first, last = times[[0, -1]].astype("M8[s]")
            when = f"on {count} day(s), from {first} to {last} UTC"
        progress.say(f"Read {len(samples.ids)} frames {when}.")
    columns = samples.preprocessing
    if isinstance(columns, Columns):
        used = [f"{c.name} (a category of {c.width})" if c.levels else c.name for c in columns.used]
        progress.say(f"Using {len(used)} columns: {some_of(used, 200)}")
    for name, reason in samples.left_out.items():
        progress.say(f"Left out {name}: {reason}")
