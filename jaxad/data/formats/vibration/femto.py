"""The snapshots of FEMTO's PRONOSTIA bearings."""

import re

import numpy as np

from jaxad.core.errors import InputError
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.signal import Signal
from jaxad.data.formats.tables import read_table
from jaxad.data.formats.vibration.channels import Wanted

FEMTO_RATE = 25600  # in Hz; its files do not state it
FEMTO_FILE = re.compile(r"(acc|temp)_\d+\.\w+", re.IGNORECASE)
_MOST_BYTES = 2**20  # ten times a snapshot's
_COLUMNS = 6  # hour, minute, second, microsecond, horizontal, vertical


def has_its_layout(file: File) -> bool:
    if not FEMTO_FILE.fullmatch(file.path.name) or file.path.stat().st_size >= _MOST_BYTES:
        return False
    table = read_table(file.path)
    return not table.has_header and table.frame.shape[1] == _COLUMNS


def read(file: File, wanted: Wanted) -> Signal:
    if wanted.channel not in (0, 1):
        raise InputError(f"{file}: has the channels 0 and 1, so no channel {wanted.channel}")
    table = read_table(file.path)
    if len(table.frame.columns) != _COLUMNS:
        raise InputError(f"{file}: has {len(table.frame.columns)} columns, not FEMTO's 6")
    accelerations = table.frame.columns[-2:]
    values = table.numbers(accelerations[wanted.channel])
    return Signal(values.astype(np.float32), rate=FEMTO_RATE)
