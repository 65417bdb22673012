"""Delimited text with one series a row, such as CSV and the UCR archive's .tsv."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import is_number
from wetcow_torch._files.table import Row, Table

from .columns import Columns, Outline
from .header import HEAD_ROWS, is_word, rows_above_data
from .recordings import MISSING, Recordings, Wanted, without_padding

_TOTALS = {"total", "totals", "grand total"}


def read_rows(path: Path, wanted: Wanted) -> Recordings:
    table = Table(path)
    _check_comments(table)
    head = list(itertools.islice(table, HEAD_ROWS))
    outlines = [Outline.of(row) for row in table]
    at_ends = Counter(cell for row in outlines for cell in {*row.left[:3], row.right[-1]})
    top = rows_above_data(table, head, {cell for cell, count in at_ends.items() if count > 1}, wanted)
    if top == len(head):
        raise FileError(f"{path}: holds no series. Expected a row for each, with a label and then numbers.")
    outlines = outlines[top:]
    columns = Columns(table, head[:top], outlines, wanted)
    _check_last_row(table, outlines, at_ends)

    labels = [""] * len(outlines) if columns.label is None else columns.cells(columns.label)
    series = []
    recent: list[Row] = []
    widest = max(row.width for row in outlines)
    for row in itertools.islice(table, top, None):
        if columns.tail and not columns.end and len(row.cells) < widest and not is_word(row.cells[-1]):
            raise table.error(row, "is short, and does not end in a label as other rows do. Complete it.")
        cells = row.cells[: (columns.end or len(row.cells)) - columns.tail]
        recent = [*recent[-1:], Row(row.line, ["" if cell in MISSING else cell for cell in cells])]
        series.append(table.numbers(recent[-1], columns.start))
    if not (columns.tail or row.padding):
        table.check_ending(
            row, [cell for each in recent for cell in each.cells[columns.start :] if cell][:-1]
        )

    recordings = Recordings(path)
    dtype = complex if any(map(np.iscomplexobj, series)) else float
    for outline, values, label in zip(outlines, series, labels, strict=True):
        recordings.add(f"line {outline.line}", without_padding(values.astype(dtype)[:, None]), label)
    recordings.names = [] if columns.name is None else columns.cells(columns.name)
    recordings.note = columns.describe()
    return recordings


def _check_comments(table: Table) -> None:
    for row in table.comments():
        first, *rest = row.cells
        if (
            first[1:2].strip()
            and len(rest) > 1
            and all(cell in MISSING or is_number(cell) for cell in rest)
            and any(rest)
        ):
            raise table.error(
                row, f"{first[:40]!r} may begin a comment or be a label. Quote the label, or delete the line."
            )


def _check_last_row(table: Table, rows: list[Outline], at_ends: Counter[str]) -> None:
    """Series may differ in length, so a short row shows a cut only if it alone is short and unfinished."""
    last = rows[-1]
    if last.left[0].lower() in _TOTALS and at_ends[last.left[0]] == 1:
        raise table.error(Row(last.line, []), f"is labelled {last.left[0]!r}. Remove the totals.")
    widths = {row.width + row.padding for row in rows[:-1]}
    if table.ends_in_line and len(widths) == 1 and len(rows) > 2 and last.width + last.padding < min(widths):
        raise table.error(
            Row(last.line, []),
            f"has {last.width} cells where other rows have {min(widths)}, so the file looks cut short. "
            "Copy it again or, if it is whole, end the line.",
        )
