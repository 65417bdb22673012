"""Which columns of a table hold the samples, the labels and the series' names."""

import re
from collections import Counter
from typing import NamedTuple

from wetcow_torch._files.header import LABEL_NAMES, counts, is_word
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.recordings import Expected, label_name
from wetcow_torch._files.steps import channel_columns, counts_down, pattern
from wetcow_torch._files.table import Row, Table

EDGE = 8  # labels, names and notes are looked for in this many columns at each end
_ID_NAMES = {"id", "index", "idx", "row", "series", "unnamed: 0"}
_CHOOSE = "Say which column has the labels with --data.label_column"


class Outline(NamedTuple):
    """A row without its middle."""

    line: int
    left: list[str]
    right: list[str]
    width: int
    padding: int

    @classmethod
    def of(cls, row: Row) -> "Outline":
        return cls(row.line, row.cells[:EDGE], row.cells[-EDGE:], len(row.cells), row.padding)


class Columns:
    """Columns count from 0 at the left and from -1 at the right, which is the header's end or the row's.

    The samples lie between `start` columns at the left and `tail` at the right.
    """

    def __init__(self, table: Table, above: list[Row], rows: list[Outline], expected: Expected) -> None:
        self._path, self._rows, self._wanted = table.path, rows, expected
        self._widest = max(row.width for row in rows)
        self._header: list[str] = []
        self.end: int | None = None
        self._find_header(table, above)
        self._patterns = Counter(pattern(name) for name in self._header if re.search(r"\d", name))
        numbered = self._patterns.total()
        self._numbered = numbered > 2 or 2 * numbered > len(self._header)

        reach = min(EDGE, (self.end or self._widest) - 1)
        self.label = self._named_label()
        self.start = next((i for i in range(reach) if not self._is_aside(i)), reach)
        reach = min(reach, (self.end or self._widest) - 1 - self.start)
        self.tail = next((i for i in range(reach) if not self._is_aside(-1 - i)), reach)
        if self.label is None and expected.column != 0:
            self.label = self._label_by_content()
        if self.label is not None:
            self.start, self.tail = max(self.start, self.label + 1), max(self.tail, -self.label)
        self._steps = self._header[self.start : len(self._header) - self.tail]
        self.channels = channel_columns(self._path, self._steps)
        self._others = [i for i in (*range(self.start), *range(-self.tail, 0)) if i != self.label]
        self.name = next((i for i in self._others if self._is_distinct(i)), None)

    def cells(self, column: int) -> list[str]:
        if column >= 0:
            return [row.left[column] if column < row.width else "" for row in self._rows]
        places = [column + (self.end or row.width) - row.width for row in self._rows]
        return [
            row.right[i] if -len(row.right) <= i < 0 else ""
            for row, i in zip(self._rows, places, strict=True)
        ]

    def describe(self) -> list[str]:
        notes = ["no labels" if self.label is None else f"labels in {self._title(self.label)}"]
        if others := [self._title(i) for i in self._others if any(self.cells(i))]:
            notes.append(f"no samples in {', '.join(others)}")
        if counts_down(self._steps):
            notes.append(f"time runs from {self._steps[0][:40]!r} down to {self._steps[-1][:40]!r}")
        return notes

    def _title(self, column: int) -> str:
        if name := self._name(column):
            return f"column {name[:40]!r}"
        return "the last column" if column == -1 else f"column {column + 1 if column >= 0 else column}"

    def _name(self, column: int) -> str:
        named = 0 <= column < len(self._header) or (self.end and -self.end <= column < 0)
        return self._header[column] if named else ""

    def _find_header(self, table: Table, above: list[Row]) -> None:
        names = LABEL_NAMES | {str(self._wanted.column).lower()}

        def rank(row: Row) -> tuple[bool, int]:
            return not names.isdisjoint(map(str.lower, row.cells)), len(row.cells)

        if not above:
            return
        header = max(above, key=rank)
        names_label, width = rank(header)
        if 2 * width <= self._widest or width <= 2 < self._widest:  # a title, or just `label,values`
            self._header = header.cells if names_label else []
            return
        self._header = header.cells
        if width + 1 == self._widest and len(set(self.cells(0))) == len(self._rows):
            self._header = ["", *header.cells]  # R leaves out the corner.
        if len(self._header) + header.padding < self._widest:
            row = next(row for row in self._rows if row.width > len(self._header))
            raise table.error(
                Row(row.line, []),
                f"has {row.width} cells, but line {header.line} names {width} columns. Correct one of them.",
            )
        self.end = max(len(self._header), self._widest)
        self._header = self._header + [""] * (self.end - len(self._header))

    def _undecided(self, columns: list[int]) -> FileError:
        return FileError(f"{self._path}: {' and '.join(map(self._title, columns))} may be labels. {_CHOOSE}.")

    def _named_label(self) -> int | None:
        column, width = self._wanted.column, self.end or self._widest
        if column == 0:
            return None
        if isinstance(column, int):
            found = [column - 1 if column > 0 else width + column]
        else:
            names = LABEL_NAMES if column is None else {column.lower()}
            found = [i for i, name in enumerate(self._header) if name.lower() in names]
        if not found and column is None:
            return None
        if len(found) > 1:
            raise self._undecided(found)
        if not found or not 0 <= found[0] < width or EDGE <= found[0] < width - EDGE:
            raise FileError(
                f"{self._path}: {'the label column' if column is None else f'column {column!r}'} is not "
                f"among the first or last {EDGE} of {width} columns. Name one with --data.label_column."
            )
        return found[0] if found[0] < EDGE and 2 * found[0] < width else found[0] - width

    def _is_aside(self, column: int) -> bool:
        """Whether the column plainly holds no samples."""
        name, cells = self._name(column).lower(), self.cells(column)
        if column == self.label or name in _ID_NAMES | LABEL_NAMES or self._is_text(column):
            return True
        if self.end and not name:
            return column >= 0  # the empty corner over pandas' index
        if self.end and self._numbered and self._patterns[pattern(name)] < min(2, self._patterns.total()):
            # `subject` beside t1 and t2 is no sample, but pandas' `v` beside v.1 is one.
            return f"{self._name(column)}.1" not in self._header
        if self.end or column < 0:
            return False
        if not any(cells):
            return not self._name(column)
        is_index = column == 0 and len(cells) > 3 and self._is_distinct(0) and self._is_whole(0)
        return is_index and not self._is_known(0) and (counts(cells) or not self._is_whole(2))

    def _is_text(self, column: int) -> bool:
        cells = self.cells(column)
        words = {cell for cell in set(cells) if is_word(cell)}
        return 2 * sum(cell in words for cell in cells) > sum(map(bool, cells))

    def _labels(self, column: int) -> set[str]:
        return set(map(label_name, set(self.cells(column)))) - {""}

    def _is_distinct(self, column: int) -> bool:
        return len(self._labels(column)) == len(self._rows)

    def _is_whole(self, column: int) -> bool:
        labels = self._labels(column)  # NA is a number, but no fraction.
        return all(label.lstrip("+-").isdecimal() or label.isalpha() or is_word(label) for label in labels)

    def _repeats(self, column: int) -> bool:
        return 2 <= len(self._labels(column)) <= len(self._rows) / 2

    def _is_known(self, column: int) -> bool:
        return bool(labels := self._labels(column)) and labels <= set(self._wanted.classes)

    def _label_by_content(self) -> int | None:
        aside = [*range(self.start), *range(-self.tail, 0)]
        aside = [i for i in aside if self._name(i).lower() not in _ID_NAMES and self._labels(i)]
        known = [
            i for i in aside if self._is_known(i) and (self._name(i) or self._is_text(i) or self._repeats(i))
        ]
        found = known or [i for i in aside if len(self._labels(i)) > 1 and not self._is_distinct(i)]
        # Numbers with no name of their own can be labels at the left or, in rows of one length, at the right.
        inner = {self.start: self.start + 1} if self.start + 1 < EDGE else {}
        if self.tail + 1 < EDGE and all(row.width == (self.end or self._widest) for row in self._rows):
            inner[-1 - self.tail] = -2 - self.tail

        if not self._wanted.labels:
            return known[0] if known else self._label_to_skip(inner)
        whole = [i for i in inner if self._is_whole(i)]
        if found and not known:
            found += [i for i in whole if self._repeats(i) and not self._is_whole(inner[i])]
        if len(found) > 1:
            raise self._undecided(found)
        if found:
            return found[0]

        found = [i for i in inner if self._is_known(i)] or [i for i in whole if self._repeats(i)]
        if len(found) == 2 and self._path.suffix.lower() != ".tsv":  # The UCR archive has them first.
            first, *others = (len(self._labels(i)) for i in (self.start, self.start + 1, found[1]))
            if 2 * first > min(others):
                raise self._undecided(found)
        found = found or [i for i in aside if self._is_text(i)] or [i for i in whole if i >= 0]
        if not (found := found or [i for i in inner if self._repeats(i)]):
            raise FileError(
                f"{self._path}: neither the first column nor the last looks like labels. {_CHOOSE}."
            )
        return found[0]

    def _label_to_skip(self, inner: dict[int, int]) -> int | None:
        """The labels in a file that need not have any, which must not be taken for samples."""
        lengths = {(self.end or row.width + row.padding) - self.start - self.tail for row in self._rows}
        steps = self._wanted.steps
        if lengths == {steps}:
            return None
        extra = steps is not None and lengths == {steps + 1}
        if set(self.cells(self.start)) == {"?"} or (extra and not self._labels(self.start)):
            return self.start
        known = [i for i in inner if self._is_known(i)]
        clear = [i for i in known if extra or (self._repeats(i) and not self._is_known(inner[i]))]
        if len(clear) == 1:
            return clear[0]
        odd = [i for i in inner if len(self._rows) > 3 and self._is_whole(i) and not self._is_whole(inner[i])]
        if extra or known or odd:
            raise FileError(
                f"{self._path}: {self._title((known or odd or [self.start])[0])} may hold labels or samples. "
                f"{_CHOOSE}, or give 0 for none."
            )
        return None
