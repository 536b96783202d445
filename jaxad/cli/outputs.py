"""Where a job's results go, and the checks that come before any work."""

import argparse
import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from jaxad.cli.common import request_of, update_command
from jaxad.core import progress
from jaxad.core.errors import InputError, some_of
from jaxad.core.writing import writing
from jaxad.data.formats.own_files import REPORT, approve_output, check_output_file
from jaxad.model.assessment import Assessment, Findings
from jaxad.model.model import Model


def check_outputs(flags: argparse.Namespace, kind: str | None) -> None:
    """Checks `--report`, and `--out` if it is a file, of this one of `own_files`' kinds."""
    report = getattr(flags, "report", None)
    paths = [path.resolve() for path in (flags.out, report, getattr(flags, "maps", None)) if path]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{twice[0]}: is given for two outputs")
    for output, wanted in ((flags.out, kind), (report, REPORT)):
        if output and wanted:
            sources = [
                getattr(flags, name) for name in ("data", "model", "faults") if name in flags
            ]
            sources = [*filter(None, sources), *getattr(flags, "join", [])]
            check_output_file(output, wanted, sources)


@contextlib.contextmanager
def results(path: Path | None) -> Iterator[TextIO]:
    """The file that `--out` names, or standard output."""
    if path is None:
        yield sys.stdout
    else:
        with writing(path, approve_output) as stream:
            yield stream


def assess_for_outputs(
    model: Model,
    flags: argparse.Namespace,
    warned: list[str],
    explain: bool = False,
    maps: Path | None = None,
) -> Iterable[Assessment]:
    """The data's chunks. A report and heat maps need all samples at once, and are written here."""
    if not (flags.report or maps):
        return model.assess_chunks(flags.data, request_of(flags), explain=explain)
    whole = model.assess(flags.data, request_of(flags), explain=explain)
    if flags.report:
        whole.write_report(flags.report, warned, command=update_command(flags))
    if maps:
        progress.say(f"Wrote {len(whole.write_maps(maps))} heat maps to {maps}")
    return [whole]


def say_findings(findings: Findings) -> None:
    """Sums up on standard error. An excess of alarms comes last, where it is seen."""
    progress.say(findings.summary())
    if len(findings.blame):
        named = some_of(f"{name} ({count})" for name, count in findings.blame.items())
        progress.say(f"Most at fault in the alarms: {named}")
    if excess := findings.find_excess():
        progress.say(f"warning: {excess}")
