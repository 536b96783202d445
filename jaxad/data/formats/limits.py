"""How large an input may be: far above real use, and checked before the bulk is read."""

from jaxad.core.errors import InputError

PIXELS = 2**26  # in a frame
COLUMNS = 4096  # in a table
SAMPLES = 2**30  # in one channel of a recording: 18 hours at 16 kHz
FRAMES = 2**20  # in a video: 11 hours at 25 a second
UNPACKED_BYTES = 2**32  # in a compressed table, a file of a zip archive, an xlsx, npz or MAT file


def check_size(place: object, size: int, limit: int, unit: str, advice: str = "") -> None:
    if size > limit:
        raise InputError(
            f"{place}: has {size:,} {unit}, over the limit of {limit:,}. {advice}".strip()
        )
