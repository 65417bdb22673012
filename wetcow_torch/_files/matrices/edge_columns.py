"""Whether a table lists edges, and which columns hold their sources, targets and weights."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from wetcow_torch._files.numbers import is_number, non_numbers
from wetcow_torch._files.text.block import Block, changes, hashes
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.conversion import WORD
from wetcow_torch._files.text.frame import HEAD_ROWS
from wetcow_torch._files.text.spelling import label_name

_NODE = r"[ _.-]?(?:node|neuron|cell|region|area|root|pt_root)?[ _.-]?(?:id|name|index|idx)?"
_PAIRED = r"(?:node|neuron|region|roi|vertex)[ _]?"
_SOURCE = re.compile(
    rf"(?:source|src|from|origin|sender|pre(?:-?synaptic)?){_NODE}|{_PAIRED}[1a]|col(?:umn)?"
)
_TARGET = re.compile(rf"(?:target|dst|to|destination|receiver|post(?:-?synaptic)?){_NODE}|{_PAIRED}[2b]|row")
_WEIGHT = re.compile(r"w|weights?|strength|value|(?:syn_)?count|synapses|streamlines")
_NO_WEIGHT = re.compile(r"|(?:edge[ _]?)?(?:id|index)|unnamed: 0|type|label|.*(?:length|dist|delay|time).*")
_CACHE_BITS = 18


class EdgeColumns(NamedTuple):
    source: int
    target: int
    weight: int | None
    first_line: int
    names: Sequence[str] = ()


def edge_blocks(table: Table, first_line: int = 1) -> Iterator[Block]:
    """A table finds its delimiter by its numbers, so pairs of names come as one cell."""
    for block in table.blocks(first_line):
        if (block.widths == 1).any():
            block = Block.of(
                block.lines, [text if "\0" in text else _parted(text) for text in block.joined()]
            )
        if block:
            yield block


def _parted(cell: str) -> str:
    mark = ";" if ";" in cell else "," if "," in cell else "|" if "|" in cell else " "
    if cell.isprintable() and '"' not in cell:
        cells = cell.split(mark)
    else:
        cells = next(csv.reader(cell.splitlines(), delimiter=mark, skipinitialspace=True))
    return "\0".join(filter(None, map(str.strip, cells)))


class Nodes(dict[bytes, int]):
    """For each spelling of a node, its place in `names`, which are in the order in which they first come."""

    def __init__(self) -> None:
        self.names: dict[str, int] = {}
        # A spelling of up to 8 bytes is first looked for here, which is ten times as fast.
        self._words, self._places = np.zeros(2**_CACHE_BITS, np.uint64), np.full(2**_CACHE_BITS, -1, np.int32)

    def __missing__(self, cell: bytes) -> int:
        return self.setdefault(cell, self.names.setdefault(label_name(cell.decode()), len(self.names)))

    def at(self, block: Block, columns: Sequence[int]) -> np.ndarray:
        """The places as (rows, columns)."""
        cells = block.strings(block.columns(columns).ravel())
        if cells.dtype != "S8":
            return np.fromiter(map(self.__getitem__, cells.tolist()), int).reshape(len(block), -1)
        slots = hashes(words := cells.view(np.uint64), _CACHE_BITS)
        places = self._places.take(slots).astype(int)
        new = ((self._words.take(slots) != words) | (places < 0)).nonzero()[0]
        places[new] = list(map(self.__getitem__, cells[new].tolist()))
        self._words[slots[new]] = words[new]
        kept = new[self._words[slots[new]] == words[new]]  # Of two that share a slot, either may have got it.
        self._places[slots[kept]] = places[kept]
        return places.reshape(len(block), -1)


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
    known, found, numbered_header = Nodes(), [np.empty((0, 2), int)], False
    for block in edge_blocks(table, columns.first_line):
        if not (block := block[block.widths > 1]):
            continue
        numbered_header |= len(found) == 1 and block.row(0).cells == ["0", "1", "2"]
        before = len(known.names)
        found.append(known.at(block, (0, 1)))
        if any(
            not node.isdecimal() and is_number(node)
            for node in itertools.islice(reversed(known.names), len(known.names) - before)
        ):
            return None
        cells = block.between(2, block.widths)
        if non_numbers(block.texts(cells[table.numbers(block, cells, ()).kinds == WORD])):
            return None
    ends, nodes = np.concatenate(found), list(known.names)
    sources, targets = (np.bincount(each, minlength=len(nodes)) > 0 for each in ends.T)
    shared = list(itertools.compress(nodes, sources & targets))
    if "" in nodes:
        return None
    if not all(node.isdecimal() for node in nodes):
        return "names" if any(not is_number(node) and node != "-" for node in shared) else None
    pairs = len(changes(np.sort(ends[:, 0] * len(nodes) + ends[:, 1])))
    square = len(ends) <= 3 + numbered_header
    alike = 2 * len(shared) >= min(sources.sum(), targets.sum()) and 2 * pairs > len(ends)
    return "numbers" if alike and not square else None
