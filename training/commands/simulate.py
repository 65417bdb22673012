"""`wetcow simulate`."""

import math
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy import sparse
from torch import Tensor

from wetcow_torch import Mode, analysis, plot, simulate, theory
from wetcow_torch._files.edges import Network
from wetcow_torch._files.matrices import read_network

from ..errors import InputError
from ..outputs import check_folder, new_folder
from .plain_parser import PlainParser

_COUPLING = 0.45  # With the default γ, the strongest node is at 1.95: just short of the critical 2.
_MAX_VALUES = 2**27
_MAX_RATE = 1000  # The solver's step shrinks as the fastest rate grows.
_TRACED_NODES = 4


def run(args: list[str]) -> None:
    options = _parse(args)
    check_folder(options.out)
    network = _load(options)
    edges = _edges(network, options)
    nodes = edges.shape[0]
    t = _times(options, nodes)
    isolated = int((abs(edges).sum(0) + abs(edges).sum(1) == 0).sum())
    print(f"{options.connectome}: {nodes:,} nodes ({isolated:,} isolated), {edges.nnz:,} directed edges.")
    orientation = "column j receives from row i" if options.transpose else "row i receives from column j"
    for note in network.notes:
        print(f"{_with_flags(note)}.")
    if network.nodes:
        print(f"Orientation: each {'source' if options.transpose else 'target'} receives. Loops are ignored.")
    else:
        print(f"Orientation: in the file, {orientation}. The diagonal is ignored.")
    if options.connectome.lower().endswith(".zip") and options.key != "tract_lengths":
        print("Note: the weights are used, and any tract lengths add no delay.")
    adjacency, normalisation = _normalise(edges, options)
    print(f"Normalisation: {normalisation}.")

    mode = Mode.from_hamiltonian(options.gamma, options.omega, 3, 2, 1, -math.pi / 4, math.pi / 4)
    _report_excitation(mode, adjacency)
    z0 = 0.1 * np.exp(1j * np.random.default_rng(options.seed).uniform(-math.pi, math.pi, nodes))
    try:
        z = simulate(mode, z0, t, adjacency, progress=sys.stderr.isatty())
    except (ValueError, RuntimeError, ArithmeticError) as error:
        raise InputError(str(error)) from error

    folder = new_folder(options.out, "simulate")
    settings = {key: value for key, value in vars(options).items() if key != "out" and value is not None}
    if network.nodes:
        settings["nodes"] = network.nodes
    np.savez(folder / "trajectory.npz", t=t.numpy(), z=z.numpy(), **settings)
    sparse.save_npz(folder / "adjacency.npz", adjacency)
    _draw(z, t, adjacency, Path(options.connectome).name).savefig(folder / "trajectory.png", dpi=120)
    half = (len(t) - 1) // 2
    print(
        f"Second half of the run: mean order parameter {analysis.order_parameter(z[half:]).mean():.3f}, "
        f"mean angular frequency {analysis.mean_frequency(z[half:], t[half:]).mean():.3f}."
    )
    print(f"Wrote trajectory.npz, adjacency.npz and trajectory.png in {folder}.")


def _parse(args: list[str]) -> Namespace:
    parser = PlainParser(
        "simulate",
        "Put the papers' standard mode at each node of a connectome and run it from random phases. Row i "
        "receives from column j. A node spikes while gamma plus its row sum is between 0 and 2 * omega.",
    )
    add = parser.add_argument
    add(
        "connectome",
        metavar="CONNECTOME",
        help="a square matrix (.npy, .npz, .mat, .mtx or text), an edge list, or The Virtual Brain's .zip",
    )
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
        "--normalise",
        "--normalize",
        choices=("max", "row", "none"),
        default="max",
        help="divide the weights by the largest row sum, by their own row's, or not at all (default: max)",
    )
    add("--coupling", type=float, help=f"then multiply by this (default: {_COUPLING}, or 1 with none)")
    add("--gamma", type=float, default=1.5, help="each node's excitation (default: %(default)s)")
    add("--omega", type=float, default=1.0, help="each node's angular frequency (default: %(default)s)")
    add("--duration", type=float, default=150.0, help="the time to simulate (default: %(default)s)")
    add("--step", type=float, default=0.05, help="the time between saved states (default: %(default)s)")
    add("--seed", type=int, default=0, help="for the starting phases (default: %(default)s)")
    options = parser.parse_args(args)

    if options.coupling is None:
        options.coupling = 1.0 if options.normalise == "none" else _COUPLING
    for name in ("coupling", "gamma", "omega", "duration", "step"):
        value, positive = getattr(options, name), name not in ("coupling", "gamma")
        if not math.isfinite(value) or (positive and value <= 0):
            raise InputError(f"--{name} is {value:g}; expected a finite number{' above 0' * positive}.")
    if not 0 <= options.seed < 2**32:
        raise InputError(f"--seed is {options.seed}; expected 0 to {2**32 - 1}.")
    return options


def _times(options: Namespace, nodes: int) -> Tensor:
    steps = options.duration / options.step + 1e-9
    if steps < 1:
        raise InputError(
            f"--step {options.step:g} is longer than --duration {options.duration:g}. Shorten it."
        )
    if steps * nodes > _MAX_VALUES:
        raise InputError(
            f"{steps:,.0f} steps of {nodes:,} nodes are past the limit of {_MAX_VALUES:,} saved values. "
            "Raise --step or lower --duration."
        )
    return options.step * torch.arange(int(steps) + 1, dtype=torch.float64)


def _with_flags(text: str) -> str:
    """`load_matrix`'s keywords, as this command spells them."""
    text = re.sub(r"\b(layout|first_index)='?(\w+)'?", r"--\1 \2", text)
    return re.sub(r"(one with |out |other way, )(key|first_index|transpose)\b", r"\1--\2", text)


def _load(options: Namespace) -> Network:
    path = Path(options.connectome).expanduser()
    try:
        return read_network(path, options.key, options.layout, options.first_index)
    except ValueError as error:
        raise InputError(_with_flags(str(error))) from error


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


def _normalise(edges: Any, options: Namespace) -> tuple[Any, str]:
    """The adjacency, and a description of what was done."""
    sums = abs(edges).sum(1)
    if options.normalise == "none" or not edges.nnz:
        divisor, done = 1.0, "none; weights are"
    elif options.normalise == "max":
        divisor, done = (
            sums.max(),
            f"weights are divided by the largest row sum, {sums.max():.6g}, and",
        )
    else:
        divisor, done = sums[edges.row], "each row is divided by its sum of |w|, and"
    adjacency = edges.copy()
    adjacency.data = edges.data / divisor * options.coupling
    return adjacency.tocsr(), f"{done} multiplied by {options.coupling:g}"


def _report_excitation(mode: Mode, adjacency: Any) -> None:
    gamma, critical = float(mode.gamma), float(theory.critical_gamma(mode))
    if (rate := abs(gamma) + float(mode.omega) + abs(adjacency).sum(1).max()) > _MAX_RATE:
        raise InputError(
            f"|gamma| + omega + the largest row sum is {rate:.6g}; expected at most {_MAX_RATE}, or the "
            "solver needs millions of steps. Use --normalise max, or lower --coupling, --gamma or --omega."
        )
    excitation = gamma + adjacency.sum(1).real
    print(
        f"Excitation (gamma + row sum): {excitation.min():.3g} to {excitation.max():.3g}; "
        f"the critical value is {critical:.3g}.",
        flush=True,
    )
    if past := int((excitation > critical).sum()):
        print(
            f"Note: {past:,} nodes are past it and may stop spiking. Lower --gamma or --coupling.", flush=True
        )


def _draw(z: Tensor, t: Tensor, adjacency: Any, title: str) -> Figure:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplot_mosaic("tw;aw;ps;rs", width_ratios=(5, 3))
    by_input = np.argsort(abs(adjacency).sum(1), kind="stable")
    shown = np.unique(by_input[np.linspace(0, len(by_input) - 1, _TRACED_NODES).astype(int)])
    plot.traces(z[:, shown], t, axes["t"])
    labels = [f"node {node}" for node in shown]
    axes["t"].legend(labels, ncols=_TRACED_NODES, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    plot.amplitude_raster(z, t, axes["a"])
    plot.phase_raster(z, t, axes["p"])
    axes["r"].plot(t, analysis.order_parameter(z), linewidth=1)
    axes["r"].set(xlabel="time", ylabel="order parameter r", xlim=(0, float(t[-1])), ylim=(0, 1.05))
    for name in "tap":
        axes[name].set(xlabel="")
    plot.adjacency(adjacency, axes["w"])
    if len(t) >= 4:
        plot.spectrum(z, t, axes["s"])
    return figure
