"""Delimited text with one series a row, such as CSV and the UCR archive's .tsv."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np

from wetcow_torch._files.columns import Columns, Outline
from wetcow_torch._files.header import (
    HEAD_ROWS,
    LABEL_NAMES,
    commented_header,
    counts,
    is_word,
    rows_above_data,
)
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.recordings import MISSING, Expected, Recordings, label_name, without_padding
from wetcow_torch._files.table import Row, Table

_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


def read_rows(path: Path, expected: Expected) -> Recordings:
    table = Table(path)
    head = list(itertools.islice(table, HEAD_ROWS))
    outlines = [Outline.of(row) for row in table]
    at_ends = Counter(cell for row in outlines for cell in {*row.left[:3], row.right[-1]})
    top = rows_above_data(table, head, {cell for cell, count in at_ends.items() if count > 1}, expected)
    if top == len(head):
        raise FileError(f"{path}: holds no series. Expected a row for each, with a label and then numbers.")
    _check_repeated_header(table, top, outlines)
    outlines = outlines[top:]
    widths = range(min(row.width for row in outlines), max(row.width for row in outlines) + 1)
    columns = Columns(
        table, head[:top] + commented_header(table, outlines[0].line, widths), outlines, expected
    )
    _check_last_row(table, outlines, at_ends)

    labels = [""] * len(outlines) if columns.label is None else columns.cells(columns.label)
    if not any(map(is_word, set(labels))) and any(map(str.isdecimal, map(label_name, set(labels)))):
        labels = [label if label[-1:] in "0123456789.," else "" for label in labels]  # NA among numbers
    series = []
    recent: list[Row] = []
    guessed_end = columns.tail and not columns.end and expected.column is None
    for row in itertools.islice(table, top, None):
        if guessed_end and len(row.cells) < widths[-1] and not is_word(row.cells[-1]):
            raise table.error(row, "is short, and does not end in a label as other rows do. Complete it.")
        cells = row.cells[: (columns.end or len(row.cells)) - columns.tail]
        recent = [*recent[-1:], Row(row.line, ["" if cell in MISSING else cell for cell in cells])]
        series.append(table.numbers(recent[-1], columns.start))
    if not (columns.tail or row.padding):
        table.check_ending(
            row, [cell for each in recent for cell in each.cells[columns.start :] if cell][:-1]
        )

    recordings = Recordings(path)
    recordings.notes += columns.describe()
    dtype = complex if any(map(np.iscomplexobj, series)) else float
    for outline, values, label in zip(outlines, series, labels, strict=True):
        recordings.add(
            f"line {outline.line}", without_padding(_in_channels(values.astype(dtype), columns)), label
        )
    recordings.names = [] if columns.name is None else columns.cells(columns.name)
    return recordings


def _in_channels(values: np.ndarray, columns: Columns) -> np.ndarray:
    if columns.channels is None:
        return values[:, None]
    absent = np.full(sum(map(len, columns.channels)) - len(values), np.nan)
    return np.concatenate([values, absent])[np.array(columns.channels).T]


def _check_repeated_header(table: Table, top: int, outlines: list[Outline]) -> None:
    """Files joined end to end have their header again among the series."""
    first = outlines[0]
    if not top and not LABEL_NAMES.isdisjoint(map(str.lower, first.left + first.right)):
        numbers = [cell for cell in first.left if cell and not is_word(cell)]
        top = int(len(numbers) > 2 and counts(numbers))  # Its repeats made `label` look like a class.
    for header, row in itertools.product(outlines[:top], outlines[top:]):
        if (row.left, row.right, row.width) == (header.left, header.right, header.width):
            raise table.error(Row(row.line, []), f"repeats the header of line {header.line}. Remove it.")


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
