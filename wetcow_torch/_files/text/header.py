"""Where a table's data begin, below its titles and header. One search serves series and matrices."""

import itertools
import statistics
from collections.abc import Set
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.numbers import counts, is_number, non_numbers, parse
from wetcow_torch._files.text.cells import Row
from wetcow_torch._files.text.frame import Frame
from wetcow_torch._files.text.spelling import MISSING

COUNTS = "counts up"
_TITLE_ROWS = 10
_SUM_ROWS = 8
_LONG_COUNT = 10  # no series counts this far by chance


class Evidence(NamedTuple):
    """What the caller knows of a table, beyond its top rows."""

    names: Set[str] = frozenset()  # that a column may have, in lower case
    classes: Set[str] = frozenset()  # that a row may have
    labelled: bool = False  # whether every row needs a class
    frame: Frame | None = None  # a matrix's width, row labels and corner
    steps: bool = False  # whether a row is one step, so that no header has times


class DataStart(NamedTuple):
    top: int  # how many rows are above the data
    doubt: str = ""  # why the next row may be a header too, for the caller to refuse it or warn


def is_word(cell: str) -> bool:
    return cell not in MISSING and not is_number(cell)


class WordsAndNumbers:
    """A row's cells, as words and numbers, without a matrix's labels."""

    def __init__(self, row: Row, frame: Frame | None = None, others: Set[str] | None = None) -> None:
        """`others` has all its cells that are not numbers, if the caller knows them."""
        self.row = row
        cells, missing = (row.cells[frame.start :], ("",)) if frame else (row.cells, MISSING)
        others = non_numbers(cells) if others is None else others
        self.words = [cell for cell in filter(others.__contains__, cells) if cell not in missing]
        self.numbers = list(itertools.filterfalse(others.__contains__, cells))

    def gaps(self) -> np.ndarray:
        values = np.array([parse(cell.replace(",", "."), ".") or 0 for cell in self.numbers]).real
        return np.diff(np.where(np.isfinite(values), values, np.nan))

    def is_axis(self) -> bool:
        """Whether it may be a header's second row, of times or steps."""
        return counts(self.numbers) or self.is_even() or len(self.numbers) > 8

    def is_even(self) -> bool:
        gaps = self.gaps()
        return len(gaps) > 3 and np.allclose(gaps, gaps[0], rtol=1e-3, atol=0)


def find_header(head: list[Row], evidence: Evidence) -> DataStart:
    """Skip the titles, and then each row that names the columns, is mostly words, or numbers them."""
    frame = evidence.frame
    others = non_numbers([cell for row in head for cell in row.cells])
    rows = [WordsAndNumbers(row, frame, others) for row in head]
    named = False
    for i in range(_past_titles(rows, evidence), len(rows)):
        if _names_columns(rows, i, evidence) or (evidence.steps and _names_all_columns(rows, i)):
            named = True
        elif not frame and i and _is_faulty_data(rows[i - 1], rows[i], rows[i + 1 :]):
            return DataStart(i)
        elif not _is_words(rows, i, frame) and (found := _begins_data(rows, i, evidence, named)):
            return found
    return DataStart(len(rows))


def _past_titles(rows: list[WordsAndNumbers], evidence: Evidence) -> int:
    """Titles may have numbers, such as `Subject 12`, so they are known by a plain header below them."""
    frame = evidence.frame
    top = first = frame.first if frame else 0
    titles = True  # whether the rows above may be
    for i in range(first, len(rows) - 1 if frame else min(_TITLE_ROWS, len(rows))):
        each, named = rows[i], _names_columns(rows, i, evidence)
        if frame:
            words = _is_words(rows, i, frame)
            # Names outweigh a few rows of sums above them.
            top = (
                i
                if (titles and (named or words)) or (named and frame.start and i < first + _SUM_ROWS)
                else top
            )
            titles = titles and not is_number(each.row.cells[0]) and (named or words or not each.words)
        elif named or not each.numbers:
            top = i if all(2 * len(title.row.cells) <= len(each.row.cells) for title in rows[:i]) else top
    return top


def _names_columns(rows: list[WordsAndNumbers], i: int, evidence: Evidence) -> bool:
    known = not evidence.names.isdisjoint(map(str.lower, rows[i].words))
    return known or bool(evidence.frame and evidence.frame.names_rows(i))


def _names_all_columns(rows: list[WordsAndNumbers], i: int) -> bool:
    widths = [len(each.row.cells) + each.row.padding for each in rows[i : i + 2]]
    return not rows[i].numbers and widths[0] == widths[-1] and _is_wordy(rows, i)


def _is_wordy(rows: list[WordsAndNumbers], i: int) -> bool:
    """Whether the row has more words than is usual below it."""
    return len(rows[i].words) > statistics.median_low(
        [len(each.words) for each in rows[i + 1 :] if each.numbers] or [1]
    )


def _is_words(rows: list[WordsAndNumbers], i: int, frame: Frame | None) -> bool:
    """Whether the row is mostly words. One of numbers with a word or two is data with a fault."""
    cells, words, numbers = rows[i].row.cells, len(rows[i].words), len(rows[i].numbers)
    if not frame:
        return words >= numbers and _is_wordy(rows, i)
    if not words or is_number(cells[0]) or i == len(rows) - 1:
        return False
    if len(cells) != frame.width:
        return numbers < max(frame.width - frame.start, 2)
    return numbers < (1 if frame.start and cells[0] else words)


def _is_faulty_data(above: WordsAndNumbers, first: WordsAndNumbers, below: list[WordsAndNumbers]) -> bool:
    """Whether a row under a header is like those below but for one bad cell, which must be reported."""
    if above.numbers or not (below and first.numbers and below[0].numbers):
        return False
    alike = len(above.row.cells) == len(first.row.cells) == len(below[0].row.cells)
    one_more = len(first.words) == len(below[0].words) + 1
    return alike and one_more and (len(first.words) >= len(first.numbers) or not first.is_axis())


def _begins_data(rows: list[WordsAndNumbers], i: int, evidence: Evidence, named: bool) -> DataStart | None:
    """Where the data begin, or None to look further. `named` says that a row of names is above."""
    first, frame = rows[i], evidence.frame
    below = [each for each in rows[i + 1 :] if each.numbers]
    if not (frame or first.numbers):
        return None if first.words and evidence.classes.isdisjoint(first.words) else DataStart(i)
    if not (below and evidence.classes.isdisjoint(first.words)):
        return DataStart(i)

    # A count, as pandas names columns, is a header by its corner, the table's shape, or fractions below it.
    whole = (cell.lstrip("-").isdecimal() for each in below for cell in each.numbers)
    if frame:
        if frame.has_header_corner(i):
            return DataStart(i + 1)
        if not frame.counts_from_0(i):
            return DataStart(i)
        return DataStart(i + 1) if frame.is_square_below(i) or not any(whole) else DataStart(i, COUNTS)
    if not (len(first.numbers) > 1 and counts(first.numbers)):
        return _unless_times(first, below, evidence, _is_wordy(rows, i), named, i)
    if _is_wordy(rows, i) or not first.row.cells[0]:
        return None
    if named:
        return DataStart(i)
    long = len(first.numbers) >= _LONG_COUNT and not counts(below[0].numbers)
    return None if long or not all(whole) else DataStart(i, COUNTS)


def _unless_times(
    first: WordsAndNumbers, below: list[WordsAndNumbers], evidence: Evidence, wordy: bool, named: bool, i: int
) -> DataStart | None:
    """Only series have a header of times, or a title that stands where their classes do."""
    cells = first.row.cells
    if named and not wordy and cells[0]:
        return DataStart(i)
    gaps = first.gaps()
    full = len(first.numbers) >= max(len(each.numbers) for each in below) - 1 > 1
    times = full and bool((gaps > 0).all() or (gaps < 0).all())
    if not first.words and times and first.is_even() and not below[0].is_even():
        return None if evidence.labelled else DataStart(i, "is evenly spaced")

    classes_below = all(not evidence.classes.isdisjoint(each.words) for each in below[-3:])
    if (is_word(cells[0]) or is_word(cells[-1])) and (wordy or classes_below):
        widths = {len(each.row.cells) + each.row.padding for each in below}
        if (times and (wordy or not evidence.steps)) or (
            2 * len(cells) <= min(widths) and (wordy or len(widths) == 1)
        ):
            return None
    return DataStart(i)
