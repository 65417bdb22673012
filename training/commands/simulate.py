"""`wetcow simulate`."""

import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy import sparse
from torch import Tensor

from wetcow_torch import Mode, analysis, plot, simulate, theory

from ..calibration.model import NetworkModel, is_model
from ..errors import InputError
from ..outputs import check_folder, output_folder, write_figure, write_whole
from . import connectome
from .plain_parser import PlainParser

_COUPLING = 0.45  # With the default γ, the strongest node is at 1.95: just short of the critical 2.
_DEFAULTS = {"normalise": "max", "gamma": 1.5, "omega": 1.0}
_SET_BY_A_MODEL = (
    *("key", "layout", "first_index", "transpose", "lengths", "lengths_key", "speed", "time_unit"),
    *("coupling", *_DEFAULTS),
)
_MAX_VALUES = 2**27
_MAX_RATE = 1000  # The solver's step shrinks as the fastest rate grows.
_TRACED_NODES = 4


class _Network(NamedTuple):
    mode: Mode
    adjacency: Any  # a SciPy CSR array
    delays: Any
    noise: float | Tensor
    nodes: Sequence[str] = ()


def run(args: list[str]) -> None:
    options = _parse(args)
    check_folder(options.out, "simulate")
    path = Path(options.connectome).expanduser()
    mode, adjacency, delays, noise, nodes = _saved(path, options) if is_model(path) else _standard(options)
    t = _times(options, adjacency.shape[0])
    z0 = 0.1 * np.exp(1j * np.random.default_rng(options.seed).uniform(-math.pi, math.pi, adjacency.shape[0]))
    try:
        z = simulate(
            mode,
            z0,
            t,
            adjacency,
            delays=delays,
            noise=noise,
            seed=options.seed,
            max_step=options.max_step,
            progress=sys.stderr.isatty(),
        )
    except (ValueError, RuntimeError, ArithmeticError) as error:
        raise InputError(str(error)) from error

    settings = {key: value for key, value in vars(options).items() if key != "out" and value is not None}
    if nodes:
        settings["nodes"] = nodes
    title = path.name
    if options.time_unit is not None:
        title += f" (one unit of time is {options.time_unit:g} ms)"
    with output_folder(options.out, "simulate") as folder:
        write_whole(folder / "trajectory.npz", partial(np.savez, t=t.numpy(), z=z.numpy(), **settings))
        write_whole(folder / "adjacency.npz", partial(sparse.save_npz, matrix=adjacency))
        write_figure(folder / "trajectory.png", _draw(z, t, adjacency, title))
    half = (len(t) - 1) // 2
    frequency = analysis.mean_frequency(z[half:], t[half:]).mean()
    hertz = (
        "" if options.time_unit is None else f" ({1000 * frequency / math.tau / options.time_unit:.3g} Hz)"
    )
    print(
        f"Second half of the run: mean order parameter {analysis.order_parameter(z[half:]).mean():.3f}, "
        f"mean angular frequency {frequency:.3f}{hertz}."
    )
    print(f"Wrote trajectory.npz, adjacency.npz and trajectory.png in {folder}.")


def _parse(args: list[str]) -> Namespace:
    parser = PlainParser(
        "simulate",
        "Put the papers' standard mode at each node of a connectome and run it from random phases. Row i "
        "receives from column j. A node spikes while gamma plus its row sum is between 0 and 2 * omega. "
        "Times and rates are in model time, whose unit is --time_unit.",
    )
    add = parser.add_argument
    add("connectome", metavar="CONNECTOME", help=f"{connectome.FORMATS}; or wetcow calibrate's model.npz")
    connectome.add_options(parser)
    add(
        "--normalise",
        "--normalize",
        choices=("max", "row", "none"),
        help="divide the weights by the largest row sum, by their own row's, or not at all (default: max)",
    )
    add("--coupling", type=float, help=f"then multiply by this (default: {_COUPLING}, or 1 with none)")
    add("--gamma", type=float, help=f"each node's excitation (default: {_DEFAULTS['gamma']})")
    add("--omega", type=float, help=f"each node's angular frequency (default: {_DEFAULTS['omega']})")
    add(
        "--noise",
        type=float,
        metavar="SIGMA",
        help="white noise adds SIGMA * (dWx + i dWy) at each node (default: none, or a saved model's own)",
    )
    add("--duration", type=float, default=150.0, help="the time to simulate (default: %(default)s)")
    add("--step", type=float, default=0.05, help="the time between saved states (default: %(default)s)")
    add("--max_step", "--max-step", type=float, help="the solver's longest step (default: by the rates)")
    add("--seed", type=int, default=0, help="for the starting phases and the noise (default: %(default)s)")
    options = parser.parse_args(args)

    connectome.check_numbers(
        options, finite=("coupling", "gamma", "noise"), positive=("omega", "duration", "step", "max_step")
    )
    if (options.noise or 0) < 0:
        raise InputError(f"--noise is {options.noise:g}; expected 0 or more.")
    return options


def _standard(options: Namespace) -> _Network:
    """The standard mode on a connectome. The options that were left out get their defaults."""
    for name, default in _DEFAULTS.items():
        if getattr(options, name) is None:
            setattr(options, name, default)
    if options.coupling is None:
        options.coupling = 1.0 if options.normalise == "none" else _COUPLING
    edges, delays, nodes = connectome.read_connectome(options)
    adjacency, normalisation = _normalise(edges, options)
    print(f"Normalisation: {normalisation}.")
    mode, noise = Mode.standard(options.gamma, options.omega), options.noise or 0.0
    _report_excitation(mode, adjacency)
    return _Network(mode, adjacency, delays, noise, nodes)


def _saved(path: Path, options: Namespace) -> _Network:
    for name in _SET_BY_A_MODEL:
        if getattr(options, name) is not None and getattr(options, name) is not False:
            raise InputError(
                f"{path} is a calibrated model, which settles what --{name} would. Leave it out."
            )
    model = NetworkModel.load(path)
    options.time_unit, options.max_step = model.time_unit, options.max_step or model.max_step
    noise = model.noise if options.noise is None else options.noise
    print(
        f"{path}: a calibrated model of {len(model.adjacency):,} nodes, "
        f"{'without' if model.delays is None else 'with'} delays, and with "
        f"{'its own noise' if options.noise is None else f'noise {noise:g} in place of its own'}. "
        f"One unit of model time is {model.time_unit:g} ms."
    )
    adjacency, delays = sparse.csr_array(model.adjacency.numpy()), None
    if model.delays is not None:
        edges = adjacency.tocoo()
        delays = sparse.coo_array(
            (model.delays.numpy()[edges.row, edges.col], (edges.row, edges.col)), edges.shape
        )
    return _Network(model.mode, adjacency, delays, noise)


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
    axes["r"].set(xlabel="time", ylabel="order parameter R", xlim=(0, float(t[-1])), ylim=(0, 1.05))
    for name in "tap":
        axes[name].set(xlabel="")
    plot.adjacency(adjacency, axes["w"])
    if len(t) >= 4:
        plot.spectrum(z, t, axes["s"])
    return figure
