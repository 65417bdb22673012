"""Every row of a table of steps as a few numbers: its samples, its time, its label and its recording."""

import functools
from array import array
from collections.abc import Callable

import numpy as np

from wetcow_torch._files.limits import check_values
from wetcow_torch._files.text.block import Block, changes, with_first_fault
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.conversion import REAL
from wetcow_torch._files.text.spelling import MISSING, label_name

from ..recordings import Expected
from ..tables.columns import Columns
from ..tables.long_columns import LongColumns
from ..tables.times import Clock
from ..tables.wide import as_class, as_target, has_numbered_classes

_CHECKED_ROWS = 4096


class StepRows:
    """In the file's order. An owner is a place in `keys`, and a label a target or a place in `classes`."""

    def __init__(self, table: Table, columns: Columns, roles: LongColumns, expected: Expected) -> None:
        self._table, self._width, self._roles, self._expected = table, columns.width, roles, expected
        label, _, time, _ = roles.named
        self._regression = expected.task == "regression"
        self._label = label if label is not None and (expected.labels or expected.per_step) else -1
        self._numbered = label is not None and has_numbered_classes(columns.cells(label))
        self.clock = None if time is None else Clock(table, time, columns)
        self.classes: dict[str, int] = {}
        self.keys: dict[tuple[str, str], int] = {}  # each recording's id and group
        self.values, self.times, self.owners = array("f"), array("d"), array("i")
        self.labels = array("d" if expected.per_step else "f") if self._regression else array("i")

        recent: list[Row] = []
        class_of, owner_of = functools.cache(self._class), functools.cache(self._owner)
        for block in table.blocks(columns.rows[0].line):
            with_first_fault(functools.partial(self._add, class_of, owner_of), block)
            recent = [*recent, *block[-6:]][-6:]
        if not recent[-1].padding and columns.width - 1 in roles.channels:
            table.check_ending(recent[-1], [each.cells[-1] for each in recent[:-1] if not each.padding])

    def _add(self, class_of: Callable[[bytes], int], owner_of: Callable[..., int], block: Block) -> None:
        table, channels = self._table, self._roles.channels
        if (short := block.widths + block.paddings < self._width).any():
            row = block.row(short.argmax())
            raise table.error(
                row,
                f"has {len(row.cells)} cells; expected {self._width}, as a row is one step. Complete "
                "it, or save series of a row each as .npz to cut them.",
            )
        owners = self._owners(block, owner_of)
        labels = self._targets(block) if self._regression else block.map(class_of, block.column(self._label))
        times = self.clock.read(block) if self.clock else np.empty(0)
        cells = block.columns(channels)
        values, kinds = table.numbers(block, cells, MISSING)
        if kinds.any():
            cause = "is not a real number. Correct it, or leave the cell empty."
            raise table.cell_error(block, cells[kinds != REAL][0], cause)
        for i in range(-len(self.owners) % _CHECKED_ROWS, len(block), _CHECKED_ROWS):
            check_values(f"{table.path}, line {block.lines[i]}", [len(self.values) + i * len(channels)])
        with np.errstate(over="ignore"):  # `Recordings` reports it.
            for kept, new in (
                (self.values, values),
                (self.times, times),
                (self.owners, owners),
                (self.labels, labels),
            ):
                kept.frombytes(new.astype(kept.typecode, order="C").tobytes())

    def _owners(self, block: Block, owner_of: Callable[..., int]) -> np.ndarray:
        named = self._roles.named
        if named.id is None and named.group is None:
            return np.full(len(block), owner_of(b"", b""))
        ids, groups = (block.strings(block.column(-1 if i is None else i)) for i in (named.id, named.group))
        firsts = changes(ids, groups)
        owners = np.array(list(map(owner_of, ids[firsts].tolist(), groups[firsts].tolist())))
        if owners.min() < 0:
            row = block.row(firsts[owners.argmin()])
            raise self._table.error(row, "the id is missing. Write it in every row.", named.id)
        return owners.repeat(np.diff(firsts, append=len(block)))

    def _owner(self, name: bytes, group: bytes) -> int:
        key = label_name(name.decode()), label_name(group.decode())
        return self.keys.setdefault(key, len(self.keys)) if key[0] or self._roles.named.id is None else -1

    def _class(self, cell: bytes) -> int:
        return self.classes.setdefault(label_name(as_class(cell.decode(), self._numbered)), len(self.classes))

    def _targets(self, block: Block) -> np.ndarray:
        values, kinds = self._table.numbers(block, block.column(self._label), MISSING)
        if self._expected.labels and kinds.any():
            row = block.row(kinds.argmax())
            as_target(self._table, row, row.cells[self._label], self._expected)
        return np.where(kinds == REAL, values.real, np.nan)
