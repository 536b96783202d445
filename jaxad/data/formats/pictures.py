"""PNG, TIFF, JPEG and their like at full depth, which Pillow alone would cut or garble."""

import logging
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError
from PIL.JpegImagePlugin import JpegImageFile

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.pixels import UPRIGHT, Pixels
from jaxad.data.formats.radiometric import find_thermal_maker, read_temperatures
from jaxad.data.formats.readers import needing

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# libtiff unpacks to the machine's byte order, and Pillow would swap these as if it had not.
_NATIVE_ORDER = {"I;16BS": "I;16NS", "I;32BS": "I;32NS", "F;32BF": "F;32NF"}
# TIFF's numbers for the formats of integers.
_UNSIGNED = 1
_SIGNED = 2
_MOST_COLOURS = 4  # red, green, blue and alpha


def read_picture(stream: BinaryIO, place: object) -> Pixels:
    """Decodes a picture by its content, whatever its name. Alpha is dropped."""
    is_tiff = stream.read(4) in _TIFF_STARTS
    stream.seek(0)
    return _read_tiff(stream, place) if is_tiff else _read_with_pillow(stream, place)


def _read_with_pillow(stream: BinaryIO, place: object) -> Pixels:
    image = Image.open(stream)
    limits.check_size(place, image.width * image.height, limits.PIXELS, "pixels")
    maker = find_thermal_maker(image) if isinstance(image, JpegImageFile) else None
    if maker:
        pixels = Pixels(read_temperatures(stream, maker, place), is_radiometric=True)
    else:
        pixels = _decode_at_full_depth(image, stream)
    # Only now, since Pillow turns a TIFF as it decodes it, and then drops the tag.
    return pixels._replace(orientation=image.getexif().get(ExifTags.Base.Orientation, UPRIGHT))


def _decode_at_full_depth(image: Any, stream: BinaryIO) -> Pixels:
    tile: Any = image.tile[0] if image.tile else None
    if image.format == "PNG" and tile.args == "LA;16B":
        image.tile = [tile._replace(args="RGBA")]  # the four bytes as they are
        return Pixels(np.asarray(image).view(">u2")[..., 0], 16)
    if image.format == "PNG" and tile.args in ("RGB;16B", "RGBA;16B"):
        # Pillow keeps the high bytes of deep colour. Told the other byte order, it gives the low.
        high = np.asarray(image, np.float32)
        low = Image.open(stream)
        low.tile = [tile._replace(args=tile.args.replace("16B", "16L"))]
        return Pixels(256 * high + np.asarray(low), 16)
    if tile and tile.codec_name == "libtiff" and tile.args[0] in _NATIVE_ORDER:
        image.tile = [tile._replace(args=(_NATIVE_ORDER[tile.args[0]], *tile.args[1:]))]
    is_grey = len(image.getbands()) == 1 and image.mode != "P"
    values = np.asarray(image if is_grey else image.convert("RGB"))
    return Pixels(values, 16) if image.format == "PPM" and image.mode == "I" else Pixels.of(values)


def _read_tiff(stream: BinaryIO, place: object) -> Pixels:
    """Pillow knows more compressions, and tifffile more types of pixel."""
    with needing("tifffile", place):
        import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its notes do not name the file
    with tifffile.TiffFile(stream) as tiff:
        page = tiff.pages.first
        count = sum(other.shape == page.shape for other in tiff.pages)  # thumbnails are smaller
        if count > 1:
            raise InputError(f"{place}: holds {count} pages. Save each frame as a file of its own")
        limits.check_size(place, page.imagewidth * page.imagelength, limits.PIXELS, "pixels")
        largest = max(page.size, page.tilewidth * page.tilelength * page.samplesperpixel)
        limits.check_size(place, largest, _MOST_COLOURS * limits.PIXELS, "values")
        bits = page.bitspersample
        depth = max(8, bits) if page.sampleformat in (_UNSIGNED, _SIGNED) and bits <= 16 else None
        is_deep = bits > (8 if page.samplesperpixel > 1 else 32)
        would_wrap = (page.sampleformat, bits) in ((_SIGNED, 8), (_UNSIGNED, 32))
        if not is_deep and not would_wrap:
            try:
                return _read_with_pillow(stream, place)._replace(depth=depth)
            except UnidentifiedImageError:
                pass
        try:
            values = page.asarray()
        except (ValueError, ImportError) as error:
            if "imagecodecs" not in str(error):
                raise
            if would_wrap and bits == 32 and tiff.byteorder == "<":
                return Pixels(_read_with_pillow(stream, place).values.view(np.uint32))
            raise InputError(
                f"{place}: this compression of {page.dtype} pixels needs an extra: "
                'pip install "jaxad[tiff]"'
            ) from error
        if "S" in page.axes:
            values = np.moveaxis(values, page.axes.index("S"), -1)
            values = values[..., :1] if values.shape[-1] == 2 else values
        orientation = page.tags.valueof(ExifTags.Base.Orientation, UPRIGHT)
        return Pixels(values, depth, orientation=orientation)
