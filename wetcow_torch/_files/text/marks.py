"""Which marks a table has between its cells and before its decimals."""

import contextlib
import csv
import functools
import re
from collections.abc import Callable, Collection, Iterable

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import ONES, is_number, non_numbers, parse
from wetcow_torch._files.text.block import Block, Row
from wetcow_torch._files.text.splitting import reader

DELIMITERS = "\t;,| "  # In order of preference. The space stands for any run of white space.
_JOINED = re.compile(r"[,;|]")
_SAMPLE_CELLS = 200
# Leaves the ends of cells, and an x for each byte that may mark decimals or thousands.
_MARKING = b".,' " + bytes(range(128, 256))
_OUTLINE = bytes.maketrans(_MARKING, b"x" * len(_MARKING)), bytes(set(range(2, 256)) - set(_MARKING))


def find_delimiter(sample: list[str]) -> str:
    """The one that splits the last lines into numbers and the fewest other cells."""
    text = "".join(sample)

    @functools.cache
    def faults(delimiter: str) -> tuple[bool, bool, int]:
        rows = []
        for line in sample if delimiter in text or (delimiter == " " and text.split() != [text]) else []:
            line = line if delimiter == ";" else line.rstrip().removesuffix(";")
            with contextlib.suppress(csv.Error):
                rows.append(list(map(str.strip, next(reader([line], delimiter))[:_SAMPLE_CELLS])))
        words = non_numbers([cell for row in rows for cell in row])
        others = [cell for row in rows for cell in row if cell in words and cell] if words else []
        # The spaces of a date such as 1 May 2024 leave whole rows of cells joined.
        joined = len(_JOINED.findall("".join(others))) if delimiter == " " else 0
        split = [row for row in rows if len(row) > 1]
        return all(map(words.issuperset, split)), 2 * len(split) < len(sample), len(others) + joined

    best = min(DELIMITERS, key=faults)
    if best == ",":
        best = next((each for each in "\t;|" if each in text and _leaves_decimal_commas(sample, each)), best)
    # In a single column, a title's spaces delimit nothing.
    return best if not faults(best)[0] else "\t"


def _leaves_decimal_commas(sample: list[str], delimiter: str) -> bool:
    """Whether it splits most lines, and every comma that would set a number apart is then within one."""
    try:
        rows = [next(reader([line.rstrip().removesuffix(";")], delimiter)) for line in sample]
    except csv.Error:
        return False
    rows = [row for row in rows if len(row) > 1]
    cells = [cell.strip() for row in rows for cell in row[:_SAMPLE_CELLS] if "," in cell]
    words = [cell for cell in cells if cell.endswith(",") or not is_number(cell)]
    parted = any(is_number(part) for word in words for part in word.split(","))
    return 2 * len(rows) > len(sample) and len(words) < len(cells) and not parted


def find_decimal(blocks: Iterable[Block], delimiter: str, error: Callable[[Row, str, int], FileError]) -> str:
    """A cell such as 0,5 settles the mark for the file. 1,234 does not: it may be 1234."""
    proof: dict[str, tuple[Row, int]] = {}
    doubt: dict[str, tuple[Row, int]] = {}
    for block in blocks:
        for row in block if _may_tell_more(block, proof) else ():
            proven = len(proof)
            for column, cell in enumerate(row.cells):
                if "," not in cell and ("." not in cell or ("." in proof and cell.count(".") == 1)):
                    continue
                marks = [mark for mark in ".," if parse(cell, mark) is not None]
                if len(marks) == 1:
                    proof.setdefault(marks[0], (row, column))
                elif marks:
                    doubt.setdefault("," if "," in cell else ".", (row, column))
            if len(proof) > proven and not _may_tell_more(block, proof):
                break
    if len(proof) == 2:
        (first, at), (row, column) = proof.values()
        raise error(
            row,
            f"{row.cells[column][:40]!r} and line {first.line}'s {first.cells[at][:40]!r} have different "
            "decimal marks. Use one throughout.",
            column,
        )
    if proof:
        return next(iter(proof))
    usual = "," if delimiter == ";" else "."
    for mark, (row, column) in doubt.items():
        if mark != usual:
            raise error(
                row,
                f"the {mark!r} in {row.cells[column]!r} may mark decimals or thousands. Save the file "
                "with commas between cells, decimal points and no thousands separators.",
                column,
            )
    return usual


def _may_tell_more(block: Block, proven: Collection[str]) -> bool:
    """Whether some number has a mark that is not proven, or the proven one beside another or a gap."""
    unproven = [mark.encode() for mark in ".," if mark not in proven]

    def is_marked(data: bytes) -> bool:
        if any(mark in data for mark in unproven):
            return True
        return (b"." in data or b"," in data) and b"xx" in data.translate(*_OUTLINE)

    if not (unproven and is_marked(block.data)):
        return False
    shapes = set(block.data.translate(ONES).replace(b"\1", b"\0").split(b"\0"))
    return any(is_marked(shape) and is_number(shape.decode()) for shape in shapes)
