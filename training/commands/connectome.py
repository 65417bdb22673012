"""The connectome and its tract lengths, as `wetcow simulate` and `wetcow calibrate` take them."""

import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wetcow_torch._files import Network, read_network

from ..errors import InputError

FORMATS = "a square matrix (.npy, .npz, .mat, .mtx or text), an edge list, or The Virtual Brain's .zip"
SPEED = 10.0  # metres a second, which is millimetres a millisecond
TIME_UNIT = 10.0  # milliseconds


class Connectome(NamedTuple):
    edges: Any  # a SciPy COO array without the diagonal, whose rows receive
    delays: Any  # the same edges' delays in model time, or None
    nodes: Sequence[str]  # an edge list's names


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--key", help="the variable to read, if a file has several, or an edge list's column of weights")
    add(
        "--layout",
        choices=("matrix", "directed", "undirected"),
        help="text is a matrix, or a list of such edges (default: by its content, and directed)",
    )
    add(
        "--first_index",
        "--first-index",
        type=int,
        choices=(0, 1),
        help="the number of an edge list's first node (default: 0 if there is such a node, or else 1)",
    )
    add("--transpose", action="store_true", help="the file's rows send and its columns receive")
    add(
        "--lengths",
        metavar="FILE",
        help="tract lengths in mm, laid out as the connectome is; they add delays",
    )
    add("--lengths_key", "--lengths-key", metavar="KEY", help="as --key, for the lengths")
    add(
        "--speed",
        type=float,
        metavar="M_PER_S",
        help=f"the conduction speed in m/s (default: {SPEED:g}); alone, it turns on the lengths in a .zip",
    )
    add(
        "--time_unit",
        "--time-unit",
        type=float,
        metavar="MS",
        help=f"the milliseconds in one unit of model time (default: {TIME_UNIT:g}, so omega 1 is 15.9 Hz)",
    )


def check_numbers(options: Namespace, *, finite: Sequence[str] = (), positive: Sequence[str] = ()) -> None:
    """Those of the options that were given, and the seed."""
    for name in (*finite, *positive):
        value = getattr(options, name)
        if value is not None and (not math.isfinite(value) or (name in positive and value <= 0)):
            raise InputError(
                f"--{name} is {value:g}; expected a finite number{' above 0' * (name in positive)}."
            )
    if not 0 <= options.seed < 2**32:
        raise InputError(f"--seed is {options.seed}; expected 0 to {2**32 - 1}.")


def read_connectome(options: Namespace) -> Connectome:
    """Says how the files were read. With lengths, it fills in the defaults of the options for delays."""
    _settle_delay_options(options)
    try:
        network = read_network(
            Path(options.connectome).expanduser(), options.key, options.layout, options.first_index
        )
    except ValueError as error:
        raise InputError(_with_flags(str(error))) from error
    edges = _edges(network, options)
    isolated = int((abs(edges).sum(0) + abs(edges).sum(1) == 0).sum())
    print(
        f"{options.connectome}: {edges.shape[0]:,} nodes ({isolated:,} isolated), "
        f"{edges.nnz:,} directed edges."
    )
    for note in network.notes:
        print(f"{_with_flags(note)}.")
    if network.nodes:
        print(f"Orientation: each {'source' if options.transpose else 'target'} receives. Loops are ignored.")
    else:
        orientation = "column j receives from row i" if options.transpose else "row i receives from column j"
        print(f"Orientation: in the file, {orientation}. The diagonal is ignored.")
    if options.lengths is not None:
        return Connectome(edges, _delays(edges, network, options), network.nodes)
    if _is_zip(options.connectome) and options.key != "tract_lengths":
        print("Note: the weights are used, and any tract lengths add no delay. Give --speed to use them.")
    return Connectome(edges, None, network.nodes)


def _is_zip(file: str) -> bool:
    return file.lower().endswith(".zip")


def _settle_delay_options(options: Namespace) -> None:
    check_numbers(options, positive=("speed", "time_unit"))
    if options.lengths is None and options.speed is not None and _is_zip(options.connectome):
        options.lengths = options.connectome
    if options.lengths is None:
        for name in ("speed", "lengths_key"):
            if getattr(options, name) is not None:
                raise InputError(f"--{name} needs tract lengths, but there are none. Give --lengths FILE.")
        return
    options.speed, options.time_unit = options.speed or SPEED, options.time_unit or TIME_UNIT
    if _is_zip(options.lengths) and options.lengths_key is None:
        options.lengths_key = "tract_lengths"
    same_file = (
        Path(options.lengths).expanduser().resolve() == Path(options.connectome).expanduser().resolve()
    )
    if same_file and options.lengths_key in (None, options.key):
        raise InputError(
            f"--lengths {options.lengths} is the connectome's own file, so the weights would be read as "
            "lengths. Name the lengths in it with --lengths_key."
        )


def _with_flags(text: str) -> str:
    """`load_matrix`'s keywords, as this command spells them."""
    text = re.sub(r"\b(layout|first_index)='?(\w+)'?", r"--\1 \2", text)
    return re.sub(r"(one with |out |other way, )(key|first_index|transpose)\b", r"\1--\2", text)


def _edges(network: Network, options: Namespace) -> Any:
    """A SciPy COO array without the diagonal, whose rows receive."""
    matrix = network.matrix
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{options.connectome} has {matrix.shape[0]} rows and {matrix.shape[1]} columns of numbers; "
            "expected a square matrix, with a row and a column for each node. Look for lost rows or for "
            "numbers used as labels, and for an edge list give --layout directed or --layout undirected."
        )
    entries = sparse.coo_array(matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64))
    entries.sum_duplicates()
    rows, columns, weights = entries.row, entries.col, entries.data
    kept = (rows != columns) & (weights != 0)
    rows, columns, weights = rows[kept], columns[kept], weights[kept]
    if len(bad := np.flatnonzero(~np.isfinite(weights))):
        raise InputError(
            f"{options.connectome} has {weights[bad[0]]} in row {rows[bad[0]] + 1}, "
            f"column {columns[bad[0]] + 1} of its matrix; expected finite weights. Write 0 for no edge."
        )
    if len(rows) > 1 and not network.nodes and ((rows < columns).all() or (rows > columns).all()):
        print("Note: only one triangle is filled, so edges act one way. For both, add the transpose.")
    edges = sparse.coo_array((weights, (rows, columns)), tuple(matrix.shape))
    return edges.T if options.transpose else edges


def _read_lengths(weights: Network, options: Namespace) -> Any:
    """As a matrix that can be indexed, in the file's orientation."""
    path = Path(options.lengths).expanduser()
    as_listed = (options.layout, options.first_index) if weights.nodes else (None, None)
    try:
        network = read_network(path, options.lengths_key, *as_listed)
    except ValueError as error:
        message = _with_flags(str(error)).replace("--key", "--lengths_key")
        raise InputError(message.replace(": key is", ": --lengths_key is")) from error
    matrix = network.matrix
    if matrix.shape != weights.matrix.shape or matrix.dtype.kind == "c":
        raise InputError(
            f"{options.lengths} holds {matrix.dtype} of shape {matrix.shape}; expected real lengths of the "
            f"connectome's shape, {weights.matrix.shape}. Keep the same regions in both."
        )
    if list(network.nodes) != list(weights.nodes):
        raise InputError(
            f"{options.lengths} does not name the connectome's nodes, so their order is unknown; expected "
            "two matrices, or two edge lists of the same nodes. Save both in the same way."
        )
    for note in network.notes:
        if note not in weights.notes:
            print(f"{options.lengths}: {_with_flags(note).replace('--key', '--lengths_key')}.")
    return sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix


def _delays(edges: Any, weights: Network, options: Namespace) -> Any:
    matrix = _read_lengths(weights, options)
    if not edges.nnz:
        return None
    rows, columns = (edges.col, edges.row) if options.transpose else (edges.row, edges.col)
    lengths = np.asarray(matrix[rows, columns], dtype=float).ravel()
    if len(bad := np.flatnonzero(~np.isfinite(lengths) | (lengths < 0))):
        raise InputError(
            f"{options.lengths} has {lengths[bad[0]]} in row {rows[bad[0]] + 1}, "
            f"column {columns[bad[0]] + 1}, where there is an edge; expected a length of 0 mm or more. "
            "Correct it, or remove the edge."
        )
    delays = lengths / options.speed / options.time_unit
    print(
        f"Delays: {lengths.min():.3g} to {lengths.max():.3g} mm at {options.speed:g} m/s take up to "
        f"{lengths.max() / options.speed:.3g} ms, or {delays.max():.3g} units of model time. "
        f"One unit is {options.time_unit:g} ms."
    )
    if missing := int((lengths == 0).sum()):
        print(f"Note: {missing:,} of {edges.nnz:,} edges have length 0, and so no delay.")
    return sparse.coo_array((delays, (edges.row, edges.col)), edges.shape)
