"""`jaxad score`: a score and a decision for each sample, and the sensors behind the alarms."""

import argparse

from ml_collections import ConfigDict

from jaxad import progress
from jaxad.cli.common import check_outputs, request_of, results
from jaxad.config import apply_overrides
from jaxad.data import read_samples
from jaxad.errors import some_of
from jaxad.report.csv_text import write_csv
from jaxad.report.verdicts import judge
from jaxad.store.directory import load


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, flags.out, flags.report)
    model = load(flags.model)
    samples = read_samples(flags.data, model.preprocessing, request_of(flags))
    verdicts = judge(model, samples, explain_all=flags.explain)
    if flags.report:
        from jaxad.report.alarms import write_alarm_report

        write_alarm_report(flags.report, str(flags.data), model, samples, verdicts, warned)
    columns = ["id", "score", "decision", *(["causes"] if flags.explain else [])]
    with results(flags.out) as stream:
        write_csv(verdicts.table[columns], stream)
    progress.say(verdicts.summary())
    if len(verdicts.blame):
        named = some_of(f"{name} ({count})" for name, count in verdicts.blame.items())
        progress.say(f"Most at fault in the alarms: {named}")
