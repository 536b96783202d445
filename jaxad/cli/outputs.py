"""Where a job's results go, and the checks that come before any work."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from jaxad.core import progress
from jaxad.core.errors import InputError, some_of
from jaxad.core.writing import writing
from jaxad.data.formats.own_files import REPORT, approve_output, check_output_file

if TYPE_CHECKING:
    from jaxad.model.assessment import Assessment
    from jaxad.model.pieces import Findings


def check_outputs(flags: argparse.Namespace, kind: str | None) -> None:
    """Checks `--report`, and `--out` if it is a file, of this one of `own_files`' kinds."""
    report = getattr(flags, "report", None)
    paths = [path.resolve() for path in (flags.out, report, getattr(flags, "maps", None)) if path]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{twice[0]}: is given for two outputs")
    for output, wanted in ((flags.out, kind), (report, REPORT)):
        if output and wanted:
            sources = [getattr(flags, name) for name in ("data", "model") if name in flags]
            check_output_file(output, wanted, sources)


@contextlib.contextmanager
def results(path: Path | None) -> Iterator[TextIO]:
    """The file that `--out` names, or standard output."""
    if path is None:
        yield sys.stdout
    else:
        with writing(path, approve_output) as stream:
            yield stream


def say_findings(found: "Assessment | Findings") -> None:
    """Sums up on standard error. An excess of alarms comes last, where it is seen."""
    progress.say(found.summary())
    if len(found.blame):
        named = some_of(f"{name} ({count})" for name, count in found.blame.items())
        progress.say(f"Most at fault in the alarms: {named}")
    if found.excess:
        progress.say(f"warning: {found.excess}")
