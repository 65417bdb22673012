"""The matrix in a table: what is left without its title, header rows and label columns."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from wetcow_torch._files.border import without_border
from wetcow_torch._files.cells import Row, Table
from wetcow_torch._files.header import counts
from wetcow_torch._files.limits import FileError, check_values
from wetcow_torch._files.numbers import is_number

_HEAD_ROWS = 100
_MAX_LABEL_COLUMNS = 8
_EMPTY = "the cell is empty. Write 0 for an absent edge, or NaN."
_BLANKS = ("", "-", "--", "–", "—")
_TOTALS = {"total", "totals", "grand total", "sum"}


def read_grid(table: Table) -> tuple[np.ndarray, list[str]]:
    """The matrix, and notes on what was assumed."""
    path, diagonal = table.path, _blank_diagonal(table)
    # One pass keeps the top rows and the left columns, which is where headers and labels are.
    head: list[Row] = []
    left: list[list[str]] = []
    widths: list[int] = []
    for row in _filled(table, diagonal):
        if len(head) < _HEAD_ROWS:
            head.append(row)
        left.append(row.cells[:_MAX_LABEL_COLUMNS])
        widths.append(len(row.cells))
    top = next((i for i, row in enumerate(head) if any(map(is_number, row.cells))), None)
    if top is None:
        where = f" in its first {_HEAD_ROWS} rows" if len(widths) > _HEAD_ROWS else ""
        raise FileError(f"{path}: holds no numbers{where}. Expected rows of numbers, as in a CSV file.")

    tally = Counter(widths[top:])
    width = max(tally, key=lambda each: (tally[each], each))
    top = _below_titles(head, top, width, _text_columns(left[top:]))
    start = _text_columns(left[top:])
    top, start = _past_numeric_labels(table, head, left, top, start, width)
    notes = min(_words_at_end(row.cells[start:]) for row in head[top:])
    grid = _fill(table, diagonal, widths, top, start, width, width - notes)
    if diagonal and grid.shape != (len(diagonal), len(diagonal)):
        line = min(diagonal)
        raise table.error(Row(line, []), _EMPTY, diagonal[line])
    header = head[top - 1] if top else None
    if header and header.cells[-1].lower() in _TOTALS:
        raise table.error(header, f"the last column is headed {header.cells[-1]!r}. Remove the totals.")
    if start and left[-1][0].lower() in _TOTALS:
        raise table.error(row, f"the last row is labelled {left[-1][0]!r}. Remove the totals.")
    if header and (start or notes):
        if len(header.cells) == width:
            header = Row(header.line, header.cells[: width - notes])
        column = start - 1 if start else width - notes
        labels = [row.cells[column] for row in itertools.islice(_filled(table, diagonal), top, None)]
        _check_names(table, header, labels, grid.shape[1])
    corner, *beside = head[top].cells[:2]
    if (
        start
        or notes
        or (header and len(header.cells) == width)
        or (corner == "0.0" and "".join(beside).isdecimal())
    ):
        return grid, []
    return without_border(path, grid)


def _blank_diagonal(table: Table) -> dict[int, int]:
    """The column of each line's blank cell, if blanks run up and to the left from the last row's end."""
    run: dict[int, int] = {}
    column, top = -2, Row(0, [])
    for row in table:
        cells = [*row.cells, ""]
        if not (0 <= column + 1 < len(cells) and cells[column + 1] in _BLANKS):
            run, column = {}, max((i for i, cell in enumerate(row.cells) if cell in _BLANKS), default=-2) - 1
        column += 1
        if len(run) == 1 and not column - 1 and (counts(top.cells[1:]) or not is_number(cells[0])):
            run = {}  # That blank was the corner of a header.
        after = row.cells[column + 1 : column + 3]
        if column < 0 or (after and not any(map(is_number, after))):
            run, column = {}, -2
        else:
            run[row.line], top = column, row
    return run if len(run) > 1 and column >= len(top.cells) - 2 else {}


def _filled(table: Table, diagonal: dict[int, int]) -> Iterator[Row]:
    for row in table:
        if (column := diagonal.get(row.line)) is not None:
            row.cells[column : column + 1] = ["0"]
        yield row


def _text_columns(left: list[list[str]]) -> int:
    """How many columns at the left are labels: mostly text, perhaps after a column of numbers or sums."""
    rows = left[-_HEAD_ROWS:]

    def is_text(column: int) -> bool:
        return 2 * sum(column < len(cells) and not is_number(cells[column]) for cells in rows) > len(rows)

    numbered = is_text(1) and (
        any(map(is_number, rows[-1][2:])) or _is_index([cells[0] for cells in rows[1:]])
    )
    return next(column for column in itertools.count(int(numbered)) if not is_text(column))


def _words_at_end(cells: list[str]) -> int:
    """How many cells at the right are labels or notes."""
    words = itertools.takewhile(lambda cell: cell[:1].isalpha() and not is_number(cell), reversed(cells))
    return len(list(words))


def _below_titles(head: list[Row], top: int, width: int, start: int) -> int:
    """Skip titles and headers that have numbers among their words, such as `Subject 12`."""
    # A row that names the rows below it is a header, whatever numbers are above it.
    for i in range(top, min(len(head) - 2, top + _MAX_LABEL_COLUMNS) if start else 0):
        labels = ["".join(row.cells[start - 1 : start]) for row in head[i + 1 :]]
        if labels == head[i].cells[start:][: len(labels)] and not any(map(is_number, labels)):
            return i + 1
    for i in range(top, len(head) - 1):
        cells = head[i].cells
        if is_number(cells[0]):
            break
        words = [cell for cell in cells[start:] if cell and not is_number(cell)]
        names_rows = set(cells[1:]) == {row.cells[0] for row in head[i + 1 :]}
        if not (words or names_rows):
            continue
        # A full row of numbers with a word or two in it is data with a fault, which must be reported.
        numbers = sum(map(is_number, cells[start:]))
        if len(cells) == width:
            is_data = numbers >= len(words) or bool(start and cells[0] and numbers)
        else:
            is_data = numbers >= max(width - start, 2)
        if is_data and not names_rows:
            break
        top = i + 1
        if names_rows and not words:
            return i
    return top


def _is_index(cells: Sequence[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _past_numeric_labels(
    table: Table, head: list[Row], left: list[list[str]], top: int, start: int, width: int
) -> tuple[int, int]:
    """The first row and column of values, given that numbers too can be labels, as pandas' are."""
    first = head[top].cells
    rows = len(left) - top
    labels = [cells[0] for cells in left[top:]]

    # A header shows by its corner, which is empty, a word or left out.
    short = len(first) == width - 1
    if rows > 1 and (short or (len(first) == width and not is_number(first[0]))):
        skip = max(start, 1)
        names = first if short else first[skip:]
        numbered = counts(names) and (start > 0 or _is_index(labels[1:]))
        if start and not short:
            is_header = not any(first[:start]) and bool(any(left[-1][:start]))
            is_header |= numbered and rows - 1 == width - start
        else:
            is_header = numbered
        if is_header or names == labels[1:]:
            return top + 1, skip

    if top and not start:
        header = head[top - 1].cells
        if len(header) == width and (not header[0] or header[1:] == labels):
            return top, 1
        if len(header) == width - 1 > 1 and counts(labels) and rows > 1:
            return top, 1
        if len(header) == width == rows + 1 > 2 and counts(labels):
            return top, 1

    # With no corner, only a count from 0 that is one too many for a square is taken for labels.
    if start or rows == width or min(rows, width) < 2:
        return top, start
    if first[0] == "0" and counts(first) and len(first) == width:
        below = [cell for row in head[top + 1 :] for cell in row.cells]
        if rows == width + 1 or not any(cell.lstrip("-").isdecimal() for cell in below):
            return top + 1, 0
        raise table.error(
            head[top],
            "counts from 0, so it may be a header or values. Remove a header, or write the 0 as 0.0.",
        )
    if labels[0] == "0" and counts(labels):
        beside = [cell for row in head[top:] for cell in row.cells[1:]]
        if width == rows + 1 or not any(cell.lstrip("-").isdecimal() for cell in beside):
            return top, 1
        raise table.error(
            head[top],
            "the column counts from 0, so it may be labels or values. Remove labels, or write the 0 as 0.0.",
            0,
        )
    return top, 0


def _fill(
    table: Table, diagonal: dict[int, int], widths: list[int], top: int, start: int, width: int, stop: int
) -> np.ndarray:
    """Columns `start` to `stop` of the rows from `top` on, each of which must have `width` cells."""
    if odd := [i for i in range(top, len(widths)) if widths[i] != width]:
        row = next(itertools.islice(_filled(table, diagonal), odd[0], None))
        table.numbers(Row(row.line, row.cells[:stop]), start)
        cut = odd[0] == len(widths) - 1 and len(row.cells) < width
        advice = "The file looks cut short: copy it again" if cut else "Give every row the same length"
        raise table.error(row, f"has {len(row.cells)} cells where other rows have {width}. {advice}.")
    if start >= stop:
        raise FileError(f"{table.path}: most rows hold only text. Expected rows of numbers.")
    check_values(table.path, (len(widths) - top, stop - start))

    grid = np.zeros((len(widths) - top, stop - start))
    recent: list[Row] = []
    for i, row in enumerate(itertools.islice(_filled(table, diagonal), top, None)):
        if _words_at_end(row.cells[stop:]) < width - stop:
            raise table.error(row, "is not text, unlike the cells above it. Remove the column.", stop)
        row = Row(row.line, row.cells[:stop])
        if "" in row.cells[start:]:
            column = row.cells.index("", start)
            raise table.error(row, _EMPTY, column)
        values = table.numbers(row, start)
        grid = grid.astype(np.result_type(grid, values), copy=False)
        grid[i] = values
        recent = [*recent[-1:], row]
    if stop == width:
        table.check_ending(recent[-1], [cell for row in recent for cell in row.cells[start:]][:-1])
    return grid


def _check_names(table: Table, header: Row, labels: list[str], columns: int) -> None:
    """Where rows and columns name the same nodes, they show a lost row or a changed order."""
    names = header.cells[-columns:]
    if len(names) < columns or counts(names):
        return
    if len(labels) < columns and labels == names[: len(labels)]:
        raise table.error(
            header,
            f"names {columns} nodes, but the rows stop before {names[len(labels)][:40]!r}. "
            "The file looks cut short: copy it again.",
        )
    if labels != names and sorted(labels) == sorted(names):
        raise table.error(
            header, "the columns name the rows' nodes in another order. Sort both the same way."
        )
