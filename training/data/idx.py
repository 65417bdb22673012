"""A reader for the IDX files that MNIST and its relatives come in."""

import gzip
import io
import math
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

_GZIP_MAGIC = b"\x1f\x8b"
_UNSIGNED_BYTES = b"\x00\x00\x08"
_MAX_BYTES = 2**31
_CHUNK_BYTES = 2**24
_ADVICE = "Replace it with a fresh copy."


def read_idx(path: Path, ndim: int) -> NDArray[np.uint8]:
    """Read an `ndim`-dimensional array of unsigned bytes.

    Compression is told from the content, since browsers often unpack a download and keep its name.
    """
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP_MAGIC):
            return _parse(file, path, ndim)
        try:
            with gzip.GzipFile(fileobj=file) as unpacked:
                return _parse(unpacked, path, ndim)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). {_ADVICE}") from error


def _parse(stream: io.BufferedIOBase, path: Path, ndim: int) -> NDArray[np.uint8]:
    shape = _read_shape(stream, path, ndim)
    size = math.prod(shape)
    if not 0 < size <= _MAX_BYTES:
        raise InputError(f"{path} declares shape {shape}; expected 1 to {_MAX_BYTES:,} values. {_ADVICE}")

    # Read in chunks, so that memory follows what the file holds and not what its header claims.
    values = bytearray()
    while len(values) <= size and (chunk := stream.read(_CHUNK_BYTES)):
        values += chunk
    if len(values) != size:
        found = f"only {len(values):,}" if len(values) < size else "more"
        raise InputError(f"{path} declares shape {shape}, or {size:,} values, but holds {found}. {_ADVICE}")
    return np.frombuffer(values, dtype=np.uint8).reshape(shape)


def _read_shape(stream: io.BufferedIOBase, path: Path, ndim: int) -> tuple[int, ...]:
    magic, wanted = stream.read(4), _UNSIGNED_BYTES + bytes([ndim])
    if magic != wanted:
        found = f"starts with {magic.hex(' ')}" if magic else "is empty"
        raise InputError(
            f"{path} {found}; a {ndim}-dimensional IDX file of unsigned bytes starts with "
            f"{wanted.hex(' ')}. {_ADVICE}"
        )
    sizes = stream.read(4 * ndim)
    if len(sizes) < 4 * ndim:
        raise InputError(f"{path} ends inside its {4 + 4 * ndim}-byte header. {_ADVICE}")
    return struct.unpack(f">{ndim}I", sizes)
