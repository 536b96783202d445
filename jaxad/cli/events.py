"""`jaxad events`: the runs of alarms, each with its start, its end and its causes."""

import argparse

from ml_collections import ConfigDict

from jaxad.cli.common import request_of
from jaxad.cli.outputs import check_outputs, results, say_findings
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.data.formats.own_files import EVENTS
from jaxad.model.saving import load
from jaxad.report.csv_text import write_csv
from jaxad.report.time_text import with_iso_times


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, EVENTS)
    found = load(flags.model).assess(flags.data, request_of(flags))
    events = with_iso_times(found.events)
    if flags.report:
        found.write_report(flags.report, warned)
    with results(flags.out) as stream:
        write_csv(events, stream)
    progress.say(f"Found {len(events)} event(s).")
    say_findings(found)
