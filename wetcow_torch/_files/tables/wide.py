"""Series from a table with a row for each, such as the UCR archive's .tsv files."""

import itertools
import sys

import numpy as np

from wetcow_torch._files.recordings import MISSING, Expected, Recordings, label_name, without_padding
from wetcow_torch._files.tables.columns import Columns
from wetcow_torch._files.tables.steps import channel_columns
from wetcow_torch._files.tables.wide_columns import WideColumns
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.header import is_word


def read_wide(
    table: Table, columns: Columns, roles: WideColumns, expected: Expected, dtype: type = float
) -> Recordings:
    recordings = Recordings(table.path)
    channels = channel_columns(table.path, roles.step_names)
    recordings.channel_names = list(channels) if dtype is float else []
    order = np.array(list(channels.values())).T
    numbered = roles.label is not None and has_numbered_classes(columns.cells(roles.label))
    guessed_end = roles.tail and not columns.end and expected.column is None
    recent: list[Row] = []
    for row in itertools.dropwhile(lambda row: row.line < columns.rows[0].line, table):
        end = columns.end or len(row.cells)
        if guessed_end and end < columns.width and not is_word(row.cells[-1]):
            raise table.error(row, "is short, and does not end in a label as other rows do. Complete it.")
        cells = ["" if cell in MISSING else cell for cell in row.cells[: end - roles.tail]]
        holes = [i for i in (i if i >= 0 else i + end for i in roles.holes) if roles.start <= i < len(cells)]
        for hole in holes:
            cells[hole] = ""
        recent = [*recent[-1:], Row(row.line, cells)]
        values = table.numbers(recent[-1], roles.start)
        if np.iscomplexobj(values) and dtype is float:  # One complex value makes every series complex.
            return read_wide(table, columns, roles, expected, complex)
        values = np.delete(values, [i - roles.start for i in holes]) if holes else values
        if channels:
            values = np.concatenate([values, np.full(order.size - len(values), np.nan)])[order]
        label = _cell(row, roles.label, end)
        recordings.add(
            f"line {row.line}",
            without_padding((values if channels else values[:, None]).astype(dtype)),
            as_target(table, row, label, expected)
            if expected.task == "regression"
            else as_class(label, numbered),
        )
        if roles.name is not None:
            recordings.names.append(_cell(row, roles.name, end))
        if roles.group is not None:
            recordings.groups.append(sys.intern(label_name(_cell(row, roles.group, end))))
    if not (roles.tail or row.padding or roles.holes):
        table.check_ending(row, [cell for each in recent for cell in each.cells[roles.start :] if cell][:-1])
    return recordings


def has_numbered_classes(cells: list[str]) -> bool:
    return not any(map(is_word, set(cells))) and any(map(str.isdecimal, map(label_name, set(cells))))


def as_class(cell: str, numbered: bool) -> str:
    """Among numbers, NA is a missing label. Among words it may be North America."""
    return "" if numbered and cell[-1:] not in "0123456789.," and not is_word(cell) else cell


def as_target(table: Table, row: Row, cell: str, expected: Expected) -> float:
    value = table.number("" if cell in MISSING or not expected.labels else cell)
    if not isinstance(value, float):
        raise table.error(row, f"the target is {cell[:40]!r}; regression needs a number. Correct it.")
    return value


def _cell(row: Row, column: int | None, end: int) -> str:
    place = -1 if column is None else column if column >= 0 else column + end
    return row.cells[place] if 0 <= place < len(row.cells) else ""
