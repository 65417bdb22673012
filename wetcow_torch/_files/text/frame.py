"""A matrix's top rows and left columns, which is where its header and its rows' labels are."""

import itertools
from collections import Counter
from collections.abc import Iterable

from wetcow_torch._files.numbers import counts, is_index, is_number
from wetcow_torch._files.text.block import Block, Row

HEAD_ROWS = 100
_MAX_LABEL_COLUMNS = 8


class Frame:
    """Rows are counted from 0, and `top` is the one at which the values are supposed to begin."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.head: list[Row] = []
        self.left: list[list[str]] = []
        self.widths: list[int] = []
        for block in blocks:
            self.head += block[: HEAD_ROWS - len(self.head)]
            self.left += (
                text.split("\0", _MAX_LABEL_COLUMNS)[:_MAX_LABEL_COLUMNS] for text in block.joined()
            )
            self.widths += block.widths.tolist()
        numbered = (i for i, row in enumerate(self.head) if any(map(is_number, row.cells)))
        self.first = next(numbered, len(self.widths))  # the first row with a number
        tally = Counter(self.widths[self.first :])
        self.width = max(tally, key=lambda each: (tally[each], each), default=0)
        self.start = self.text_columns(self.first)

    def labels(self, top: int, column: int = 0) -> list[str]:
        return ["".join(cells[column : column + 1]) for cells in self.left[top:]]

    def text_columns(self, top: int) -> int:
        """How many columns at the left are mostly text, perhaps after a column of numbers or sums."""
        rows = self.left[top:][-HEAD_ROWS:]

        def is_text(column: int) -> bool:
            return 2 * sum(column < len(cells) and not is_number(cells[column]) for cells in rows) > len(rows)

        numbered = is_text(1) and (
            any(map(is_number, rows[-1][2:])) or is_index([cells[0] for cells in rows[1:]])
        )
        return next(column for column in itertools.count(int(numbered)) if not is_text(column))

    def beside_corner(self, row: int) -> list[str]:
        """The row's cells over the values, if it has a header's corner: empty, a word or left out."""
        cells = self.head[row].cells
        if len(cells) == self.width and not is_number(cells[0]):
            return cells[max(self.text_columns(row), 1) :]
        return cells if len(cells) == self.width - 1 else []

    def names_rows(self, row: int) -> bool:
        """Whether the row holds the labels of the rows below it."""
        cells = self.head[row].cells
        if row + 1 == len(self.left) or set(self.left[row + 1][: self.start or 1]).isdisjoint(cells):
            return False
        labels, start = self.labels(row + 1), self.start
        if self.beside_corner(row) == labels:
            return True
        if set(cells[1:]) == set(labels) and not is_number(cells[0]):
            # Numbers in another order may be values, unless a header without a corner follows.
            return not all(map(is_number, labels)) or self.widths[row + 1] == self.width - 1
        labels = self.labels(row + 1, start - 1)[: len(self.head) - row - 1] if start else []
        return len(labels) > 1 and labels == cells[start:][: len(labels)] and not any(map(is_number, labels))

    def has_header_corner(self, row: int) -> bool:
        """Whether the corner is empty over labels, or is beside a count that fits the rows below."""
        cells, start, names = self.head[row].cells, self.text_columns(row), self.beside_corner(row)
        if not names:
            return False
        if start and len(cells) == self.width:
            empty = not any(cells[:start]) and any(self.left[-1][:start])
            return empty or (counts(names) and len(self.left) - row - 1 == len(names))
        return counts(names) and (start > 0 or is_index(self.labels(row + 1)))

    def counts_from_0(self, row: int) -> bool:
        """With no corner, only such a row may be a header, and not in a table that is square with it."""
        cells = self.head[row].cells
        spans = len(self.left) - row != self.width == len(cells) > 1
        return spans and cells[0] == "0" and counts(cells) and not self.label_columns(row)

    def is_square_below(self, row: int) -> bool:
        return len(self.left) - row - 1 == self.width

    def label_columns(self, top: int) -> int:
        """The columns of text, or else one of numbers that the header above `top` sets apart."""
        labels = self.labels(top)
        names = self.beside_corner(top - 1) if top else []
        if any(map(is_number, names)) and (names == labels or self.has_header_corner(top - 1)):
            return max(self.text_columns(top - 1), 1)
        if (start := self.text_columns(top)) or not top:
            return start
        header = self.head[top - 1].cells
        if len(header) != self.width:
            return int(len(header) == self.width - 1 > 1 and counts(labels) and len(labels) > 1)
        return int(
            not header[0] or header[1:] == labels or (self.width == len(labels) + 1 > 2 and counts(labels))
        )
