"""Lines as blocks of cells. The csv module says what is right, and plain lines get the same sooner."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.block import ROW_END, Block

_SPACED_COMPLEX = re.compile(r"(?<=\d) ([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_PADDED_QUOTE = re.compile(r'" +(?=[\t;,|]|$)')
_RARE_SPACES = "\v\f\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_SPACE, _TAB, _QUOTE = b' \t"'


def split(path: Path, pieces: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Block]:
    """Each piece is some whole lines, with the number of the first."""
    for line, text in pieces:
        if (data := split_plainly(text, delimiter)) is None:
            yield from _split_carefully(path, line, text, pieces, delimiter)
        else:
            yield Block(data, line + np.arange(np.count_nonzero(np.frombuffer(data, np.uint8) == ROW_END)))


def reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
        lines = (_SPACED_COMPLEX.sub(r"\1", line) if "+ " in line or "- " in line else line for line in lines)
    # Strict, so that an unclosed quote is an error. That also refuses padding after a closing quote.
    lines = (_PADDED_QUOTE.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )


def _split_carefully(
    path: Path, first: int, text: str, later: Iterator[tuple[int, str]], delimiter: str
) -> Iterator[Block]:
    """A quoted cell may run on into `later` pieces. The rows above a fault are given before it is raised."""
    given = 0

    def each_line(text: str | None) -> Iterator[str]:
        nonlocal given
        while text is not None:
            given += text.count("\n") + 1
            yield from text.split("\n")
            _, text = next(later, (0, None))

    rows, line, size = reader(each_line(text), delimiter), first, 0
    lines: list[int] = []
    texts: list[str] = []
    try:
        for cells in rows:
            lines.append(line)
            texts.append("\0".join(map(str.strip, cells)))
            line, size = first + rows.line_num, size + len(texts[-1])
            if rows.line_num == given:
                break
            if size > len(text):
                yield Block.of(lines, texts)
                lines, texts, size = [], [], 0
    except csv.Error as error:
        yield Block.of(lines, texts)
        raise FileError(
            f"{path}, line {line}: can't be split into cells ({error}). Look for an unclosed quote."
        ) from None
    yield Block.of(lines, texts)


def split_plainly(text: str, delimiter: str) -> bytes | None:
    """A block's data, unless the lines need more than cutting, trimming and taking quotes off whole cells."""
    if any(space in text for space in _RARE_SPACES):
        return None
    # The last code also stands before the first, at index -1.
    codes = np.frombuffer(f"{text}\n".encode(), np.uint8)
    codes = codes - (codes == ord("\n")) * np.uint8(ord("\n") - ROW_END)
    if delimiter == " ":
        codes = _trimmed(codes, squeezed=True)
        signs = (codes[:-1] == ord("+")) | (codes[:-1] == ord("-"))
        if (signs & (codes[1:] == _SPACE)).any():  # as in 1 + 2i
            return None
    cuts, quoted = codes == ord(delimiter), '"' in text
    if quoted and not _protect_quoted(codes, cuts):
        return None
    codes *= ~cuts
    if _may_hold_too_long_a_cell(codes):
        return None
    data = codes.tobytes().replace(b'"', b"") if quoted else codes.tobytes()
    return _trimmed(np.frombuffer(data, np.uint8)).tobytes() if b" " in data or b"\t" in data else data


def _protect_quoted(codes: np.ndarray, cuts: np.ndarray) -> bool:
    """Take back the cuts between quotes. False unless each pair is around a whole cell, on one line."""
    marks, ends = codes == _QUOTE, codes == ROW_END
    quotes, bounds = marks.nonzero()[0], cuts | ends
    if len(quotes) % 2 or not (bounds[quotes[::2] - 1].all() and bounds[quotes[1::2] + 1].all()):
        return False
    if not set(codes[quotes[codes[quotes + 1] == _SPACE] + 2].tobytes()).isdisjoint(b" \t;,|"):
        return False  # `reader` takes those spaces for padding.
    if not np.logical_or.reduceat(bounds, quotes)[::2].any():
        return True
    within = np.logical_xor.accumulate(marks)
    cuts &= ~within
    return not (within & ends).any()


def _may_hold_too_long_a_cell(codes: np.ndarray) -> bool:
    """The csv module refuses one, and it would fill a stretch of half its limit."""
    size = max(csv.field_size_limit() // 2, 1)
    return any(codes[i : i + size].min() > ROW_END for i in range(0, len(codes), size))


def _trimmed(codes: np.ndarray, squeezed: bool = False) -> np.ndarray:
    """Without the white space at the ends of cells. If `squeezed`, each other run of it is one space."""
    blank = (codes == _SPACE) | (codes == _TAB)
    if squeezed:
        kept = ~blank
        kept[:-1] |= ~blank[1:]
        codes = np.maximum(codes, blank * np.uint8(_SPACE))
        codes = codes if kept.all() else codes[kept]
        blank = codes == _SPACE
    places = blank.nonzero()[0]
    outer = (codes[places - 1] <= ROW_END) | (codes[places + 1] <= ROW_END)
    if not outer.any():
        return codes
    firsts = (~blank[places - 1]).nonzero()[0]
    if len(firsts) < len(places):
        outer = np.logical_or.reduceat(outer, firsts).repeat(np.diff(firsts, append=len(places)))
    return np.delete(codes, places[outer])
