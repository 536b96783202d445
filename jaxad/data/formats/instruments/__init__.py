"""Files of named channels, which may hold vibration or a log. Each format gives `Signal`s."""

from collections.abc import Callable

from jaxad.data.formats.files import File
from jaxad.data.formats.instruments import matlab, tdms, uff
from jaxad.data.formats.instruments.signal import Signal

INSTRUMENTS: dict[str, Callable[[File], list[Signal]]] = {
    ".mat": matlab.read,
    ".tdms": tdms.read,
    **dict.fromkeys((".uff", ".unv", ".uff58", ".uff58b", ".bunv"), uff.read),
}
"""By suffix, what reads all of a file's channels."""
