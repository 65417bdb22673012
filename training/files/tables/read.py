"""Series from delimited text, in three steps: read the cells, decide what the columns mean, build."""

from pathlib import Path

from wetcow_torch._files.text.cells import Row, Table

from ..recordings import Expected, Recordings
from ..tables.column_names import numbers_above, read_header
from ..tables.columns import Columns
from ..tables.layout import check_rows_are_series, has_a_row_for_each_step
from ..tables.long import read_long
from ..tables.long_columns import long_columns
from ..tables.survey import Survey
from ..tables.wide import read_wide
from ..tables.wide_columns import WideColumns

_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


def read_rows(path: Path, expected: Expected) -> Recordings:
    table = Table(path)
    survey = Survey(table)
    header = read_header(survey, expected)
    columns = Columns(survey, header)
    _check_last_row(table, columns)
    named = columns.named(expected)
    if has_a_row_for_each_step(table, columns, named, expected):
        long = long_columns(columns, named, expected)
        notes, doubts, subjects = long.notes, long.doubts, long.subjects
        recordings = read_long(table, columns, long, expected)
    else:
        wide = WideColumns(columns, named, expected)
        notes, subjects = wide.describe(), wide.subjects()
        doubts = wide.doubts + check_rows_are_series(table, columns, wide, expected)
        recordings = read_wide(table, columns, wide, expected)
    recordings.notes[:0] = notes + numbers_above(survey, header, expected)
    if subjects and expected.group_column is None and expected.channels is None:
        doubts.append(
            f"a subject may be on both sides of a split: give --data.group_column {columns.word(subjects[0])}"
        )
    for doubt in doubts:
        recordings.warn(doubt)
    return recordings


def _check_last_row(table: Table, columns: Columns) -> None:
    """Series may differ in length, so a short row shows a cut only if it alone is short and unfinished."""
    *rows, last = columns.rows
    if last.cell(0).lower() in _TOTALS and columns.cells(0).count(last.cell(0)) == 1:
        raise table.error(Row(last.line, []), f"is labelled {last.cell(0)!r}. Remove the totals.")
    widths = {row.width + row.padding for row in rows}
    if table.ends_in_line and len(widths) == 1 and len(rows) > 1 and last.width + last.padding < min(widths):
        raise table.error(
            Row(last.line, []),
            f"has {last.width} cells where other rows have {min(widths)}, so the file looks cut short. "
            "Copy it again or, if it is whole, end the line.",
        )
