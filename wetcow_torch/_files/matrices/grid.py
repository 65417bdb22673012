"""The matrix in a table: what is left without its title, header rows and label columns."""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from wetcow_torch._files.limits import FileError, check_values
from wetcow_torch._files.matrices.border import beyond_square, unmatched_numbers, without_border
from wetcow_torch._files.numbers import counts, is_number
from wetcow_torch._files.text.block import Block, with_first_fault
from wetcow_torch._files.text.cells import NOT_A_NUMBER, Row, Table
from wetcow_torch._files.text.conversion import WORD
from wetcow_torch._files.text.frame import HEAD_ROWS, Frame
from wetcow_torch._files.text.header import Evidence, find_header

_EMPTY = "the cell is empty. Write 0 for an absent edge, or NaN."
_BLANKS = ("", "-", "--", "–", "—")
_TOTALS = {"total", "totals", "grand total", "sum"}


def read_grid(table: Table) -> tuple[np.ndarray, list[str]]:
    """The matrix, and notes on what was assumed."""
    path, diagonal = table.path, _blank_diagonal(table)
    frame = Frame(_filled(table, diagonal))
    head, left, widths, width = frame.head, frame.left, frame.widths, frame.width
    if not width:
        where = f" in its first {HEAD_ROWS} rows" if len(widths) > HEAD_ROWS else ""
        raise FileError(f"{path}: holds no numbers{where}. Expected rows of numbers, as in a CSV file.")
    top, doubt = find_header(head, Evidence(frame=frame))
    if doubt:
        raise table.error(
            head[top],
            "counts from 0, so it may be a header or values. Remove a header, or write the 0 as 0.0.",
        )
    start = frame.label_columns(top) or _index_column(table, frame, top)
    notes = min(_words_at_end(row.cells[start:]) for row in head[top:])
    grid = _fill(table, _filled(table, diagonal, head[top].line), widths[top:], start, width, width - notes)
    if diagonal and grid.shape != (len(diagonal), len(diagonal)):
        line = min(diagonal)
        raise table.error(Row(line, []), _EMPTY, diagonal[line])
    header = head[top - 1] if top else None
    if header and header.cells[-1].lower() in _TOTALS:
        raise table.error(header, f"the last column is headed {header.cells[-1]!r}. Remove the totals.")
    if start and left[-1][0].lower() in _TOTALS:
        raise table.error(deque(table, 1)[0], f"the last row is labelled {left[-1][0]!r}. Remove the totals.")
    if header and (start or notes):
        if len(header.cells) == width:
            header = Row(header.line, header.cells[: width - notes])
        column = start - 1 if start else width - notes
        blocks = _filled(table, diagonal, head[top].line)
        labels = [label for block in blocks for label in block.texts(block.column(column))]
        _check_names(table, header, labels, grid.shape[1])
        if start == 1 and (doubts := unmatched_numbers(header.cells, labels)):
            return grid, doubts
    if doubts := beyond_square(frame, top, start, grid.shape):
        return grid, doubts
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
    # Rows with no blank can only go on with a run.
    for row in (row for block in table.blocks() if column >= 0 or _may_have_blanks(block) for row in block):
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


def _may_have_blanks(block: Block) -> bool:
    ends = block.codes[block.starts + block.sizes - 1]
    empty = np.count_nonzero(block.sizes[:-1] == 0) > block.paddings.sum()
    return bool(empty or (ends == ord("-")).any() or (ends > 127).any())


def _filled(table: Table, diagonal: dict[int, int], first_line: int = 1) -> Iterator[Block]:
    for block in table.blocks(first_line):
        if diagonal:
            rows = list(block)
            for row in rows:
                if (column := diagonal.get(row.line)) is not None:
                    row.cells[column : column + 1] = ["0"]
            block = Block.of([row.line for row in rows], ["\0".join(row.cells) for row in rows])
        yield block


def _words_at_end(cells: list[str]) -> int:
    """How many cells at the right are labels or notes."""
    words = itertools.takewhile(lambda cell: cell[:1].isalpha() and not is_number(cell), reversed(cells))
    return len(list(words))


def _index_column(table: Table, frame: Frame, top: int) -> int:
    """With no corner, only a count from 0 in a table that is not square is taken for labels."""
    labels = frame.labels(top)
    if (
        len(labels) == frame.width
        or min(len(labels), frame.width) < 2
        or labels[0] != "0"
        or not counts(labels)
    ):
        return 0
    beside = (cell for row in frame.head[top:] for cell in row.cells[1:])
    if frame.width == len(labels) + 1 or not any(cell.lstrip("-").isdecimal() for cell in beside):
        return 1
    raise table.error(
        frame.head[top],
        "the column counts from 0, so it may be labels or values. Remove labels, or write the 0 as 0.0.",
        0,
    )


def _fill(
    table: Table, blocks: Iterator[Block], widths: list[int], start: int, width: int, stop: int
) -> np.ndarray:
    """Columns `start` to `stop` of the rows, each of which must have `width` cells."""
    if odd := [i for i, each in enumerate(widths) if each != width]:
        block = next(each[each.widths != width][:1] for each in blocks if (each.widths != width).any())
        _numbers(table, block, start, stop)
        row = block.row(0)
        cut = odd[0] == len(widths) - 1 and len(row.cells) < width
        advice = "The file looks cut short: copy it again" if cut else "Give every row the same length"
        raise table.error(row, f"has {len(row.cells)} cells where other rows have {width}. {advice}.")
    if start >= stop:
        raise FileError(f"{table.path}: most rows hold only text. Expected rows of numbers.")
    check_values(table.path, (len(widths), stop - start))
    grid, filled = np.zeros((len(widths), stop - start)), 0

    def add(block: Block) -> None:
        nonlocal grid, filled
        for row in block if stop < width else ():
            if _words_at_end(row.cells[stop:]) < width - stop:
                raise table.error(row, "is not text, unlike the cells above it. Remove the column.", stop)
        if not (sizes := block.sizes[block.columns(range(start, stop))]).all():
            row_index, column = np.argwhere(sizes == 0)[0].tolist()
            raise table.error(block.row(row_index), _EMPTY, start + column)
        values = _numbers(table, block, start, stop)
        grid = grid.astype(np.result_type(grid, values), copy=False)
        grid[filled : filled + len(block)] = values
        filled += len(block)

    recent: list[Block] = []
    for block in blocks:
        with_first_fault(add, block)
        recent = [*recent[-1:], block[-2:]]
    if stop == width:
        rows = [row for block in recent for row in block][-2:]
        table.check_ending(rows[-1], [cell for row in rows for cell in row.cells[start:]][:-1])
    return grid


def _numbers(table: Table, block: Block, start: int, stop: int) -> np.ndarray:
    cells = block.columns(range(start, stop))
    values, kinds = table.numbers(block, cells)
    if (kinds == WORD).any():
        raise table.cell_error(block, cells[kinds == WORD][0], NOT_A_NUMBER)
    return values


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
