"""`jaxad fit`: from data to a saved model."""

import argparse
import contextlib
import dataclasses

import jax
from ml_collections import ConfigDict

from jaxad.cli.common import configure_and_read, resumable_job, targets_of
from jaxad.cli.outputs import check_outputs
from jaxad.core import processes, progress, shares
from jaxad.core.cache import use_compilation_cache
from jaxad.core.config import config_for
from jaxad.core.errors import InputError
from jaxad.data.formats.own_files import MANIFEST
from jaxad.detectors.registry import find_method
from jaxad.kinds import KINDS
from jaxad.model.fitting import check_budget, default_options, fit
from jaxad.model.model import Model
from jaxad.model.saving import check_replaceable, make_and_save
from jaxad.thresholds.first import FirstThreshold
from jaxad.thresholds.sensitivity import sensitivity_text

_NOTICE = "These are the samples that the model was fitted to; those it trained on score low."


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    if flags.unit and flags.data.is_dir():  # only a fleet's files can be divided
        processes.join()
        use_compilation_cache()  # again, now that the processes are counted
    with shares.divided():
        _fit_and_save(flags, warned)


def _fit_and_save(flags: argparse.Namespace, warned: list[str]) -> None:
    if flags.report and shares.is_divided():
        raise InputError("no process has all the data for --report. Use `jaxad score --report`")
    check_replaceable(flags.out)
    check_outputs(flags, None)
    check_budget(flags.false_events, flags.probes, FirstThreshold())
    method = flags.method or ("regression" if flags.target else None)
    targets = targets_of(flags, method)

    def config_of(kind: str) -> ConfigDict:
        name = method or KINDS[kind].traits.choose_method(flags.overrides)
        config = config_for(find_method(name, kind).factory, default_options(name, kind))
        config.threshold = config_for(FirstThreshold, dataclasses.asdict(FirstThreshold()))
        return config

    if flags.refine or flags.rate is not None or flags.cutoff is not None:
        flags.may_thin = False  # refining judges the rows that `refine` would
    fields, samples = configure_and_read(flags, method, config_of)
    # Only those that were given, since the data may call for another default than its files did.
    given = {name.partition(".")[0].removesuffix("+") for name in flags.overrides}
    options = {name: value for name, value in fields.items() if name in given}
    options |= targets | {"threshold": FirstThreshold(**fields["threshold"])}
    options |= {name: getattr(flags, name) for name in ("seed", "refine", "rate", "cutoff")}
    options |= {"false_events": flags.false_events, "probes": flags.probes}
    is_replacing = (flags.out / MANIFEST).exists()

    def make() -> Model:
        return fit(samples, method=method, **options)

    if jax.process_index():  # the first process saves for all
        make()
        return
    # Checkpoints are named by a hash of all the files, which no process is to read.
    with contextlib.nullcontext() if shares.is_divided() else resumable_job(flags):
        model = make_and_save(make, flags.out)
    progress.say(model.thresholds.promise)
    if model.thresholds.sensitivity:
        progress.say(sensitivity_text(model.thresholds.sensitivity))
    progress.say(f"Saved the model to {flags.out}")
    if is_replacing:
        progress.say("It replaced another, which `jaxad update MODEL --undo` brings back.")
    if flags.report:
        model.assess(samples).write_report(flags.report, [_NOTICE, *warned], command=None)
