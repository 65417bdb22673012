"""Delimited text as rows of cells. What the rows mean is left to the caller."""

import itertools
import math
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Reversible
from pathlib import Path

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import parse
from wetcow_torch._files.text.block import Block, Row
from wetcow_torch._files.text.characters import each_line, pieces
from wetcow_torch._files.text.conversion import Numbers, to_numbers
from wetcow_torch._files.text.marks import DELIMITERS, find_decimal, find_delimiter
from wetcow_torch._files.text.splitting import split

NOT_A_NUMBER = "is not a number. Correct or remove it."
_DECLARED = re.compile(r'"?sep=([\t;,| ])"?', re.IGNORECASE)
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(?:%|#(?!N/A|[A-Z/0]+[!?]|##+[\t;,]))")
_CLOSED = re.compile(r"\d,? ?;\s*$")
_SAMPLE_LINES = 20
_PIECES_IN_BLOCK = 4


class Table:
    """The rows of a text file, without its empty rows and comments.

    The encoding, the delimiter and the decimal mark are found from the content. Rows may differ in length.
    A file of more than one block is read anew on each pass, so it is never all in memory.
    """

    def __init__(self, path: Path, delimiter: str = "") -> None:
        self.path = path
        self._commented = has_quote = has_comma = False
        self._declared: re.Match[str] | None = None
        self._kept: list[Block] = []
        start: list[tuple[int, str]] = []
        end: deque[str] = deque(maxlen=_SAMPLE_LINES)
        for line, whole in pieces(path):
            self._declared = _DECLARED.match(whole) if line == 1 else self._declared
            start += [(line, whole)] * (len(start) <= _PIECES_IN_BLOCK)
            text = self._without_comments(line, whole)
            if text.strip(DELIMITERS + "\n"):
                end.append(text)
                has_quote = has_quote or '"' in text
                has_comma = has_comma or ("," in text and any("," in each for each in _last_lines([text])))
        self.lines = line
        self.ends_in_line = bool(whole.strip()) and not (self._declared and line == 1)
        last = list(itertools.islice(_last_lines(end), _SAMPLE_LINES))[::-1]
        self.delimiter = self._declared[1] if self._declared else delimiter or find_delimiter(last)
        # As in MATLAB's matrices and some loggers' records.
        closed = sum(";" in each and bool(_CLOSED.search(each)) for each in last if self.delimiter != ";")
        self._closed = 2 * closed > len(last)
        self._whole = start if len(start) <= _PIECES_IN_BLOCK else None
        plain = self.delimiter != ";" and not (has_quote if self.delimiter == "," else has_comma)
        self._decimal = "." if plain else find_decimal(self.blocks(), self.delimiter, self.error)

    def _without_comments(self, line: int, text: str) -> str:
        """With empty lines in their place, and in that of a declared delimiter."""
        if self._declared and line == 1:
            text = "".join(text.partition("\n")[1:])
        if "#" in text or "%" in text:
            kept = "\n".join("" if _COMMENT.match(each) else each for each in text.split("\n"))
            self._commented |= len(kept) < len(text)
            return kept
        return text

    def _pieces(self) -> Iterator[tuple[int, str]]:
        source = iter(self._whole or pieces(self.path))
        while some := list(itertools.islice(source, _PIECES_IN_BLOCK)):
            text = "\n".join(self._without_comments(*piece) for piece in some)
            if self._closed:
                text = "\n".join([each.rstrip().removesuffix(";") for each in text.split("\n")])
            yield some[0][0], text

    def blocks(self, first_line: int = 1) -> Iterator[Block]:
        """The rows from that line on. No block is empty."""
        kept = []
        for block in self._kept or split(self.path, self._pieces(), self.delimiter):
            kept += [block] * bool(self._whole)
            if len(block) and block.lines[-1] >= first_line:
                yield block[block.lines.searchsorted(first_line) :]
        self._kept = kept

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain.from_iterable(self.blocks())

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

    def numbers(self, block: Block, cells: np.ndarray, missing: Collection[str] = ("",)) -> Numbers:
        """What `number` gives for each of the cells. Those that are spelt as in `missing` are NaN."""
        return to_numbers(block, cells, self._decimal, missing)

    def cell_error(self, block: Block, cell: int | np.integer, cause: str) -> FileError:
        """`cause` follows the cell's text."""
        index = block.firsts.searchsorted(cell, "right") - 1
        row, column = block.row(index), int(cell - block.firsts[index])
        return self.error(row, f"{row.cells[column][:40]!r} {cause}", column)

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


def _last_lines(texts: Reversible[str]) -> Iterator[str]:
    """Those that have more than delimiters, from the last backwards."""
    return (line for text in reversed(texts) for line in reversed(text.split("\n")) if line.strip(DELIMITERS))
