"""What can be seen of a table's columns: their names, and the kind of values in them."""

import functools
import itertools
import re
from typing import NamedTuple

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import non_numbers
from wetcow_torch._files.text.block import Block
from wetcow_torch._files.text.header import is_word
from wetcow_torch._files.text.spelling import MISSING, label_name

from ..recordings import Column, Expected
from ..tables.column_names import LABEL_NAMES, Header
from ..tables.survey import EDGE, LEADING_ROWS, Survey

ID_NAMES = {"id", "index", "idx", "row", "series", "unnamed: 0"}
CHOOSE = "Say which column has the labels with --data.label_column"
_SUBJECT = re.compile(r"(subj(ect)?|patient|participant|person|user)[ _.-]?(id|no|nr|number)?")
_RECORDING = re.compile(r"(trial|session|recording|record|sequence|series|run)[ _.-]?(id|no|nr)?|\D+[ _.-]id")
_TIME = re.compile(
    r"(t|times?|time[ _-]?(stamp|step)|date[ _-]?(time)?|step|frame|sample|elapsed|seconds)"
    r"([ _.-]*[(\[]?(s|secs?|seconds|ms|millis|[uµ]s|ns|min|h|hours|days|utc|index|idx)[)\]]?)?"
)
# Such as (0.61), 12%, $5, <0.1 and 3.2 mV.
_DRESSED = re.compile(r"[(\[<>~$€£ +-]*\d+(?:[.,]\d+)*(?: ?[^\d\s]{1,5})?")


def is_subject_name(name: str) -> bool:
    return bool(_SUBJECT.fullmatch(name.lower()))


def is_id_name(name: str) -> bool:
    """Whether the name is that of a row, a recording or a subject."""
    return name.lower() in ID_NAMES or is_subject_name(name) or bool(_RECORDING.fullmatch(name.lower()))


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(name.lower()))


class NamedColumns(NamedTuple):
    """The columns that the user named, counted from 0 at the left."""

    label: int | None
    id: int | None
    time: int | None
    group: int | None


class Columns:
    """Columns count from 0 at the left and from -1 at the right, which is the header's end or the row's."""

    def __init__(self, survey: Survey, header: Header) -> None:
        self.path, self.names, self.end = survey.table.path, header.names, header.end
        self.rows = survey.rows[header.top :]
        self.leading = LEADING_ROWS - header.top  # so many of the rows follow one another in the file
        self.width = header.end or max(row.width for row in self.rows)
        self._cells: dict[int, list[str]] = {}

    @functools.cached_property
    def block(self) -> Block:
        """The rows, which takes several times their memory."""
        return Block.of([row.line for row in self.rows], [row.text for row in self.rows])

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            if len(self._cells) > 2 * EDGE:
                self._cells.clear()
            self._cells[column] = self._find_cells(column)
        return self._cells[column]

    def _find_cells(self, column: int) -> list[str]:
        """Of a table with a row for each series, only the outer columns are asked for."""
        if column >= 0 and (self.width <= 2 * EDGE or 2 * EDGE <= column < self.width - EDGE):
            return self.block.texts(self.block.column(column))
        return [row.cell(column if column >= 0 else column + (self.end or row.width)) for row in self.rows]

    def name(self, column: int) -> str:
        named = 0 <= column < len(self.names) or (self.end and -self.end <= column < 0)
        return self.names[column] if named else ""

    def title(self, column: int) -> str:
        if name := self.name(column):
            return f"column {name[:40]!r}"
        return "the last column" if column == -1 else f"column {column + 1 if column >= 0 else column}"

    def word(self, column: int) -> str:
        """The column as an option's value."""
        name = self.name(column)
        return name if name.isidentifier() else str(column + 1 if column >= 0 else column)

    def titles(self, columns: list[int]) -> str:
        if len(columns) == 1:
            return self.title(columns[0])
        each = [repr(self.name(i)[:40]) if self.name(i) else str(i + (i >= 0)) for i in columns]
        adjacent = len(each) > 4 and columns == list(range(columns[0], columns[-1] + 1))
        listed = ", ".join(each[:12]) + f" and {len(each) - 12:,} more" * (len(each) > 12)
        return f"columns {f'{each[0]} to {each[-1]}' if adjacent else listed}"

    def values(self, column: int) -> set[str]:
        return set(map(label_name, set(self.cells(column)))) - {""}

    def is_text(self, column: int) -> bool:
        cells = self.cells(column)
        words = non_numbers(cells).difference(MISSING)
        return bool(words) and 2 * sum(map(words.__contains__, cells)) > sum(map(bool, cells))

    def spoilt(self, column: int) -> str:
        """A warning, if a column that is left out as text has numbers in a spelling that is not read."""
        cells = [cell for cell in self.cells(column) if cell]
        dressed = [cell for cell in cells if _DRESSED.fullmatch(cell)]
        words = [cell for cell in dressed if is_word(cell)]
        if not (words and 2 * len(dressed) > len(cells) and self.is_text(column)):
            return ""
        shape = re.sub(r"\d+", "1", words[0])  # One warning then serves all the files of a folder.
        return (
            f"{self.title(column)} is left out, since cells such as {shape!r} are not numbers: if it holds "
            "samples, write them plainly"
        )

    def is_distinct(self, column: int) -> bool:
        return len(self.values(column)) == len(self.rows)

    def is_whole(self, column: int) -> bool:
        """Whether it has no fractions. NA is a number, but none of them."""
        return all(x.lstrip("+-").isdecimal() or x.isalpha() or is_word(x) for x in self.values(column))

    def repeats(self, column: int) -> bool:
        return 2 <= len(self.values(column)) <= len(self.rows) / 2

    def runs(self, column: int) -> tuple[int, float]:
        """How many runs of one value the leading rows have, and their mean length."""
        cells = self.cells(column)[: self.leading]
        count = 1 + sum(a != b for a, b in itertools.pairwise(cells))
        return count, len(cells) / count

    def headed(self, names: set[str]) -> list[int]:
        return [i for i, name in enumerate(self.names) if name.lower() in names]

    def undecided(self, columns: list[int], advice: str = "") -> FileError:
        titles = " and ".join(map(self.title, columns))
        return FileError(f"{self.path}: {titles} may be labels. {CHOOSE}.{advice}")

    def named(self, expected: Expected) -> NamedColumns:
        """A new file need not have the groups, nor the labels if it is to be labelled."""
        label = self._find("label", expected.column)
        if expected.column is None and isinstance(expected.trained_column, str):
            label = self._find("label", expected.trained_column, required=False)
        named = NamedColumns(
            label,
            self._find("id", expected.id_column),
            self._find("time", expected.time_column),
            self._find("group", expected.group_column, required=expected.channels is None),
        )
        for option, column in (("id", named.id), ("time", named.time)):
            if column is not None and (column == label or (option == "time" and named.count(column) > 1)):
                raise FileError(
                    f"{self.path}: --data.{option}_column and another option both name {self.title(column)}. "
                    "Give each its own."
                )
        return named

    def _find(self, option: str, column: Column, required: bool = True) -> int | None:
        if not column:
            return None
        if isinstance(column, int):
            found = [column - 1 if column > 0 else self.width + column]
        else:
            found = [i for i, name in enumerate(self.names) if name == column]
            found = found or self.headed({column.lower()})
        if len(found) == 1 and 0 <= found[0] < self.width:
            return found[0]
        if not (found or required):
            return None
        fault = f"heads {len(found)} of" if len(found) > 1 else "is not among"
        names = f" ({', '.join(self.names):.200})" if self.names else ", which have no header"
        raise FileError(
            f"{self.path}: column {column!r} {fault} its {self.width} columns{names}. Give "
            f"--data.{option}_column a name, a number from 1, or 0 for none."
        )

    def label_names(self) -> list[int]:
        """The columns headed as labels are. Beside x or another such name, y is a channel."""
        return self.headed(LABEL_NAMES - {"y"}) or ([] if self.headed({"x"}) else self.headed({"y"}))
