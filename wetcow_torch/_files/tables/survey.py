"""A first pass over a table, which keeps enough of its rows to tell what the columns hold."""

from collections import Counter
from typing import NamedTuple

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
        self.at_ends: Counter[str] = Counter()  # how many rows begin or end with each of the head's cells
        self.again: dict[int, int] = {}  # for a line of the head, the first later line that is the same
        head_lines: dict[str, int] = {}
        head_cells: set[str] = set()
        shapes: set[tuple[int, int]] = set()
        seen: dict[int, set[str]] = {column: set() for column in range(-EDGE, EDGE)}
        joined = None
        for i, row in enumerate(table):
            line, cells, padding = row
            joined, ends = JoinedRow(line, "\0".join(cells), len(cells), padding), {*cells[:3], cells[-1]}
            if joined.text in head_lines:
                self.again.setdefault(head_lines[joined.text], line)
            if i < HEAD_ROWS:
                self.head.append(row)
                head_lines.setdefault(joined.text, line)
                head_cells |= ends
            for cell in ends & head_cells:
                self.at_ends[cell] += 1
            new = [c for c, known in seen.items() if -len(cells) <= c < len(cells) and cells[c] not in known]
            for column in new:
                seen[column].add(cells[column])
                if len(seen[column]) > _FEW_VALUES:
                    del seen[column]
            if new or i < LEADING_ROWS or i % (i // 100) == 0 or (len(cells), padding) not in shapes:
                self.rows.append(joined)
                shapes.add((len(cells), padding))
        if joined is not None and self.rows[-1] is not joined:
            self.rows.append(joined)
