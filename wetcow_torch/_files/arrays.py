"""NumPy's .npy and .npz files, checked before anything is allocated, and never unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from wetcow_torch._files.limits import FileError, check_held, check_unpacked, check_values, decoding
from wetcow_torch._files.mapped import fits_in_memory

NUMBERS = "biufc"
Shapes = dict[str, tuple[int, ...] | None]  # None for what is not an array of numbers


class NotChosen(FileError):
    """A file has no array of the wanted name, or several that may be meant."""

    shapes: Shapes  # what it does hold


def read_npy(path: Path) -> np.ndarray:
    with path.open("rb") as file, decoding(path, "a .npy file"):
        return _read(str(path), file, path.stat().st_size)


def map_npy(path: Path) -> np.ndarray:
    """As `read_npy`, but a large array of real numbers stays on disk, and may have any size."""
    with path.open("rb") as file, decoding(path, "a .npy file"):
        shape, dtype = _header(str(path), file, path.stat().st_size, limited=False)
        if not fits_in_memory(math.prod(shape)) and dtype.kind in "biuf":
            return np.asarray(np.load(path, mmap_mode="r"))
    return read_npy(path)


class Archive:
    """An open .npz file, whose headers have all been checked against its size."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path, self._archive = path, archive
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        self._members = {
            m.filename.removesuffix(".npy"): m for m in archive.infolist() if m.filename.endswith(".npy")
        }
        self.shapes: Shapes = {}
        for name, member in self._members.items():
            # Deflate shrinks by 1032 at the most, so a size beyond that is false.
            check_held(self.place(name), member.file_size, 1032 * path.stat().st_size)
            with archive.open(member) as stream:
                shape, dtype = _header(self.place(name), stream, member.file_size)
            self.shapes[name] = shape if dtype.kind in NUMBERS else None

    def place(self, name: str) -> str:
        return f"{self._path}, array {name!r}"

    def read(self, name: str, kinds: str = NUMBERS) -> np.ndarray:
        """An array whose dtype is of one of NumPy's `kinds`."""
        with self._archive.open(self._members[name]) as stream:
            return _read(self.place(name), stream, self._members[name].file_size, kinds)


@contextmanager
def open_npz(path: Path) -> Iterator[Archive]:
    with path.open("rb") as file, decoding(path, "a .npz file"), zipfile.ZipFile(file) as archive:
        yield Archive(path, archive)


def read_npz(path: Path, key: str | None) -> Any:
    """The array `key`, or the only matrix, or the sparse matrix that `scipy.sparse.save_npz` wrote."""
    with open_npz(path) as archive:
        if key is None and {"format", "shape", "data"} <= archive.shapes.keys():
            from scipy import sparse

            with path.open("rb") as file:
                return checked_sparse(sparse.load_npz(file))
        return archive.read(choose(path, archive.shapes, key))


def choose(path: Path, shapes: Shapes, key: str | None) -> str:
    """`key`, or else the only matrix. MATLAB's scalars and vectors have two axes, so they come second."""
    flat = {name: shape for name, shape in shapes.items() if shape and len(shape) == 2}
    matrices = [name for name, shape in flat.items() if min(shape) > 1] or list(flat)
    if key is None and len(matrices) == 1:
        return matrices[0]
    if key is not None and shapes.get(key) is not None:
        return key
    listed = [
        f"{name[:40]!r} {'(not numbers)' if shape is None else shape}" for name, shape in shapes.items()
    ]
    held = ", ".join(listed[:12] + ["..."] * (len(listed) > 12)) or "nothing"
    wanted = "one matrix" if key is None else f"a matrix named {key!r}"
    advice = "Choose one with key" if matrices else "Save the matrix by itself, as plain numbers on two axes"
    error = NotChosen(f"{path}: expected {wanted}, but it holds {held}. {advice}.")
    error.shapes = shapes
    raise error


def checked_sparse(matrix: Any) -> Any:
    """As COO. SciPy's conversions trust the indices, so they are checked first."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # SciPy skips this when there are no entries.
            raise ValueError("the index pointer decreases")
    return matrix.tocoo()


def _header(
    place: str, stream: IO[bytes], size: int, limited: bool = True
) -> tuple[tuple[int, ...], np.dtype]:
    version = npy.read_magic(stream)
    start = stream.tell()
    length = int.from_bytes(stream.read(2 if version == (1, 0) else 4), "little")
    check_held(place, length, size - stream.tell())
    stream.seek(start)
    shape, _, dtype = (npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0)(stream)
    if not dtype.hasobject:
        check_held(place, math.prod(shape) * dtype.itemsize, size - stream.tell())
    if limited:
        check_values(place, shape)
    return shape, dtype


def _read(place: str, stream: IO[bytes], size: int, kinds: str = NUMBERS) -> np.ndarray:
    _, dtype = _header(place, stream, size)
    if dtype.hasobject:
        raise FileError(
            f"{place}: holds pickled objects, which are never loaded. Save a plain array: pad unequal rows, "
            "convert text with .astype(str), and use scipy.sparse.save_npz for a sparse matrix."
        )
    if dtype.kind not in kinds:
        raise FileError(f"{place}: holds {dtype}, not numbers. Save an array of numbers.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
