"""A table's header, and where its data begin below the titles."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.cells import Row, Table
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import is_number, parse
from wetcow_torch._files.recordings import MISSING, Expected
from wetcow_torch._files.survey import Survey

LABEL_NAMES = {"label", "labels", "class", "classes", "class_label", "target", "category", "y"}
_LONG_COUNT = 10  # no series counts this far by chance


class Header(NamedTuple):
    top: int  # how many rows are above the data
    names: list[str]
    end: int | None  # the number of columns, if the header spans them all


def find_header(survey: Survey, expected: Expected) -> Header:
    table, known = survey.table, _known_names(expected)
    repeated = {cell for cell, count in survey.at_ends.items() if count > 1}
    top = _rows_above_data(table, survey.head, repeated, expected)
    if top == len(survey.head):
        raise FileError(
            f"{table.path}: holds no series. Expected a row for each, with a label and then numbers."
        )
    _check_repeats(survey, top)
    rows = survey.rows[top:]
    widest = max(row.width for row in rows)
    widths = range(min(row.width for row in rows), widest + 1)
    if not (above := survey.head[:top] + _commented_header(table, rows[0].line, widths)):
        return Header(top, [], None)

    def rank(row: Row) -> tuple[bool, int]:
        return not known.isdisjoint(map(str.lower, row.cells)), len(row.cells)

    header = max(above, key=rank)
    names, (names_label, width) = header.cells, rank(header)
    if 2 * width <= widest or width <= 2 < widest:  # a title, or just `label,values`
        return Header(top, names if names_label else [], None)
    if width + 1 == widest and len({row.cell(0) for row in rows}) == len(rows):
        names = ["", *names]  # R leaves out the corner.
    if len(names) + header.padding < widest:
        row = next(row for row in rows if row.width > len(names))
        cause = f"has {row.width} cells, but line {header.line} names {width} columns. Correct one of them."
        raise table.error(Row(row.line, []), cause)
    return Header(top, names + [""] * (widest - len(names)), max(len(names), widest))


def _known_names(expected: Expected) -> set[str]:
    named = expected.column, expected.id_column, expected.time_column, expected.group_column
    return LABEL_NAMES | {name.lower() for name in (*named, expected.trained_column) if isinstance(name, str)}


def _check_repeats(survey: Survey, top: int) -> None:
    """Files joined end to end have their header again among the data."""
    first = _Split(survey.head[0])
    if not LABEL_NAMES.isdisjoint(map(str.lower, first.words)) and len(first.numbers) > 2:
        top = top or counts(first.numbers)  # Its repeats made `label` look like a class.
    for row in survey.head[:top]:
        if (again := survey.again.get(row.line, 0)) >= survey.rows[min(top, len(survey.rows) - 1)].line:
            raise survey.table.error(Row(again, []), f"repeats the header of line {row.line}. Remove it.")


def is_word(cell: str) -> bool:
    return cell not in MISSING and not is_number(cell)


def counts(cells: Sequence[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


class _Split:
    """A row's cells, as words and numbers."""

    def __init__(self, row: Row) -> None:
        self.row = row
        self.words = [cell for cell in row.cells if is_word(cell)]
        self.numbers = [cell for cell in row.cells if cell not in MISSING and is_number(cell)]

    def gaps(self) -> np.ndarray:
        values = np.array([parse(cell.replace(",", "."), ".") or 0 for cell in self.numbers]).real
        return np.diff(np.where(np.isfinite(values), values, np.nan))

    def is_axis(self) -> bool:
        """Whether it may be a header's second row, of times or steps."""
        return counts(self.numbers) or self.is_even() or len(self.numbers) > 8

    def is_even(self) -> bool:
        gaps = self.gaps()
        return len(gaps) > 3 and np.allclose(gaps, gaps[0], rtol=1e-3, atol=0)


def _rows_above_data(table: Table, head: list[Row], repeated: set[str], expected: Expected) -> int:
    """How many of the `head` rows hold no series. `repeated` has the cells that recur at the rows' ends."""
    rows = [_Split(row) for row in head]
    labels = repeated | set(expected.classes)
    names = _known_names(expected) - {label.lower() for label in labels}

    def names_columns(each: _Split) -> bool:
        return not names.isdisjoint(map(str.lower, each.words))

    top = 0
    # What is much shorter than a header below it is a title, even if it has numbers.
    for i, each in enumerate(rows[:10]):
        above = max((len(row.cells) for row in head[:i]), default=0)
        if (names_columns(each) or not each.numbers) and 2 * above <= len(each.row.cells):
            top = i
    named = False
    while top < len(rows):
        first, below = rows[top], rows[top + 1 :]
        faulty = top and _is_faulty_data(rows[top - 1], first, below)
        if names_columns(first):
            named = True
        elif faulty or not _is_heading(table, first, below, labels, expected.labels, named):
            break
        top += 1
    return top


def _is_faulty_data(above: _Split, first: _Split, below: list[_Split]) -> bool:
    """Whether a row under a header is like those below but for one bad cell, which must be reported."""
    if above.numbers or not (below and first.numbers and below[0].numbers):
        return False
    alike = len(above.row.cells) == len(first.row.cells) == len(below[0].row.cells)
    one_more = len(first.words) == len(below[0].words) + 1
    return alike and one_more and (len(first.words) >= len(first.numbers) or not first.is_axis())


def _is_heading(
    table: Table, first: _Split, others: list[_Split], labels: set[str], labels_wanted: bool, named: bool
) -> bool:
    """Whether `first` holds no series. `named` says that a header with the label's name is above it."""
    below = [each for each in others if each.numbers]
    usual = statistics.median_low(len(each.words) for each in below) if below else 1
    wordy = len(first.words) > usual
    if wordy and len(first.words) >= len(first.numbers):
        return True
    if not labels.isdisjoint(first.words) or not (below or not first.numbers):
        return False
    if not first.numbers:
        return bool(first.words)

    if len(first.numbers) > 1 and counts(first.numbers):  # as pandas names columns
        fractions = any(not cell.lstrip("-").isdecimal() for each in below for cell in each.numbers)
        long = len(first.numbers) >= _LONG_COUNT and not counts(below[0].numbers)
        if wordy or not first.row.cells[0]:
            return True
        if named or fractions or long:
            return not named
        raise table.error(
            first.row, "counts up, so it may be a header or a series. Name the label column `label` above it."
        )

    if named and not wordy and first.row.cells[0]:
        return False

    gaps = first.gaps()
    full = len(first.numbers) >= max(len(each.numbers) for each in below) - 1 > 1
    times = full and bool((gaps > 0).all() or (gaps < 0).all())
    if not first.words and times and first.is_even() and not below[0].is_even():
        if labels_wanted:
            return True
        raise table.error(first.row, "is evenly spaced, so it may be a header or a series. Remove a header.")

    # A word that stands where the other rows have a class, and is none, heads times or begins a title.
    classes_below = all(not labels.isdisjoint(each.words) for each in below[-3:])
    if (is_word(first.row.cells[0]) or is_word(first.row.cells[-1])) and (wordy or classes_below):
        widths = {len(each.row.cells) + each.row.padding for each in below}
        return times or (2 * len(first.row.cells) <= min(widths) and (wordy or len(widths) == 1))
    return False


def _commented_header(table: Table, first: int, widths: range) -> list[Row]:
    """NumPy's header, in a comment above line `first`. A comment that may be a series is refused."""
    header: list[Row] = []
    for line, cells, _ in table.comments():
        name = cells[0].lstrip("#% ")
        row = _Split(Row(line, [name, *cells[1:]] if name or not table.spaced else cells[1:]))
        fits = len(row.row.cells) in widths or len(cells) in widths
        if line < first and (len(row.words) >= len(row.numbers) or counts(row.numbers) or row.is_even()):
            named = not LABEL_NAMES.isdisjoint(map(str.lower, row.words))
            header = [row.row] if len(row.row.cells) == widths[-1] and (named or not table.spaced) else header
        elif fits and len(row.numbers) > len(row.words):
            raise table.error(
                row.row,
                f"{cells[0][:40]!r} may begin a comment or be a label. Quote the label, or delete the line.",
            )
    return header
