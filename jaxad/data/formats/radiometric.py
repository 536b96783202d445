"""Thermal cameras' JPEGs, which hold temperatures behind a false-colour picture."""

from typing import BinaryIO

import numpy as np
from PIL import ExifTags
from PIL.JpegImagePlugin import JpegImageFile

from jaxad.core.errors import InputError
from jaxad.data.formats.readers import needing

FLIR = "FLIR"


def find_thermal_maker(image: JpegImageFile) -> str | None:
    """Whose temperatures it holds, if any, by the marks that ExifTool goes by."""
    make = str(image.getexif().get(ExifTags.Base.Make, "")).strip("\0 ")
    for marker, content in image.applist:
        if marker == "APP1" and content.startswith(b"FLIR\0"):
            return FLIR
        if marker == "APP1" and content.startswith(b"PARROT\0"):
            return "Parrot"
        if marker == "APP2" and content.startswith(b"IJPEG\0", 4):
            return "InfiRay"
        if marker == "APP3" and make == "DJI":
            return "DJI"
    return None


def read_temperatures(stream: BinaryIO, maker: str, place: object) -> np.ndarray:
    """`[height, width]` in °C, at the sensor's size and by the emissivity that the file states."""
    if maker != FLIR:
        raise InputError(
            f"{place}: is a radiometric JPEG from {maker}, whose temperatures cannot be read, and "
            "whose false colours clip hot spots. Export the temperatures as TIFF or CSV"
        )
    with needing("flyr", place):
        import flyr

    stream.seek(0)
    try:
        with np.errstate(all="ignore"):  # a pixel that is no number is refused by name later
            return flyr.unpack(stream).celsius
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(
            f"{place}: has FLIR's records, but no temperatures can be read from them ({error!r}). "
            "Export them as TIFF or CSV"
        ) from error
