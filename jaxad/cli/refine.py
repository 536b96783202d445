"""`jaxad refine`: a score for each sample of contaminated data, and whether to keep it."""

import argparse

from ml_collections import ConfigDict

from jaxad.cli.common import configure_and_read, resumable_job, targets_of
from jaxad.cli.outputs import check_outputs, results
from jaxad.core import progress
from jaxad.core.config import config_for
from jaxad.data.formats.own_files import RESULTS
from jaxad.detectors.registry import find_method
from jaxad.model.refining import PAPERS_MEMBER, PUBLISHED, member_options, refine
from jaxad.report.csv_text import write_csv
from jaxad.usdr.refinement import check_decision


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    check_outputs(flags, RESULTS)
    check_decision(flags.rate, flags.cutoff)
    asked_for = flags.member or ("regression" if flags.target else None)
    method = asked_for or PAPERS_MEMBER
    targets = targets_of(flags, method)

    def config_of(kind: str) -> ConfigDict:
        defaults = member_options(method, kind, flags.published)
        config = config_for(find_method(method, kind).factory, defaults)
        config.usdr = PUBLISHED if flags.published else {}
        return config

    fields, samples = configure_and_read(flags, method, config_of)
    options = {name: value for name, value in fields.items() if name in flags.overrides} | targets
    options |= {name: getattr(flags, name) for name in ("seed", "rate", "cutoff")}
    with resumable_job(flags):
        refined = refine(samples, method=asked_for, published=fields["usdr"], **options)
    if flags.report:
        refined.write_report(flags.report, warned)
    with results(flags.out) as stream:
        write_csv(refined.table.astype({"keep": int}), stream)
    progress.say(refined.summary())
