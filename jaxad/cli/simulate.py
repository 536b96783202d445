"""`jaxad simulate`: made-up days of frames that resemble a camera's, or of a pump's log."""

import argparse

from ml_collections import ConfigDict

from jaxad.cli.common import read_and_say, request_of, resumable_job, with_reading_options
from jaxad.core import progress
from jaxad.core.config import apply_overrides, config_for
from jaxad.core.errors import InputError, check_positive
from jaxad.core.writing import check_writable, writing, writing_folder
from jaxad.model.simulating import SIMULATORS, check_simulation, simulate
from jaxad.report.csv_text import write_csv


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    if (flags.kind == "log") != (flags.data is None):
        raise InputError("give either DATA, a folder of frames, or --kind log for a made-up pump")
    (_log if flags.kind == "log" else _frames)(flags)


def _frames(flags: argparse.Namespace) -> None:
    check_simulation(flags.data, flags.out, flags.days, flags.temperature)
    factory = SIMULATORS[flags.method]
    flags.kind = "frames"
    defaults = config_for(factory, dict(factory.__kwdefaults__ or {}))
    overrides = {"frames.stills": "false"} | flags.overrides
    options, camera = with_reading_options(defaults, flags.kind, overrides)
    given = {name: getattr(flags, name) for name in ("method", "days", "temperature", "seed")}
    with resumable_job(flags):
        samples = read_and_say(flags, camera, request_of(flags))
        written = simulate(samples, flags.out, **given, **options)
    progress.say(f"Wrote {len(written)} simulated frames of {flags.days} days to {flags.out}")


def _log(flags: argparse.Namespace) -> None:
    from jaxad.data.simulated.logs import ROWS_PER_DAY, history_and_sequel  # it loads scipy.signal

    units = apply_overrides(ConfigDict({"units": 1}), flags.overrides).units
    check_positive(days=flags.days)
    check_writable(flags.out)
    logs = history_and_sequel(flags.seed, flags.days * ROWS_PER_DAY, units)
    with writing_folder(flags.out) as folder:
        for name, log in zip(("history.csv", "new.csv"), logs, strict=True):
            with writing(folder / name) as stream:
                write_csv(log, stream)
    progress.say(
        f"Wrote {flags.out / 'history.csv'}, {flags.days} healthy day(s) of a simulated pump, and "
        f"{flags.out / 'new.csv'}, as many more with four faults."
    )
