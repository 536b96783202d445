"""Which reader a file of vibration goes to."""

from collections.abc import Callable

from jaxad.data.formats.audio import read_recording
from jaxad.data.formats.files import AUDIO_SUFFIXES, File
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.instruments.signal import Signal
from jaxad.data.formats.vibration import arrays, femto, table
from jaxad.data.formats.vibration.channels import Wanted, choose

Reader = Callable[[File, Wanted], Signal]


def _read_recording(file: File, wanted: Wanted) -> Signal:
    """One of several channels gets a name, so that a model keeps to it if it later goes silent."""
    keeps_channel = wanted.column == f"channel {wanted.channel}"
    recording = read_recording(file, None, wanted.channel, keeps_channel)
    is_named = recording.channels > 1 and recording.channel == wanted.channel
    name = f"channel {wanted.channel}" if is_named else None
    return Signal(
        recording.waveform, name, recording.original_rate, remarks=tuple(recording.remarks)
    )


def _read_instrument(file: File, wanted: Wanted) -> Signal:
    return choose(file, INSTRUMENTS[file.suffix](file), wanted)


READERS: dict[str, Reader] = {
    **dict.fromkeys(INSTRUMENTS, _read_instrument),
    **dict.fromkeys((".npy", ".npz"), arrays.read),
    **dict.fromkeys(AUDIO_SUFFIXES, _read_recording),
}


def reader_of(file: File) -> Reader:
    """Any file that no other reader claims is a table."""
    is_femtos = femto.FEMTO_FILE.fullmatch(file.path.name)
    return READERS.get(file.suffix, femto.read if is_femtos else table.read)
