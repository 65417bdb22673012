"""A first pass over a table, which keeps enough of its rows to tell what the columns hold."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from wetcow_torch._files.text.block import Block, changes, hashes
from wetcow_torch._files.text.cells import Row, Table

EDGE = 8  # labels, names and notes are looked for in this many columns at each end
HEAD_ROWS = 50
LEADING_ROWS = 1000
_FEW_VALUES = 200


class JoinedRow(NamedTuple):
    """A row in one string, which is a tenth the size of its cells."""

    line: int
    text: str
    width: int
    padding: int

    def cell(self, column: int) -> str:
        if not 0 <= column < self.width:
            return ""
        if 2 * column < self.width:
            return self.text.split("\0", column + 1)[column]
        return self.text.rsplit("\0", self.width - column)[1 if column else 0]


class Survey:
    """The leading rows, ever fewer of the later ones, and the last.

    A row is also kept if it has a new length, or a new value in an outer column of few values. So a rare
    class is seen wherever it is.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.head: list[Row] = []
        self.rows: list[JoinedRow] = []
        self.repeated: set[str] = set()  # the cells at the ends of the head's rows that are at another's too
        self.again: dict[int, int] = {}  # for a line of the head, the first later line that is the same
        self._lone_lines: dict[str, int] = {}
        self._lone_cells: set[str] = set()
        self._shapes: set[int] = set()
        outer = range(-EDGE, EDGE) if table.lines > LEADING_ROWS else ()
        self._seen: dict[int, set[bytes]] = {column: set() for column in outer}
        count, block = 0, None
        for block in table.blocks():
            top = max(HEAD_ROWS - count, 0)
            for row in block[:top] if top else ():
                self.head.append(row)
                self._note_repeats(row, in_head=True)
            for row in self._may_repeat(block[top:]):
                self._note_repeats(row, in_head=False)
            places = np.arange(count, count + len(block))
            kept = (places < LEADING_ROWS) | (places % np.maximum(places // 100, 1) == 0)
            kept[self._with_news(block)] = True
            self.rows += _joined(block[kept])
            count += len(block)
        if block and self.rows[-1].line != block.lines[-1]:
            self.rows += _joined(block[-1:])

    def _note_repeats(self, row: Row, in_head: bool) -> None:
        text, ends = "\0".join(row.cells), {*row.cells[:3], row.cells[-1]}
        self.repeated |= ends & self._lone_cells
        self._lone_cells -= ends
        if text in self._lone_lines:
            self.again[self._lone_lines.pop(text)] = row.line
        elif in_head and not (self.again and any(each.cells == row.cells for each in self.head[:-1])):
            self._lone_lines[text] = row.line
        if in_head:
            self._lone_cells |= ends - self.repeated

    def _may_repeat(self, block: Block) -> Block:
        found = _may_be_among(block, *block.spans(), self._lone_lines)
        lasts = block.firsts + block.widths - 1
        cells = np.concatenate([lasts, *(np.minimum(block.firsts + i, lasts) for i in range(3))])
        ends = _may_be_among(block, block.starts[cells], block.sizes[cells], self._lone_cells)
        found |= ends.reshape(4, -1).any(0)
        return block[found]

    def _with_news(self, block: Block) -> list[int]:
        """The rows that have a new length, or a new value in an outer column of few values."""
        shapes = block.widths << 32 | block.paddings
        firsts = changes(shapes)
        found = firsts[_first_places(shapes[firsts].tolist(), self._shapes, len(block))].tolist()
        even = len(firsts) == 1
        runs: dict[int, tuple[list[bytes], np.ndarray]] = {}
        for column, known in list(self._seen.items()):
            same = column + block.widths[0] if even and column < 0 else column  # as counted from the left
            if same not in runs:
                cells = block.column(column if column >= 0 else column + block.widths)
                rows = (cells >= 0).nonzero()[0]
                values, firsts = block.runs(cells[rows]) if len(rows) else ([], rows)
                runs[same] = values, rows[firsts]
            values, rows = runs[same]
            found += rows[_first_places(values, known, _FEW_VALUES + 1 - len(known))].tolist()
            if len(known) > _FEW_VALUES:
                del self._seen[column]
        return found


def _joined(block: Block) -> Iterator[JoinedRow]:
    return map(
        JoinedRow, block.lines.tolist(), block.joined(), block.widths.tolist(), block.paddings.tolist()
    )


def _first_places(values: list[Any], known: set[Any], most: int) -> list[int]:
    """Where the first `most` values that are not known first come. They then are known."""
    places: list[int] = []
    for place, value in enumerate(() if known.issuperset(values) else values):
        if value not in known:
            known.add(value)
            places.append(place)
            if len(places) == most:
                break
    return places


def _may_be_among(block: Block, starts: np.ndarray, sizes: np.ndarray, texts: Collection[str]) -> np.ndarray:
    """True for each stretch of the block's data that is one of the texts, and for few others."""
    wanted = [text.encode() for text in texts]
    known = np.array(wanted, "S8").view(np.uint64)
    found = block.characters(starts, sizes, 8).view(np.uint64)[:, 0]
    if sizes.max(initial=0) > 8:  # Dates differ only towards their end.
        lasts = block.characters(starts + np.maximum(sizes - 8, 0), sizes, 8)
        known += np.array([text[-8:] for text in wanted], "S8").view(np.uint64) * np.uint64(30)
        found += lasts.view(np.uint64)[:, 0] * np.uint64(30)
    table = np.zeros(2**16, bool)
    table[hashes(known, 16)] = True
    return table.take(hashes(found, 16))
