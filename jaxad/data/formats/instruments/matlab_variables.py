"""Loading a MATLAB file of any version as dictionaries, lists, text and squeezed real arrays."""

import struct
import warnings
import zlib
from typing import Any, BinaryIO

import numpy as np

from jaxad.core.errors import InputError
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.readers import needing

_HEADER_BYTES = 128  # of versions 5 to 7; the last two give the byte order
_COMPRESSED = 15  # the type of a deflated variable
_BEST_DEFLATE_RATIO = 1032  # no stream of zlib's unpacks to more than this times its size
_BYTES_PER_INFLATE = 2**14  # so that one block unpacks to 17 MB at most
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512  # the length of MATLAB's header in version 7.3; Octave writes none


def load_variables(file: File) -> dict[str, Any]:
    """A struct is a dictionary, and a cell or an array of structs a list. Objects are None."""
    with file.open() as stream:
        start = stream.read(_HDF5_OFFSET + len(_HDF5))
        try:
            if start.startswith(_HDF5) or start.startswith(_HDF5, _HDF5_OFFSET):
                return _load_hdf5(stream, file)
            _check_unpacked_size(stream, start, file)
            return _load_old(stream)
        except InputError:
            raise
        except Exception as error:  # a damaged file can raise nearly anything
            raise InputError(f"{file}: truncated, damaged or not a MAT file ({error})") from error


def _load_old(stream: BinaryIO) -> dict[str, Any]:
    import scipy.io

    stream.seek(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unreadable variable")
        loaded = scipy.io.loadmat(stream)
    return {name: _simplify(value) for name, value in loaded.items() if not name.startswith("__")}


def _simplify(value: Any) -> Any:
    if type(value) is not np.ndarray or not value.size:  # sparse, a function or an object
        return None
    if value.dtype.kind == "U":
        return str(value.flat[0])
    if value.dtype.names:
        items = [
            {field: _simplify(item[field]) for field in value.dtype.names}
            for item in value.ravel("F")
        ]
    elif value.dtype.kind == "O":
        items = [_simplify(item) for item in value.ravel("F")]
    else:
        return np.squeeze(value) if value.dtype.kind in "iuf" else None
    return items[0] if len(items) == 1 else items


def _check_unpacked_size(stream: BinaryIO, start: bytes, file: File) -> None:
    """Version 7 deflates each variable and does not say to what size, so it has to be counted."""
    order = {b"IM": "<", b"MI": ">"}.get(start[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if not order or file.path.stat().st_size * _BEST_DEFLATE_RATIO <= limits.UNPACKED_BYTES:
        return
    size = 0
    stream.seek(_HEADER_BYTES)
    while len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end = stream.tell() + length
        inflater = zlib.decompressobj()
        while kind == _COMPRESSED:
            block = stream.read(min(_BYTES_PER_INFLATE, end - stream.tell()))
            if not block:
                break
            size += len(inflater.decompress(block))
            limits.check_size(file, size, limits.UNPACKED_BYTES, "bytes or more unpacked")
        stream.seek(end)


def _load_hdf5(stream: BinaryIO, file: File) -> dict[str, Any]:
    """Version 7.3, in which arrays are transposed and cells are references."""
    with needing("h5py", file):
        import h5py

    size = 0

    def load(node: Any) -> Any:
        nonlocal size
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs):
            return None
        if isinstance(node, h5py.Group):
            names = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            fields = {name: load(node[name]) for name in names if not name.startswith("#")}
            # An array of structs is stored by field, as references that have no class.
            is_array = kind == "struct" and all(
                isinstance(value, list) and "MATLAB_class" not in node[name].attrs
                for name, value in fields.items()
            )
            if not is_array:
                return fields
            rows = zip(*fields.values(), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        if node.external or node.is_virtual:  # its values lie in other files
            return None
        size += node.nbytes
        limits.check_size(file, size, limits.UNPACKED_BYTES, "bytes or more unpacked")
        values = np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype):
            items = [load(node.file[reference]) for reference in values.ravel()]
            return items[0] if len(items) == 1 else items
        if kind == "char":
            return values.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return np.squeeze(values.T) if values.dtype.kind in "iuf" else None

    with h5py.File(stream, "r") as root:
        return load(root)
