"""A network as a table with a row for each edge: its source, its target, and perhaps a weight.

Text is an edge list if its header names both ends, or if the first two of its two or three columns share
their nodes. Widely spaced numbers are taken as names. An undirected edge that is listed both ways counts
once.
"""

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.matrices.edge_columns import (
    EdgeColumns,
    Nodes,
    edge_blocks,
    first_columns,
    named_columns,
    shared_nodes,
)
from wetcow_torch._files.matrices.grid import read_grid
from wetcow_torch._files.numbers import is_number
from wetcow_torch._files.text.block import Block, with_first_fault
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.conversion import WORD
from wetcow_torch._files.text.frame import HEAD_ROWS

Layout = Literal["matrix", "directed", "undirected"]

_AS_MATRIX = "; if it is a matrix, use layout='matrix'"
_MAY_BE_EDGES = (
    "It is read as a matrix, but its rows look like edges; use layout='directed' or 'undirected' if they "
    "are, and layout='matrix' if not"
)
_SPARSEST_NUMBERING = 10  # Numbers that leave more of their range unused are names, such as an atlas's codes.


class Network(NamedTuple):
    matrix: Any  # an array, or a SciPy COO array
    nodes: Sequence[str] = ()  # an edge list's, in the matrix's order
    notes: Sequence[str] = ()  # how the file was read, and the keywords that overrule it
    assumed: bool = False  # whether the notes hold more than the caller said


def read_edges(
    table: Table, layout: Layout | None, first_index: int | None, key: str | None, square: bool
) -> Network | None:
    """The network with row i receiving from column j, or None if nothing says that the table lists edges.

    Columns of bare numbers are edges for certain only if the matrix has to be `square`.
    """
    head = list(itertools.islice(itertools.chain.from_iterable(edge_blocks(table)), HEAD_ROWS))
    if not head:
        return None
    told = (
        layout is not None or first_index is not None or table.path.suffix.lower() in (".edges", ".edgelist")
    )
    columns = named_columns(table, head, key) or first_columns(head)
    if columns is None:
        if told:
            raise FileError(
                f"{table.path}: is not an edge list; expected two or three columns, or a header that names "
                "source and target. Add that header, or use layout='matrix'."
            )
        return None
    evidence = "said" if told or columns.names else shared_nodes(table, columns)
    if evidence is None:
        return None
    if key is not None and not columns.names:
        raise FileError(f"{table.path}: key is {key!r}, but no header names source and target. Leave it out.")
    if evidence == "numbers" and not square:
        with contextlib.suppress(FileError):  # What can't be a matrix may still be edges.
            grid, doubts = read_grid(table)
            return Network(grid, notes=[*doubts, _MAY_BE_EDGES], assumed=True)

    names, ends, weights = _gather(table, columns)
    for row in head:
        if row.line < columns.first_line and len(row.cells) > 1 and set(row.cells[:2]) <= set(names):
            raise table.error(row, "names two nodes, but is unlike the edges below it. Correct or remove it.")
        above = row.line < columns.first_line and not (told or columns.names)
        if above and len(row.cells) == 3 and columns.weight and all(map(is_number, row.cells[1:])):
            raise table.error(
                row, "may be a title, an edge with a fault or a matrix's row. Remove it, or give layout."
            )
    nodes, places, numbering = _number(table, names, first_index)
    assumed = layout is None or (first_index is None and nodes[0].isdecimal() and nodes[0] != "0")
    if layout is None and _says_undirected(table, columns):
        layout = "undirected"
    matrix, direction = _matrix(table, nodes, places[ends], weights, layout == "undirected")

    def called(column: int) -> str:
        return repr(columns.names[column]) if columns.names else f"column {column + 1}"

    weighted = "a weight of 1" if columns.weight is None else f"weights in {called(columns.weight)}"
    summary = (
        f"Read as a list of {len(weights):,} edges from {called(columns.source)} to "
        f"{called(columns.target)}, with {weighted}{'' if told or columns.names else _AS_MATRIX}"
    )
    alike = _spelt_alike(names)
    notes = [summary, *direction, numbering, *alike]
    return Network(matrix, nodes, notes, assumed or len(direction) > 1 or bool(alike))


def _gather(table: Table, columns: EdgeColumns) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The nodes as they first come, each edge's source and target among them, and the weights."""
    nodes, ends, weights = Nodes(), list[np.ndarray](), list[np.ndarray]()
    needed = 1 + max(columns.source, columns.target, columns.weight or 0)

    def add(block: Block) -> None:
        if (odd := (block.widths < needed) | (block.widths > (len(columns.names) or needed))).any():
            row = block.row(odd.argmax())
            raise table.error(
                row,
                f"has {len(row.cells)} cells; expected {len(columns.names) or needed}, like other edges. "
                "Correct it or, if the file is cut short, copy it again.",
            )
        ends.append(nodes.at(block, pair := (columns.source, columns.target)))
        if "" in nodes.names and len(nameless := np.argwhere(ends[-1] == nodes.names[""])):
            at, end = nameless[0]
            raise table.error(block.row(at), "names no node. Add it, or remove the edge.", pair[end])
        if columns.weight is None:
            weights.append(np.ones(len(block)))
            return
        values, kinds = table.numbers(block, block.column(columns.weight), missing=())
        if kinds.max() == WORD:
            row = block.row(kinds.argmax())
            cause = f"the weight {row.cells[columns.weight][:40]!r} is not a number. Correct it."
            raise table.error(row, cause, columns.weight)
        weights.append(values)

    recent: list[Row] = []
    for block in edge_blocks(table, columns.first_line):
        with_first_fault(add, block)
        recent = [*recent, *block[-5:]][-5:]
    if not recent:
        raise FileError(f"{table.path}: has a header but no edges. Add a row for each edge.")
    if columns.weight == len(recent[-1].cells) - 1:
        table.check_ending(recent[-1], [row.cells[-1] for row in recent[:-1]])
    joined = np.concatenate(weights)
    joined = joined.real + 1j * joined.imag if joined.imag.any() else joined.real
    return list(nodes.names), np.concatenate(ends), joined


def _number(table: Table, names: list[str], first: int | None) -> tuple[list[str], np.ndarray, str]:
    """All the nodes in the matrix's order, the place of each of `names` among them, and a note on it."""
    word = next((name for name in names if not (name.isdecimal() and len(name) < 30)), None)
    if word is not None:
        odd = next((name for name in names if is_number(name) and not name.isdecimal()), None)
        if first is not None or (odd and all(map(is_number, names))):
            raise FileError(
                f"{table.path}: has the node {(odd or word)[:40]!r}; expected whole numbers from 0 or 1. "
                + ("Check the columns' order." if first is None else "For names, leave out first_index.")
            )
        nodes = sorted(names)
        place = {name: i for i, name in enumerate(nodes)}
        note = f"Its {len(nodes):,} nodes are sorted by name, {nodes[0]!r} to {nodes[-1]!r}"
        return nodes, np.array([place[name] for name in names]), note

    numbers = list(map(int, names))
    lowest, highest = min(numbers), max(numbers)
    if first is None and highest > _SPARSEST_NUMBERING * len(numbers):
        rank = {number: i for i, number in enumerate(sorted(set(numbers)))}
        note = (
            f"Its {len(rank):,} numbers from {lowest} to {highest} are taken as names, in rising order; "
            "to count nodes by them, use first_index=0 or first_index=1"
        )
        return list(map(str, rank)), np.array([rank[number] for number in numbers]), note
    start = min(lowest, 1) if first is None else first
    if lowest < start:
        raise FileError(f"{table.path}: has a node {lowest}, below first_index={start}. Use first_index=0.")
    if highest - start >= limits.MAX_LINES:
        raise FileError(
            f"{table.path}: node {highest} is past the limit of {limits.MAX_LINES:,} numbered nodes. "
            "Leave out first_index, to take the numbers as names."
        )
    note = f"Nodes are numbered from {start} to {highest}"
    note += "; if there is a node 0 with no edges, use first_index=0" * (first is None and start == 1)
    return list(map(str, range(start, highest + 1))), np.array(numbers) - start, note


def _spelt_alike(names: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(plain, name) != name:
            return [f"{seen[plain]!r} and {name!r} are two nodes; if they are one, spell them alike"]
    return []


def _says_undirected(table: Table, columns: EdgeColumns) -> bool:
    """As Gephi does in its column of types, and SNAP and KONECT in a comment."""
    names = [name.lower() for name in columns.names]
    if "type" in names:
        at = names.index("type")
        blocks = table.blocks(columns.first_line)
        kinds = {cell.decode().lower() for block in blocks for cell in set(block.runs(block.column(at))[0])}
        if "undirected" in kinds and len(kinds) > 1:
            raise FileError(
                f"{table.path}: only some edges are of the type Undirected. List those both ways, and use "
                "layout='directed'."
            )
        return "undirected" in kinds
    comments = (" ".join(row.cells).lower() for row in itertools.islice(table.comments(), HEAD_ROWS))
    return any(re.match(r"[#% ]+(?:undirected graph|sym )", text) for text in comments)


def _matrix(
    table: Table, nodes: list[str], ends: np.ndarray, weights: np.ndarray, undirected: bool
) -> tuple[Any, list[str]]:
    from scipy import sparse

    size = len(nodes)
    codes, edge = np.unique(ends[:, 1] * size + ends[:, 0], return_inverse=True)
    summed = np.zeros(len(codes), weights.dtype)
    np.add.at(summed, edge, weights)
    targets, sources = np.divmod(codes, size)
    backwards, reverse = sources * size + targets, np.empty_like(codes)
    order = backwards.argsort()  # A search for rising values stays within the processor's cache.
    reverse[order] = codes.searchsorted(backwards[order]).clip(max=len(codes) - 1)
    paired = codes[reverse] == backwards

    if undirected:
        if len(odd := np.flatnonzero(paired & ~np.isclose(summed, summed[reverse], atol=0, equal_nan=True))):
            raise FileError(
                f"{table.path}: {nodes[sources[odd[0]]]!r} and {nodes[targets[odd[0]]]!r} are joined by "
                f"{summed[odd[0]]:g} one way and {summed[reverse[odd[0]]]:g} the other, so the edges are not "
                "undirected. Use layout='directed'."
            )
        targets, sources = np.append(targets, sources[~paired]), np.append(sources, targets[~paired])
        summed = np.append(summed, summed[~paired])
        notes = ["Each edge acts both ways; for one way, use layout='directed'"]
    else:
        lone = "" if (paired & (sources != targets)).any() else ", and no pair is listed both ways"
        notes = [
            f"Each edge acts one way, in its target's row and its source's column{lone}; "
            "for both ways, use layout='undirected', and for the other way, transpose"
        ]
    if repeats := len(weights) - len(codes):
        notes.append(f"{repeats:,} of the rows repeat an edge, and their weights are added")
    return sparse.coo_array((summed, (targets, sources)), (size, size)), notes
