"""`jaxad runs`: finished experiments side by side."""

import argparse

from jaxad.core import progress
from jaxad.core.errors import some_of
from jaxad.data.formats.own_files import REPORT, approve_output, check_output_file
from jaxad.experiments.runs import read_runs, tabulate_runs
from jaxad.report.page import as_plain_text, write_report


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    if flags.report:
        check_output_file(flags.report, REPORT)
    sections = tabulate_runs(read_runs(flags.workdirs), flags.metric)
    if flags.report:
        write_report(flags.report, "Runs compared", warned, sections, approve=approve_output)
    print(as_plain_text(sections))
    if others := [section.title for section in sections if section.folded]:
        progress.say(f"\nWith --metric, there is also {some_of(others)}.")
