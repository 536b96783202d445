"""`jaxad evaluate`: the faults that a model catches, how soon, and its false events."""

import argparse

from ml_collections import ConfigDict

from jaxad.cli.common import request_of, update_command
from jaxad.cli.outputs import check_outputs, results
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.core.writing import to_json
from jaxad.data.formats.own_files import EVALUATION
from jaxad.model.evaluating import evaluate
from jaxad.model.saving import load
from jaxad.report.results import summarize_faults


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, EVALUATION)
    model = load(flags.model)
    command = update_command(flags)
    request = request_of(flags)
    measures = evaluate(model, flags.data, flags.faults, request, flags.report, warned, command)
    with results(flags.out) as stream:
        stream.write(to_json(measures))
    progress.say(summarize_faults(measures))
