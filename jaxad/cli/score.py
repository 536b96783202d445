"""`jaxad score`: a score and a decision for each sample, and the sensors behind the alarms."""

import argparse
import contextlib
import shutil
import tempfile

import pandas as pd
from ml_collections import ConfigDict

from jaxad.cli.common import request_of
from jaxad.cli.outputs import check_outputs, results, say_findings
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.core.errors import InputError
from jaxad.data.formats.own_files import RESULTS, check_output_folder
from jaxad.data.formats.tables.pieces import NeedsWholeFile
from jaxad.kinds import read_samples
from jaxad.model.assessment import Assessment, with_kept
from jaxad.model.model import Model
from jaxad.model.pieces import Findings, assess_in_pieces
from jaxad.model.saving import load
from jaxad.report.csv_text import write_csv


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, RESULTS)
    model = load(flags.model)
    if flags.maps and not model.preprocessing.has_maps:
        raise InputError("--maps is for a model of frames")
    if flags.maps:
        check_output_folder(flags.maps, flags.data)
    if not (flags.report or flags.maps) and _scored_in_pieces(model, flags):
        return
    samples = read_samples(flags.data, model.preprocessing, request_of(flags))
    if flags.keep and samples.kept is None:
        raise InputError(
            f"{flags.data}: holds {model.preprocessing.in_words}, with no columns for --keep"
        )
    found = model.assess(samples, explain=flags.explain)
    if flags.report:
        found.write_report(flags.report, warned)
    if flags.maps:
        progress.say(f"Wrote {len(found.write_maps(flags.maps))} heat maps to {flags.maps}")
    with results(flags.out) as stream:
        write_csv(_columns_of(found, flags.explain), stream)
    say_findings(found)


def _scored_in_pieces(model: Model, flags: argparse.Namespace) -> bool:
    """Whether that could be done. The last piece may yet show that it cannot, so results wait."""
    with contextlib.ExitStack() as stack:
        try:
            waiting = stack.enter_context(
                tempfile.TemporaryFile("w+", encoding="utf-8", newline="")
            )
            findings = stack.enter_context(contextlib.closing(Findings(model)))
            pieces = assess_in_pieces(model, flags.data, request_of(flags), flags.explain)
            for number, piece in enumerate(stack.enter_context(contextlib.closing(pieces))):
                write_csv(_columns_of(piece, flags.explain), waiting, header=number == 0)
                findings.add(piece)
            waiting.seek(0)
        except (NeedsWholeFile, InputError, OSError):  # the whole file says best what is wrong
            return False
        with results(flags.out) as stream:
            shutil.copyfileobj(waiting, stream)
        say_findings(findings)
    return True


def _columns_of(found: Assessment, explain: bool) -> pd.DataFrame:
    table = with_kept(found.table[["id", "score", "decision"]], found.samples.kept)
    return table.assign(causes=found.table["causes"]) if explain else table
