"""Numbers as people and programs spell them."""

import itertools
import math
import re
from collections.abc import Sequence

_MISSING = {"na", "n/a", "#n/a", "<na>"}
_GAPS = "[ '’\u00a0\u2009\u202f]"
# A number whose thousands are set apart, by decimal mark.
_GROUPED = {
    ".": re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:(?:,|{_GAPS})\d{{3}})+(?:\.\d*)?"),
    ",": re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:(?:\.|{_GAPS})\d{{3}})+(?:,\d*)?"),
}
_SIGN = re.compile(r" ?([+-]) *")
_PLAIN = re.compile(r"-?[0-9]+(?:[.,][0-9]*)?(?:[eE][+-]?[0-9]+)?")
_AT_ONCE = 2**16
ONES = bytes.maketrans(b"0123456789", b"1" * 10)  # A column's cells have few shapes, whatever their digits.


def parse(cell: str, decimal: str) -> float | complex | None:
    """The cell's value with this decimal mark, or None if it is not a number. `NA` and its like are NaN."""
    cell = cell.replace("−", "-").lower()
    if cell in _MISSING:
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d{decimal}+-]", "", cell)
    if "_" in cell or (decimal == "," and "." in cell):  # Python would read the label 1_2 as 12.
        return None
    cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except ValueError:
        pass
    cell = cell.removeprefix("(").removesuffix(")")
    if not (cell.endswith(("i", "j")) and (cell[-2:-1].isdigit() or cell[:-1].endswith((".", "nan", "inf")))):
        return None
    try:
        # MATLAB writes 1 - 2i, and older NumPy (1+-2j).
        return complex(_SIGN.sub(r"\1", cell[:-1]).replace("+-", "-") + "j")
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or parse(cell, ".") is not None or parse(cell, ",") is not None


def non_numbers(cells: Sequence[str]) -> set[str]:
    """Those for which `is_number` is false."""
    rest: set[str] = set()
    for start in range(0, len(cells), _AT_ONCE):
        some = cells[start : start + _AT_ONCE]
        shapes = "\0".join(some).encode().translate(ONES).split(b"\0")
        if odd := {shape for shape in set(shapes) if not _PLAIN.fullmatch(shape.decode())}:
            rest.update(itertools.compress(some, map(odd.__contains__, shapes)))
    return set(itertools.filterfalse(is_number, rest))


def counts(cells: Sequence[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


def is_index(cells: Sequence[str]) -> bool:
    """Whether the cells could number rows or columns: distinct, and written as whole numbers."""
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)
