"""`jaxad events`: the runs of alarms, each with its start, its end and its causes."""

import argparse
import contextlib

from ml_collections import ConfigDict

from jaxad.cli.outputs import assess_for_outputs, check_outputs, results, say_findings
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.core.time_text import with_iso_times
from jaxad.data.formats.own_files import EVENTS
from jaxad.events.table import EventTable
from jaxad.model.assessment import Findings
from jaxad.model.saving import load
from jaxad.report.csv_text import write_csv


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, EVENTS)
    model = load(flags.model)
    events = EventTable(model)
    with contextlib.closing(Findings(model)) as findings:
        for chunk in assess_for_outputs(model, flags, warned):
            events.add(chunk.samples, chunk.verdicts.scores, chunk.is_alarm, chunk.alarm_parts)
            findings.add(chunk)
        table = with_iso_times(events.to_frame())
        with results(flags.out) as stream:
            write_csv(table, stream)
        progress.say(f"Found {len(table)} event(s).")
        for number, shared in table.groupby("common_cause"):
            progress.say(
                f"Common cause {number}: {shared['unit'].nunique()} units began an event "
                f"together at {shared['start'].iloc[0]}."
            )
        say_findings(findings)
