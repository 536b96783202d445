"""National Instruments' TDMS, as LabVIEW and DAQmx write it."""

import logging
from typing import Any

import numpy as np

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.rates import add_rates, list_rates
from jaxad.data.formats.instruments.signal import Signal
from jaxad.data.formats.readers import needing

_UNFINISHED = "were left unfinished by their recorder, and are read as far as they go"
_EARLIEST = np.datetime64("1971-01-01")  # a relative start counts from 1904, or from 1970


def read(file: File) -> list[Signal]:
    """Reads every channel, each named `group/channel`."""
    with needing("nptdms", file):
        import nptdms
        from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it would repeat our remark, without the file's name
    with file.open() as stream:
        try:
            tdms = nptdms.TdmsFile.open(stream)
            channels = [(group, channel) for group in tdms.groups() for channel in group.channels()]
            size = sum(len(channel) * channel.dtype.itemsize for _, channel in channels)
            limits.check_size(file, size, limits.UNPACKED_BYTES, "bytes of samples")
            signals = [
                _read_channel(channel, tdms.properties | group.properties)
                for group, channel in channels
                if channel.dtype.kind in "iufMbO" and len(channel)
            ]
        except InputError:
            raise
        except Exception as error:  # a damaged file can raise nearly anything
            raise InputError(f"{file}: truncated, damaged or not TDMS ({error})") from error
    first_start = next((signal.start for signal in signals if signal.start is not None), None)
    remarks = (_UNFINISHED,) if tdms.file_status.incomplete_final_segment else ()
    return [
        signal._replace(start=signal.start or first_start, remarks=remarks) for signal in signals
    ]


def _read_channel(channel: Any, inherited: dict[str, Any]) -> Signal:
    values = channel[:]
    properties = channel.properties
    start = values[0] if values.dtype.kind == "M" else properties.get("wf_start_time")
    is_dated = isinstance(start, np.datetime64) and start > _EARLIEST
    offset = properties.get("wf_start_offset")
    signal = Signal(
        values,
        f"{channel.group_name}/{channel.name}",
        start=start if is_dated else None,
        offset=offset if isinstance(offset, float) else 0.0,
        is_utc=True,
        unit=str(properties.get("unit_string", "")),
    )
    step = properties.get("wf_increment")
    if isinstance(step, float) and 0 < step != 1:  # LabVIEW writes 1 where it has none
        return signal._replace(rate=1 / step)
    return add_rates(signal, list_rates(properties) + list_rates(inherited))
