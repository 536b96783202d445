"""Opening sound and video with PyAV, which brings its own FFmpeg."""

import contextlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from jaxad.core.errors import InputError
from jaxad.data.formats.files import File
from jaxad.data.formats.readers import needing

# FFmpeg goes by content, and would follow a playlist to other files and hosts.
_CONTAINERS = "aac,asf,avi,flac,flv,h264,hevc,m4v,matroska,mov,mp3,mpeg,mpegts,mpegvideo,ogg,wav"


@contextlib.contextmanager
def open_container(file: File, wanted: str, **options: str) -> Iterator[Any]:
    """Opens it with FFmpeg's `options`. An error inside the block says that it is not `wanted`."""
    with needing("av", file):
        import av

    options["format_whitelist"] = _CONTAINERS

    def open_stream(stream: BinaryIO) -> Any:
        lenient: dict[str, Any] = {"metadata_errors": "replace"}
        try:
            return av.open(stream, "r", container_options=options, **lenient)
        except TypeError:  # PyAV 19 has no such argument, and takes any tags without it
            return av.open(stream, "r", container_options=options)

    with file.open() as stream:
        try:
            with open_stream(stream) as container:
                yield container
        except (av.FFmpegError, OSError) as error:
            cause = error.strerror or error
            raise InputError(f"{file}: truncated, damaged or not {wanted} ({cause})") from error
