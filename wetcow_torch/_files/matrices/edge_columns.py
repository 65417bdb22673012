"""Whether a table lists edges, and which columns hold their sources, targets and weights."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from wetcow_torch._files.numbers import is_number
from wetcow_torch._files.recordings import label_name
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.frame import HEAD_ROWS

_NODE = r"[ _.-]?(?:node|neuron|cell|region|area|root|pt_root)?[ _.-]?(?:id|name|index|idx)?"
_PAIRED = r"(?:node|neuron|region|roi|vertex)[ _]?"
_SOURCE = re.compile(
    rf"(?:source|src|from|origin|sender|pre(?:-?synaptic)?){_NODE}|{_PAIRED}[1a]|col(?:umn)?"
)
_TARGET = re.compile(rf"(?:target|dst|to|destination|receiver|post(?:-?synaptic)?){_NODE}|{_PAIRED}[2b]|row")
_WEIGHT = re.compile(r"w|weights?|strength|value|(?:syn_)?count|synapses|streamlines")
_NO_WEIGHT = re.compile(r"|(?:edge[ _]?)?(?:id|index)|unnamed: 0|type|label|.*(?:length|dist|delay|time).*")


class EdgeColumns(NamedTuple):
    source: int
    target: int
    weight: int | None
    first_line: int
    names: Sequence[str] = ()


def edge_rows(table: Table) -> Iterator[Row]:
    """A table finds its delimiter by its numbers, so pairs of names come as one cell."""
    for row in table:
        if len(row.cells) == 1:
            mark = next((mark for mark in ";,|" if mark in row.cells[0]), " ")
            cells = next(csv.reader(row.cells[0].splitlines(), delimiter=mark, skipinitialspace=True))
            row = Row(row.line, [cell.strip() for cell in cells if cell.strip()])
        if row.cells:
            yield row


def named_columns(table: Table, head: list[Row], key: str | None) -> EdgeColumns | None:
    comments = [
        Row(row.line, " ".join(row.cells).lstrip("#% ").split())
        for row in itertools.islice(table.comments(), HEAD_ROWS)
        if row.line < head[0].line
        and sum(bool(cell.strip("#% ")) for cell in row.cells) == len(head[0].cells)
    ]
    for row in head[:10] + comments:
        names = [cell.lower() for cell in row.cells]
        sources, targets = (
            [i for i, name in enumerate(names) if end.fullmatch(name)] for end in (_SOURCE, _TARGET)
        )
        below = [each.cells for each in head if each.line > row.line]
        labels_rows = bool(below) and [cells[0] for cells in below] == row.cells[-len(below) :]
        if sources and targets and not labels_rows:
            free = [i for i in range(len(names)) if i not in sources + targets]
            numeric = [
                i for i in free if any(is_number(cell) for cells in below for cell in cells[i : i + 1])
            ]
            return EdgeColumns(
                sources[0], targets[0], _weight(table, row, free, numeric, key), row.line + 1, row.cells
            )
    return None


def _weight(table: Table, header: Row, free: list[int], numeric: list[int], key: str | None) -> int | None:
    names = [cell.lower() for cell in header.cells]
    if key is not None:
        found = [i for i in free if names[i] == key.lower()]
    else:
        found = [i for i in free if _WEIGHT.fullmatch(names[i])]
        found = found or [i for i in numeric if not _NO_WEIGHT.fullmatch(names[i])]
    if len(found) > 1 or (key is not None and not found):
        wanted = "one column of weights" if key is None else f"a column {key!r}"
        raise table.error(
            header, f"names {', '.join(header.cells):.200}; expected {wanted}. Choose one with key."
        )
    return found[0] if found else None


def first_columns(head: list[Row]) -> EdgeColumns | None:
    """Source, target and weight, from the first row that is shaped like the last."""
    width = statistics.median_high(len(row.cells) for row in head[-20:])
    if width not in (2, 3):
        return None
    numbered = all(is_number(cell) for row in head[len(head) // 2 :] for cell in row.cells)
    numbers = slice(0 if numbered else 2, None)
    edges = (row for row in head if len(row.cells) == width and all(map(is_number, row.cells[numbers])))
    first = next(edges, None)
    return first and EdgeColumns(0, 1, 2 if width == 3 else None, first.line)


def shared_nodes(table: Table, columns: EdgeColumns) -> Literal["names", "numbers"] | None:
    """What two unnamed columns hold, if they draw on one set of nodes and are not a square of numbers."""
    sources: set[str] = set()
    targets: set[str] = set()
    pairs: set[int] = set()
    count, numbered_header = 0, False
    for row in edge_rows(table):
        if row.line >= columns.first_line and len(row.cells) > 1:
            source, target = map(label_name, row.cells[:2])
            if any(is_number(node) and not node.isdecimal() for node in (source, target)):
                return None
            if not all(map(is_number, row.cells[2:])):
                return None
            numbered_header |= not count and row.cells == ["0", "1", "2"]
            sources.add(source)
            targets.add(target)
            pairs.add(hash((source, target)))
            count += 1
    nodes, shared = sources | targets, sources & targets
    if "" in nodes:
        return None
    if not all(node.isdecimal() for node in nodes):
        return "names" if any(not is_number(node) and node != "-" for node in shared) else None
    square = count <= 3 + numbered_header
    alike = 2 * len(shared) >= min(len(sources), len(targets)) and 2 * len(pairs) > count
    return "numbers" if alike and not square else None
