"""Reading the files of one run, and settling their sample rate."""

from typing import NamedTuple

import numpy as np

from jaxad.core import progress
from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.signal import Signal
from jaxad.data.formats.remarks import warn_of_remarks
from jaxad.data.formats.vibration.channels import Wanted
from jaxad.data.formats.vibration.formats import reader_of
from jaxad.data.formats.vibration.snapshots import is_dated, times_of

_FITTING_TIMES = 0.02


class Run(NamedTuple):
    """One machine's life.

    Attributes:
        name: its file's or its folder's.
        signal: `[snapshots, samples]`; a long recording is one snapshot.
        sample_rate: in Hz.
        column: the channel's name, if it has one.
        times: `[snapshots]`, `datetime64`, if the files' names or contents give them.
    """

    name: str
    signal: np.ndarray
    sample_rate: int
    column: str | None = None
    times: np.ndarray | None = None


def read_run(
    name: str,
    files: list[File],
    sample_rate: int | None = None,
    channel: int = 0,
    column: str | None = None,
) -> Run:
    """One of `find_runs`.

    Args:
        name, files: from `find_runs`.
        sample_rate: in Hz, for files that do not state theirs.
        channel: of a file that has several; in FEMTO's folders, 0 is horizontal and 1 vertical.
        column: the channel's name, which goes first in a file that has it.
    """
    wanted = Wanted(channel, column, len(files) > 1 or is_dated(files[0]))
    signals: list[Signal] = []
    rates: list[int] = []
    with progress.bar("Reading", len(files)) as meter:
        for file in files:
            signal = reader_of(file)(file, wanted)
            if signals and signal.name != signals[0].name:  # its channels may be in another order
                signal = reader_of(file)(file, wanted._replace(column=column or signals[0].name))
            limits.check_size(file, signal.values.size, limits.SAMPLES, "samples")
            if not np.isfinite(signal.values).all():
                raise InputError(f"{file}: holds samples that are NaN or infinite")
            rate, remarks = _rate_of(file, signal, rates[0] if rates else sample_rate)
            if rates and rate != rates[0]:
                raise InputError(
                    f"{file}: is sampled at {rate} Hz, and {files[0]} at {rates[0]} Hz"
                )
            if sample_rate is None and signal.rate is None:
                remarks.append(
                    f"do not state their sample rate, and are read at the {rate} Hz that their "
                    "times or remarks imply (--config.vibration.sample_rate=HZ gives another)"
                )
            # A copy, or a view would keep all the file's channels in memory.
            values = np.array(signal.values, np.float32 if len(files) > 1 else None)
            signals.append(signal._replace(values=values, remarks=(*signal.remarks, *remarks)))
            rates.append(rate)
            meter.update()
    _check_alike(files, signals)
    warn_of_remarks(files, [signal.remarks for signal in signals], "files")
    values = np.stack([s.values for s in signals]) if len(files) > 1 else signals[0].values
    values = np.atleast_2d(values)
    times = times_of(files, [s.start for s in signals]) if len(values) == len(files) else None
    return Run(name, values, rates[0], signals[0].name, times)


def _rate_of(file: File, signal: Signal, given: int | None) -> tuple[int, list[str]]:
    """The rate that it states, or the given one, or the one that it implies; and any remark."""
    if signal.rate is not None:
        if not 1 <= signal.rate < np.inf:
            raise InputError(f"{file}: states a sample rate of {signal.rate:g} Hz")
        is_the_given = given and abs(signal.rate / given - 1) < signal.rate_error
        return given if given and is_the_given else round(signal.rate), []
    if given is None:
        if signal.implied_rate is None:
            raise InputError(
                f"{file}: does not say its sample rate. Give --config.vibration.sample_rate=HZ, "
                "or in an experiment --config.data.sample_rate=HZ"
            )
        return round(signal.implied_rate), []
    step = signal.step or (signal.implied_rate and 1 / signal.implied_rate)
    if step and step != 1:  # which may only count samples
        thousands = np.log10(given * step) / 3  # times may be in any thousandth part of a second
        if abs(thousands - round(thousands)) > np.log10(1 + _FITTING_TIMES) / 3:
            return given, [f"have samples {step:.4g} apart, which does not fit {given} Hz"]
    return given, []


def _check_alike(files: list[File], signals: list[Signal]) -> None:
    longest = max(signal.values.size for signal in signals)
    for file, signal in zip(files, signals, strict=True):
        if signal.values.size < longest:
            raise InputError(
                f"{file}: has {signal.values.size} rows, and other snapshots {longest}"
            )
