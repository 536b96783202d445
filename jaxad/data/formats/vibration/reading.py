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

_RATE_TOLERANCE = 0.02  # by this share a file's rounded times may differ from the given rate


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
    """Reads one of the runs that `find_runs` lists.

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
            rate, remarks = _settle_rate(file, signal, rates[0] if rates else sample_rate)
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
    if len(files) > 1:
        values = np.stack([signal.values for signal in signals])
    else:
        values = np.atleast_2d(signals[0].values)
    times = None
    if len(values) == len(files):
        times = times_of(files, [signal.start for signal in signals])
    return Run(name, values, rates[0], signals[0].name, times)


def _settle_rate(file: File, signal: Signal, given: int | None) -> tuple[int, list[str]]:
    """Returns the stated rate, or else the given one, or else the implied one; and any remark."""
    if signal.rate is not None:
        if not 1 <= signal.rate < np.inf:
            raise InputError(f"{file}: states a sample rate of {signal.rate:g} Hz")
        if given and abs(signal.rate / given - 1) < signal.rate_error:
            return given, []
        return round(signal.rate), []
    if given is None:
        if signal.implied_rate is None:
            raise InputError(
                f"{file}: does not say its sample rate. Give --config.vibration.sample_rate=HZ, "
                "or in an experiment --config.data.sample_rate=HZ"
            )
        return round(signal.implied_rate), []
    step = signal.step
    if not step and signal.implied_rate:
        step = 1 / signal.implied_rate
    if step and _contradicts(step, given):
        return given, [f"have samples {step:.4g} apart, which does not fit {given} Hz"]
    return given, []


def _contradicts(step: float, rate: int) -> bool:
    """Whether the step fits the rate in none of seconds, milliseconds, microseconds and so on."""
    if step == 1:  # such times may only count samples
        return False
    thousands = np.log10(rate * step) / 3
    return abs(thousands - round(thousands)) > np.log10(1 + _RATE_TOLERANCE) / 3


def _check_alike(files: list[File], signals: list[Signal]) -> None:
    longest = max(signal.values.size for signal in signals)
    for file, signal in zip(files, signals, strict=True):
        if signal.values.size < longest:
            raise InputError(
                f"{file}: has {signal.values.size} rows, and other snapshots {longest}"
            )
