"""Series from a table with a row for each, such as the UCR archive's .tsv files."""

import itertools
import sys

import numpy as np

from wetcow_torch._files.text.block import Block
from wetcow_torch._files.text.cells import NOT_A_NUMBER, Row, Table
from wetcow_torch._files.text.conversion import WORD
from wetcow_torch._files.text.header import is_word
from wetcow_torch._files.text.spelling import MISSING, label_name

from ..recordings import Expected, Recordings, without_padding
from ..tables.columns import Columns
from ..tables.steps import channel_columns
from ..tables.wide_columns import WideColumns


def read_wide(
    table: Table, columns: Columns, roles: WideColumns, expected: Expected, dtype: type = float
) -> Recordings:
    recordings = Recordings(table.path)
    channels = channel_columns(table.path, roles.step_names)
    recordings.channel_names = list(channels) if dtype is float else []
    order = np.array(list(channels.values())).T
    numbered = roles.label is not None and has_numbered_classes(columns.cells(roles.label))
    guessed_end = roles.tail and not columns.end and expected.column is None
    recent: list[Block] = []
    for block in table.blocks(columns.rows[0].line):
        ends = np.full(len(block), columns.end) if columns.end else block.widths
        cells, bounds = _samples(block, roles, ends)
        numbers, kinds = table.numbers(block, cells, MISSING)
        odd = bool(kinds.any())
        unended = (ends < columns.width) & bool(guessed_end)
        outer = (_cells(block, column, ends) for column in (roles.label, roles.name, roles.group, -1))
        rows = zip(block.lines.tolist(), itertools.pairwise(bounds), unended.tolist(), *outer, strict=True)
        for line, (start, stop), short, label, name, group, last in rows:
            row, values = Row(line, []), numbers[start:stop]
            if short and not is_word(last):
                raise table.error(row, "is short, and does not end in a label as other rows do. Complete it.")
            if odd and (own := kinds[start:stop]).any():
                if own.max() == WORD:
                    raise table.cell_error(block, cells[start + own.argmax()], NOT_A_NUMBER)
                if dtype is float:  # One complex value makes every series complex.
                    return read_wide(table, columns, roles, expected, complex)
            values = values.real if dtype is float else values
            if channels:
                values = np.concatenate([values, np.full(order.size - len(values), np.nan)])[order]
            recordings.add(
                f"line {line}",
                without_padding((values if channels else values[:, None]).astype(dtype, copy=False)),
                as_target(table, row, label, expected)
                if expected.task == "regression"
                else as_class(label, numbered),
            )
            if roles.name is not None:
                recordings.names.append(name)
            if roles.group is not None:
                recordings.groups.append(sys.intern(label_name(group)))
        recent = [*recent, block[-2:]][-2:]
    *_, row = last_rows = [row for block in recent for row in block][-2:]
    if not (roles.tail or row.padding or roles.holes):
        samples = [cell for each in last_rows for cell in each.cells[roles.start : columns.end]]
        table.check_ending(row, [cell for cell in samples if cell not in MISSING][:-1])
    return recordings


def _samples(block: Block, roles: WideColumns, ends: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The cells of all the rows' samples, and where each row's begin and the last one's end."""
    stops = ends - roles.tail
    cells = block.between(roles.start, np.where(stops < 0, stops + block.widths, stops))
    if roles.holes:
        holes = np.concatenate([block.column(i if i >= 0 else i + ends) for i in roles.holes])
        cells = cells[~np.isin(cells, holes, kind="table")]
    return cells, [*cells.searchsorted(block.firsts).tolist(), len(cells)]


def _cells(block: Block, column: int | None, ends: np.ndarray) -> list[str]:
    return [""] * len(block) if column is None else block.texts(block.column(column + ends * (column < 0)))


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
