"""Many rows in one string of bytes, so that a column is handled without an object for each cell."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from wetcow_torch._files.limits import FileError

CELL_END, ROW_END = 0, 1  # No text that is read has these bytes.
_WIDEST = 64
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MASKS = np.tri(_WIDEST + 1, _WIDEST, -1, np.uint8) * np.uint8(255)  # Row n keeps n bytes.


class Row(NamedTuple):
    """A line's number, from 1, and its cells: trimmed, unquoted, and without the empty ones at its end."""

    line: int
    cells: list[str]
    padding: int = 0  # how many empty cells it had at its end


class Block:
    """Rows, without the empty ones. A cell is known by its place among all the cells, and -1 is empty."""

    def __init__(self, data: bytes, lines: np.ndarray) -> None:
        """`data` is UTF-8, with CELL_END after each cell but a row's last, and ROW_END after that."""
        self.data = data + bytes(1 + _WIDEST)
        self.codes = np.frombuffer(self.data, np.uint8)
        ends = (self.codes[: len(data) + 1] <= ROW_END).nonzero()[0]
        self.starts = np.concatenate([[0], ends[:-1] + 1])
        self.sizes = ends - self.starts
        bounds = np.concatenate([[0], (self.codes.take(ends) == ROW_END).nonzero()[0] + 1])
        self.lines, self.firsts, self.widths = lines, bounds[:-1], bounds[1:] - bounds[:-1]
        self.paddings = np.zeros_like(self.widths)
        if not self.sizes[bounds[1:] - 1].all():
            filled = np.concatenate([[0], self.sizes.nonzero()[0] + 1])
            widths = np.maximum(filled[filled.searchsorted(bounds[1:], "right") - 1] - self.firsts, 0)
            self.widths, self.paddings = widths, self.widths - widths
            self._keep(widths > 0)

    @classmethod
    def of(cls, lines: Sequence[int] | np.ndarray, texts: Sequence[str]) -> Self:
        """From each row's cells, joined by CELL_END."""
        return cls("\1".join([*texts, ""]).encode(), np.array(lines, int))

    def _keep(self, rows: slice | np.ndarray) -> Self:
        self.lines, self.firsts = self.lines[rows], self.firsts[rows]
        self.widths, self.paddings = self.widths[rows], self.paddings[rows]
        return self

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        part = object.__new__(type(self))
        part.__dict__ |= self.__dict__
        return part._keep(rows)

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        for line, text, padding in zip(
            self.lines.tolist(), self.joined(), self.paddings.tolist(), strict=True
        ):
            yield Row(line, text.split("\0"), padding)

    def row(self, index: int | np.integer) -> Row:
        return next(iter(self[np.array([index])]))

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each row starts in the data, and its size."""
        starts, lasts = self.starts[self.firsts], self.firsts + self.widths - 1
        return starts, self.starts[lasts] + self.sizes[lasts] - starts

    def joined(self) -> Iterator[str]:
        """Each row's cells, joined by CELL_END."""
        starts, sizes = self.spans()
        return (
            self.data[a:b].decode() for a, b in zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
        )

    def column(self, column: int | np.ndarray) -> np.ndarray:
        """Its cell in each row, which is empty if the row has none. It may differ from row to row."""
        return np.where((column >= 0) & (column < self.widths), self.firsts + column, -1)

    def columns(self, columns: Sequence[int]) -> np.ndarray:
        """The cells as (rows, columns)."""
        places = np.array(columns, int)
        if len(places) > len(self):  # NumPy is quickest along the longer axis.
            return np.where(places < self.widths[:, None], self.firsts[:, None] + places, -1)
        return np.where(places[:, None] < self.widths, self.firsts + places[:, None], -1).T

    def between(self, start: int, stops: np.ndarray) -> np.ndarray:
        """The cells from column `start` up to each row's stop or its end, row after row."""
        counts = np.maximum(np.minimum(stops, self.widths) - start, 0)
        return np.arange(counts.sum()) + (self.firsts + start - counts.cumsum() + counts).repeat(counts)

    def characters(self, starts: np.ndarray, sizes: np.ndarray, width: int) -> np.ndarray:
        """The first `width` bytes of each stretch of the data, with zeros past its end."""
        windows: np.ndarray = np.ndarray((len(self.data) - width + 1,), f"V{width}", self.data, strides=(1,))
        found = windows[starts].view(np.uint8).reshape(-1, width)
        found &= _MASKS[:, :width].take(sizes, axis=0, mode="clip")
        return found

    def strings(self, cells: np.ndarray) -> np.ndarray:
        """As an array of bytes."""
        starts, sizes = self.starts[cells], self.sizes[cells]
        if (width := -8 * (-int(sizes.max(initial=1)) // 8)) <= _WIDEST:
            return self.characters(starts, sizes, width).view(f"S{width}")[:, 0]
        return np.array([self.data[a:b] for a, b in zip(starts, starts + sizes, strict=True)], object)

    def texts(self, cells: np.ndarray) -> list[str]:
        return b"\0".join([*self.strings(cells).tolist(), b""]).decode().split("\0")[:-1]

    def runs(self, cells: np.ndarray) -> tuple[list[bytes], np.ndarray]:
        """The cells that differ from the one before, and their places among `cells`."""
        strings = self.strings(cells)
        firsts = changes(strings)
        return strings[firsts].tolist(), firsts

    def map(self, convert: Callable[[bytes], float], cells: np.ndarray, dtype: type = int) -> np.ndarray:
        """A number for each cell. `convert` is called in their order, once for a run of equal ones."""
        strings, firsts = self.runs(cells)
        found: np.ndarray = np.fromiter(map(convert, strings), dtype, len(strings))
        return found if len(found) == len(cells) else found.repeat(np.diff(firsts, append=len(cells)))


def changes(*columns: np.ndarray) -> np.ndarray:
    """The first place, and each at which some column's value differs from the one before."""
    new = np.arange(len(columns[0])) == 0
    for column in columns:
        # Whole numbers are compared far faster than strings.
        words = (
            column.view(np.uint64).reshape(-1, column.itemsize // 8).T
            if column.dtype.kind == "S"
            else [column]
        )
        for each in words:
            new[1:] |= each[1:] != each[:-1]
    return new.nonzero()[0]


def hashes(words: np.ndarray, bits: int) -> np.ndarray:
    """A place in a table of 2**bits for each word of 64 bits."""
    return (words * _MIXER >> np.uint64(64 - bits)).view(np.int64)


def with_first_fault(take: Callable[[Block], None], block: Block) -> None:
    """Call `take`, which checks a column at a time, but report the fault of the earliest row that has one."""
    try:
        take(block)
    except FileError as error:
        fault = error
    else:
        return
    if half := len(block) // 2:
        with_first_fault(take, block[:half])
        with_first_fault(take, block[half:])
    raise fault
