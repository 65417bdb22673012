"""MATLAB's .mat files. SciPy decodes them, but trusts the sizes and types they state, so we check those."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wetcow_torch._files.arrays import Shapes, checked_sparse, choose
from wetcow_torch._files.limits import FileError, check_held, check_unpacked, check_values, decoding
from wetcow_torch._files.matrices.matlab_hdf5 import read_mat_hdf5

_HEADER_BYTES = 128
_HDF5_AT = 512
_COMPRESSED = 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE_CLASS = 5
_NUMERIC_CLASSES = range(_SPARSE_CLASS, 16)
_OPAQUE_CLASS = 17  # A string, a table or another object. It has a name but no shape.
_COMPLEX_FLAG = 0x800
_CHUNK = 2**12


def read_mat(path: Path, key: str | None) -> Any:
    """The variable `key`, or the only matrix, as an array or a SciPy sparse matrix."""
    from scipy import sparse
    from scipy.io import matlab

    with path.open("rb") as file:
        start = file.read(_HDF5_AT + 4)
    if start.startswith(b"MATLAB 7.3") or start[_HDF5_AT:] == b"\x89HDF":
        return read_mat_hdf5(path, key)
    check_unpacked(path, path.stat().st_size)
    content = path.read_bytes()
    if content.startswith(b"# Created by Octave"):
        raise FileError(f"{path}: is in Octave's text format. Save it with save('-v7', file, name).")
    with decoding(path, "a MATLAB file"):
        if matlab.matfile_version(io.BytesIO(content))[0] == 0:
            name = _choose_v4(path, content, key)
        else:
            name, content = _extract(path, content, key)
        matrix = matlab.loadmat(io.BytesIO(content), variable_names=[name])[name]
        return checked_sparse(matrix) if sparse.issparse(matrix) else matrix


def _choose_v4(path: Path, content: bytes, key: str | None) -> str:
    from scipy.io import whosmat

    shapes: Shapes = {}
    for name, shape, kind in whosmat(io.BytesIO(content)):
        shapes[name] = None if kind == "char" else tuple(map(int, shape))
        if kind != "sparse":
            check_held(f"{path}, variable {name!r}", math.prod(map(int, shape)), len(content))
            check_values(f"{path}, variable {name!r}", tuple(map(int, shape)))
    return choose(path, shapes, key)


def _extract(path: Path, content: bytes, key: str | None) -> tuple[str, bytes]:
    """The chosen variable's name, and a checked file that holds only that variable, unpacked."""
    order = "<" if content[126:128] == b"IM" else ">"
    shapes: Shapes = {}
    bodies = {}
    unpacked = 0
    for kind, body in _elements(path, memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = _count_unpacked(path, body, unpacked)
            _, body = next(_elements(path, memoryview(zlib.decompress(body)), order))
        parts = _elements(path, body, order)
        (flags,) = struct.unpack_from(f"{order}I", next(parts)[1])
        dimensions = b"" if flags & 0xFF == _OPAQUE_CLASS else next(parts)[1]
        name = bytes(next(parts)[1]).decode("latin1")
        if not name:  # MATLAB's own record of the objects in the file.
            continue
        shapes[name] = None
        if flags & 0xFF in _NUMERIC_CLASSES:
            shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
            is_sparse = flags & 0xFF == _SPARSE_CLASS
            data = [(code, len(part)) for code, part in parts]
            expected = 1 + 2 * is_sparse + bool(flags & _COMPLEX_FLAG)
            if len(data) != expected or any(code not in _NUMERIC_TYPES for code, _ in data):
                raise ValueError(f"variable {name!r} has parts of the wrong type")
            if not is_sparse:
                check_held(f"{path}, variable {name!r}", math.prod(shape), data[0][1])
                check_values(f"{path}, variable {name!r}", shape)
            shapes[name], bodies[name] = shape, body
    name = choose(path, shapes, key)
    return name, content[:_HEADER_BYTES] + struct.pack(f"{order}II", 14, len(bodies[name])) + bodies[name]


def _elements(path: Path, data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each tagged element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes are kept in the tag itself.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        check_held(path, size, len(data) - at - 8)
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _count_unpacked(path: Path, packed: memoryview, total: int) -> int:
    """Add a stream's unpacked size to `total`, without keeping what it unpacks to."""
    stream = zlib.decompressobj()
    for at in range(0, len(packed), _CHUNK):
        total += len(stream.decompress(packed[at : at + _CHUNK]))
        check_unpacked(path, total)
        if stream.eof:
            break
    return total
