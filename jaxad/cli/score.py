"""`jaxad score`: a score and a decision for each sample, and the sensors behind the alarms."""

import argparse
import contextlib
import shutil
import tempfile

from ml_collections import ConfigDict

from jaxad.cli.outputs import assess_for_outputs, check_outputs, results, say_findings
from jaxad.core.config import apply_overrides
from jaxad.core.errors import InputError
from jaxad.data.formats.own_files import RESULTS, check_output_folder
from jaxad.model.assessment import Findings, tabulate
from jaxad.model.saving import load
from jaxad.report.csv_text import write_csv

_CHARACTERS_IN_MEMORY = 2**24  # so that a small job needs no temporary folder


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, RESULTS)
    model = load(flags.model)
    traits = model.preprocessing.traits
    if flags.maps and not traits.has_maps:
        raise InputError("--maps is for a model of frames")
    if flags.maps:
        check_output_folder(flags.maps, flags.data)
    if flags.keep and not traits.has_sensors:
        raise InputError(f"{flags.data}: holds {traits.in_words}, with no columns for --keep")

    # The results wait, so that an error in the last row leaves no partial output.
    waiting = tempfile.SpooledTemporaryFile(  # noqa: SIM115 (entered just below)
        _CHARACTERS_IN_MEMORY, "w+", encoding="utf-8", newline="", errors="surrogateescape"
    )
    with waiting, contextlib.closing(Findings(model)) as findings:
        chunks = assess_for_outputs(model, flags, warned, flags.explain, flags.maps)
        for number, chunk in enumerate(chunks):
            table = tabulate(chunk.verdicts, with_places=False)
            if flags.explain:
                table["causes"] = chunk.table["causes"]
            write_csv(table, waiting, header=number == 0)  # type: ignore[arg-type]
            findings.add(chunk)
        waiting.seek(0)
        with results(flags.out) as stream:
            shutil.copyfileobj(waiting, stream)
        say_findings(findings)
