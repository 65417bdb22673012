"""Regions' numbers among a table's values, where no corner sets them apart."""

from pathlib import Path

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import is_index, is_number
from wetcow_torch._files.text.frame import Frame

_RISES_BY_CHANCE = 7  # Up to this many weights may happen to be in order.
_KEEP = "to keep them as weights, write the first value as 0.0 and the next as an integer, or save a .npy"


def without_border(path: Path, grid: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The matrix, and a note if its border is dropped or in doubt.

    A symmetric matrix's first row equals its first column too, so that alone shows nothing.
    """
    codes, inner = grid[0, 1:], grid[1:, 1:]
    if grid.dtype.kind == "c" or len(codes) < 3 or not np.array_equal(codes, grid[1:, 0]):
        return grid, []
    if not (np.isfinite(codes) & (codes >= 0) & (codes == codes.round())).all() or len(set(codes)) < len(
        codes
    ):
        return grid, []
    if np.array_equal(inner, abs(codes[:, None] - codes)):  # the distances between points on a line
        return grid, []

    weights = inner[np.isfinite(inner) & (inner != 0)]
    gaps = np.diff(codes)
    rising = bool((gaps > 0).all())
    counting = len(codes) > 3 and codes[0] <= 1 and (gaps == 1).all()
    larger = rising and len(weights) > 0 and codes[0] > 10 * abs(weights).max()
    fractions = 2 * (weights != weights.round()).sum() > len(weights)
    one_way = rising and len(codes) > 3 and not np.array_equal(inner, inner.T, equal_nan=True)
    border = f"first row and column ({codes[0]:.0f}, {codes[1]:.0f}, ..., {codes[-1]:.0f})"
    if counting or larger or fractions or one_way:
        return inner, [f"Its {border} are taken as the regions' numbers; {_KEEP}"]
    if rising and len(codes) > _RISES_BY_CHANCE:
        raise FileError(f"{path}: its {border} look like regions' numbers. If so, empty the corner; {_KEEP}.")
    doubt = f"Its {border} are taken as weights; if they are the regions' numbers, empty the corner"
    return grid, [doubt] * rising


def unmatched_numbers(header: list[str], labels: list[str]) -> list[str]:
    """A note if a square's rows and columns are numbered differently, as when its first weight is a typo."""
    corner, *names = header
    if not corner or names == labels or len(names) != len(labels) or not all(map(is_number, names + labels)):
        return []
    return [
        f"Its first row and column are taken as the regions' numbers, though they differ; if they are "
        f"weights, correct the first cell, {corner[:40]!r}, and if not, empty it"
    ]


def beyond_square(frame: Frame, top: int, start: int, shape: tuple[int, ...]) -> list[str]:
    """A note if the matrix would be square without a first row, or first columns, that could be labels."""
    rows, columns = shape
    extra = columns - rows
    if min(shape) < 2:
        return []
    if extra == -1 and is_index(frame.head[top].cells[start:][:columns]):
        part = "row"
    elif extra in (1, 2) and all(is_index(frame.labels(top, start + i)) for i in range(extra)):
        part = "column of numbers" if extra == 1 else "two columns of numbers"
    else:
        return []
    return [
        f"It is read as {rows:,} × {columns:,}, but would be square without its first {part}; if those are "
        "the regions' numbers, remove them, and if they are weights, give the first a decimal mark, as in 1.0"
    ]
