"""Matrix Market's .mtx files. SciPy's reader would take 1,5 for 1, and allocates what a header claims."""

import warnings
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.limits import FileError, check_values, decoding
from wetcow_torch._files.text.characters import encoding_of

_NUMBERS_IN_VALUE = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_MIRRORS = {"general": None, "symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}


def read_mtx(path: Path) -> Any:
    """An array, or a SciPy COO array if the file lists coordinates."""
    limits.check_text_size(path, "Save it with scipy.sparse.save_npz")
    encoding = encoding_of(path) or "utf-8"
    with path.open(encoding=encoding, errors="replace") as file, decoding(path, "a Matrix Market file"):
        listed, parts, symmetry = _banner(path, file.readline().lstrip("\ufeff"))
        sizes = next((line for line in file if line.strip() and not line.lstrip().startswith("%")), "")
        rows, columns, *stated = map(int, sizes.split())
        if len(stated) != listed or min(rows, columns) < 0 or (symmetry != "general" and rows != columns):
            raise ValueError(f"its line of sizes is {sizes.strip()[:40]!r}")
        check_values(path, stated or (rows, columns))
        skew = symmetry == "skew-symmetric"
        whole = rows * columns if symmetry == "general" else rows * (rows + 1) // 2 - skew * rows
        cells = _entries(path, file, stated[0] if listed else whole, 2 * listed + parts)
        values = cells[:, -1] if parts else np.ones(len(cells))
        if parts == 2:
            values = np.ascontiguousarray(cells[:, -2:]).view(np.complex128)[:, 0]
        if listed:
            return _sparse(path, cells[:, :2], values, (rows, columns), _MIRRORS[symmetry])
        if (mirror := _MIRRORS[symmetry]) is None:
            return values.reshape(columns, rows).T
        matrix = np.zeros((rows, rows), values.dtype)
        upper = np.triu(np.ones((rows, rows), bool), int(skew))
        matrix[upper] = mirror(values)
        matrix.T[upper] = values
        return matrix


def _banner(path: Path, line: str) -> tuple[bool, int, str]:
    """Whether entries are listed with their coordinates, the numbers in a value, and the symmetry."""
    match line.lower().lstrip("%").split():
        case ["matrixmarket", "matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _NUMBERS_IN_VALUE and symmetry in _MIRRORS and (layout, field) != ("array", "pattern")
        ):
            return layout == "coordinate", _NUMBERS_IN_VALUE[field], symmetry
    raise FileError(
        f"{path}, line 1: is {line.strip()[:60]!r}; expected a banner such as '%%MatrixMarket matrix "
        "coordinate real general'. Add it, or name a plain table .txt."
    )


def _entries(path: Path, file: TextIO, count: int, width: int) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a matrix with no entries
        cells = np.loadtxt(file, comments="%", ndmin=2)
    if len(cells) != count or (count and cells.shape[1] != width):
        raise FileError(
            f"{path}: has {len(cells):,} entries of {cells.shape[1]} numbers, but its header states "
            f"{count:,} of {width}, so it is cut short or damaged. Copy or save it again."
        )
    return cells.reshape(count, width)


def _sparse(path: Path, places: np.ndarray, values: np.ndarray, shape: tuple[int, int], mirror: Any) -> Any:
    from scipy import sparse

    inside = ((places >= 1) & (places <= shape) & (places == places.round())).all(axis=1)
    if not inside.all():
        at = int(inside.argmin())
        raise FileError(
            f"{path}: entry {at + 1:,} is at row {places[at, 0]:g}, column {places[at, 1]:g}; expected whole "
            f"numbers from 1 to {shape[0]:,} and {shape[1]:,}. Matrix Market counts from 1."
        )
    rows, columns = places.T.astype(np.int64) - 1
    if mirror:
        if (rows < columns).any() and (rows > columns).any():
            raise FileError(
                f"{path}: has entries on both sides of the diagonal, but its banner says that one side "
                "mirrors the other. Keep one triangle, or end the banner with 'general'."
            )
        off = rows != columns
        values = np.concatenate([values, mirror(values[off])])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return sparse.coo_array((values, (rows, columns)), shape)
