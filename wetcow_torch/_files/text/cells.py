"""Delimited text as rows of cells. What the rows mean is left to the caller."""

import csv
import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import is_number, parse
from wetcow_torch._files.text.characters import each_line

_DELIMITERS = "\t;,| "  # In order of preference. The space stands for any run of white space.
_DECLARED = re.compile(r'"?sep=([\t;,| ])"?', re.IGNORECASE)
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(?:%|#(?!N/A|[A-Z/0]+[!?]|##+[\t;,]))")
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_CLOSED = re.compile(r"\d,? ?;\s*$")
_JOINED = re.compile(r"[,;|]")
_SAMPLE_LINES = 20
_SAMPLE_CELLS = 200


class Row(NamedTuple):
    """A line's number, from 1, and its cells: trimmed, unquoted, and without the empty ones at its end."""

    line: int
    cells: list[str]
    padding: int = 0  # how many empty cells it had at its end


class Table:
    """The rows of a text file, without its empty rows and comments.

    The encoding, the delimiter and the decimal mark are found from the content. Rows may differ in length.
    The file is read anew on each pass, so it is never all in memory.
    """

    def __init__(self, path: Path, delimiter: str = "") -> None:
        self.path = path
        last: deque[str] = deque(maxlen=_SAMPLE_LINES)
        self.ends_in_line = self._commented = has_quote = has_comma = False
        self._declared = _DECLARED.match(next(each_line(path)))
        for line in itertools.islice(each_line(path), bool(self._declared), None):
            self.ends_in_line = bool(line.strip())
            if _COMMENT.match(line):
                self._commented = True
            elif line.strip(_DELIMITERS):
                last.append(line)
                has_quote, has_comma = has_quote or '"' in line, has_comma or "," in line
        self.delimiter = self._declared[1] if self._declared else delimiter or _find_delimiter(list(last))
        # As in MATLAB's matrices and some loggers' records.
        self._closed = self.delimiter != ";" and 2 * sum(map(bool, map(_CLOSED.search, last))) > len(last)
        plain = self.delimiter != ";" and not (has_quote if self.delimiter == "," else has_comma)
        self._decimal = "." if plain else self._find_decimal()

    def _lines(self) -> Iterator[str]:
        for i, line in enumerate(each_line(self.path)):
            if (self._commented and _COMMENT.match(line)) or (self._declared and not i):
                yield ""
            else:
                yield line.rstrip().removesuffix(";") if self._closed else line

    def __iter__(self) -> Iterator[Row]:
        reader = _reader(self._lines(), self.delimiter)
        line = 1
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(line, cells, len(raw) - len(cells))
                line = reader.line_num + 1
        except csv.Error as error:
            raise FileError(
                f"{self.path}, line {line}: can't be split into cells ({error}). Look for an unclosed quote."
            ) from None

    @property
    def spaced(self) -> bool:
        """Whether white space parts the cells, as it does the words of a sentence."""
        return self.delimiter == " "

    def comments(self) -> Iterator[Row]:
        """The comment lines, split as rows are."""
        for line, text in enumerate(each_line(self.path) if self._commented else (), 1):
            if _COMMENT.match(text):
                yield Row(
                    line, [cell.strip() for cell in text.split(None if self.spaced else self.delimiter)]
                )

    def error(self, row: Row, cause: str, column: int | None = None) -> FileError:
        place = "" if column is None else f", column {column + 1}"
        return FileError(f"{self.path}, line {row.line}{place}: {cause}")

    def number(self, cell: str) -> float | complex | None:
        """With the file's decimal mark. An empty cell is NaN, and a word is None."""
        return parse(cell, self._decimal) if cell else math.nan

    def numbers(self, row: Row, start: int = 0) -> np.ndarray:
        """The cells from `start` on, as float64 or complex128. An empty cell is NaN."""
        cells = row.cells[start:]
        joined = "".join(cells)
        if "_" not in joined and (self._decimal == "." or "." not in joined):
            try:
                return np.array([float(cell.replace(self._decimal, ".")) for cell in cells])
            except ValueError:
                pass
        values = [self.number(cell) for cell in cells]
        if None in values:
            column = start + values.index(None)
            raise self.error(
                row, f"{row.cells[column][:40]!r} is not a number. Correct or remove it.", column
            )
        return np.array(values)

    def check_ending(self, last: Row, neighbours: Iterable[str]) -> None:
        """Refuse a file that stops within its last number, which shows if the others have a fixed format."""
        others = [cell.partition(self._decimal)[2] for cell in neighbours]
        lengths = {len(digits) for digits in others}
        fixed = len(others) >= 3 and len(lengths) == 1 and any(re.search("0$|[eE]", d[1:]) for d in others)
        if self.ends_in_line and fixed and len(last.cells[-1].partition(self._decimal)[2]) < min(lengths):
            raise self.error(
                last,
                f"the file stops at {last.cells[-1][:40]!r}, which has fewer digits than the numbers before "
                "it, so it looks cut short. Copy it again or, if it is whole, end the line.",
                len(last.cells) - 1,
            )

    def _find_decimal(self) -> str:
        """A cell such as 0,5 settles the mark for the file. 1,234 does not: it may be 1234."""
        proof: dict[str, tuple[Row, int]] = {}
        doubt: dict[str, tuple[Row, int]] = {}
        for row in self:
            for column, cell in enumerate(row.cells):
                if "," not in cell and ("." not in cell or ("." in proof and cell.count(".") == 1)):
                    continue
                marks = [mark for mark in ".," if parse(cell, mark) is not None]
                if len(marks) == 1:
                    proof.setdefault(marks[0], (row, column))
                elif marks:
                    doubt.setdefault("," if "," in cell else ".", (row, column))
        if len(proof) == 2:
            (first, at), (row, column) = proof.values()
            raise self.error(
                row,
                f"{row.cells[column][:40]!r} and line {first.line}'s {first.cells[at][:40]!r} have different "
                "decimal marks. Use one throughout.",
                column,
            )
        if proof:
            return next(iter(proof))
        usual = "," if self.delimiter == ";" else "."
        for mark, (row, column) in doubt.items():
            if mark != usual:
                raise self.error(
                    row,
                    f"the {mark!r} in {row.cells[column]!r} may mark decimals or thousands. Save the file "
                    "with commas between cells, decimal points and no thousands separators.",
                    column,
                )
        return usual


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (_SPACED_COMPLEX.sub(r"\1", " ".join(line.split())) for line in lines)
    # Strict, so that an unclosed quote is an error. That also refuses padding after a closing quote.
    lines = (re.sub(r'" +(?=[\t;,|]|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )


def _find_delimiter(sample: list[str]) -> str:
    """The one that splits the last lines into numbers and the fewest other cells."""

    def faults(delimiter: str) -> tuple[bool, bool, int]:
        split = numbers = others = 0
        for line in sample:
            line = line if delimiter == ";" else line.rstrip().removesuffix(";")
            try:
                cells = [cell.strip() for cell in next(_reader([line], delimiter))[:_SAMPLE_CELLS]]
            except csv.Error:
                continue
            count = sum(map(is_number, cells))
            split += len(cells) > 1
            numbers += count * (len(cells) > 1)
            others += sum(map(bool, cells)) - count
            if delimiter == " ":  # The spaces of a date such as 1 May 2024 leave whole rows of cells joined.
                others += sum(len(_JOINED.findall(cell)) for cell in cells if not is_number(cell))
        return not numbers, 2 * split < len(sample), others

    best = min(_DELIMITERS, key=faults)
    if best == ",":
        best = next((each for each in "\t;|" if _leaves_decimal_commas(sample, each)), best)
    # In a single column, a title's spaces delimit nothing.
    return best if not faults(best)[0] else "\t"


def _leaves_decimal_commas(sample: list[str], delimiter: str) -> bool:
    """Whether it splits most lines, and every comma that would set a number apart is then within one."""
    try:
        rows = [next(_reader([line.rstrip().removesuffix(";")], delimiter)) for line in sample]
    except csv.Error:
        return False
    rows = [row for row in rows if len(row) > 1]
    cells = [cell.strip() for row in rows for cell in row[:_SAMPLE_CELLS] if "," in cell]
    words = [cell for cell in cells if cell.endswith(",") or not is_number(cell)]
    parted = any(is_number(part) for word in words for part in word.split(","))
    return 2 * len(rows) > len(sample) and len(words) < len(cells) and not parted
