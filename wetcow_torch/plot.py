"""Pictures of trajectories and networks. Each function draws on `ax`, or on a new figure, and returns it.

A trajectory `z` is `(len(t),)` or `(len(t), nodes)`: a tensor on any device, or an array.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import MatrixLike, TensorLike
from wetcow_torch.dynamics.mode import as_tensor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["adjacency", "amplitude_raster", "phase_raster", "spectrum", "traces"]

_MAX_PIXELS = 512
_AMPLITUDE = "amplitude |z|"
_PHASE_COLOURS: dict[str, Any] = {"cmap": "twilight", "vmin": -math.pi, "vmax": math.pi}


def traces(z: TensorLike, t: TensorLike, ax: "Axes | None" = None, *, part: str = "amplitude") -> "Axes":
    """One line for each node: its ``"amplitude"``, ``"phase"`` or ``"real"`` part against time.

    >>> import torch
    >>> from wetcow_torch import plot
    >>> t = torch.linspace(0, 20, 201)
    >>> z = torch.exp((1j * torch.tensor([1.0, 2.0]) - 0.1) * t[:, None])  # two fading modes
    >>> ax = plot.traces(z, t, part="real")
    >>> len(ax.lines)
    2
    """
    views: dict[str, Any] = {
        "amplitude": (np.abs, _AMPLITUDE),
        "phase": (np.angle, "phase φ"),
        "real": (np.real, "Re z"),
    }
    view, label = views[_checks.choice("part", part, tuple(views))]
    z, t = _trajectory(z, t)
    ax = _axes(ax)
    ax.plot(t, view(z), linewidth=1)
    ax.set(xlabel="time", ylabel=label)
    ax.margins(x=0)
    return ax


def amplitude_raster(z: TensorLike, t: TensorLike, ax: "Axes | None" = None) -> "Axes":
    """Amplitude as colour, with time across and nodes down.

    >>> import torch
    >>> from wetcow_torch import plot
    >>> t = torch.linspace(0, 20, 201)
    >>> z = torch.exp((1j * torch.tensor([1.0, 2.0]) - 0.1) * t[:, None])  # two fading modes
    >>> plot.amplitude_raster(z, t).figure.savefig("amplitudes.png")
    """
    z, t = _trajectory(z, t)
    return _raster(np.abs(z), t, _axes(ax), _AMPLITUDE, cmap="magma", vmin=0)


def phase_raster(z: TensorLike, t: TensorLike, ax: "Axes | None" = None) -> "Axes":
    """Phase as a cyclic colour, with time across and nodes down.

    >>> import torch
    >>> from wetcow_torch import plot
    >>> t = torch.linspace(0, 20, 201)
    >>> z = torch.exp((1j * torch.tensor([1.0, 2.0]) - 0.1) * t[:, None])  # two fading modes
    >>> plot.phase_raster(z, t).get_ylabel()
    'node'
    """
    z, t = _trajectory(z, t)
    return _raster(np.angle(z), t, _axes(ax), "phase φ", **_PHASE_COLOURS)


def adjacency(matrix: MatrixLike, ax: "Axes | None" = None, *, part: str = "weight") -> "Axes":
    """The ``"weight"`` or the ``"phase"`` of each edge. Row i receives from column j; absent edges are blank.

    The matrix is dense or sparse (torch or SciPy), and a sparse one is never made dense. Above 512 nodes
    a pixel is a block of edges, and shows their mean weight or the phase of their sum.

    >>> from wetcow_torch import plot, wiring
    >>> plot.adjacency(0.1 * wiring.ring(20)).get_xlabel()
    'from node'
    """
    _checks.choice("part", part, ("weight", "phase"))
    edges = _edges(matrix)
    nodes = edges.shape[0]
    block = math.ceil(nodes / _MAX_PIXELS)
    side = math.ceil(nodes / block)
    pixel = edges.row.astype(np.int64) // block * side + edges.col // block

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(pixel, values, side * side).reshape(side, side)

    weight = total(np.abs(edges.data))
    style: dict[str, Any]
    if part == "weight":
        widths = np.bincount(np.arange(nodes) // block)
        values, style = weight / np.outer(widths, widths), {"cmap": "viridis", "vmin": 0}
        label = "weight w" if block == 1 else f"mean weight w in {block}×{block} blocks"
    else:
        values = np.arctan2(total(edges.data.imag), total(edges.data.real))
        label, style = "phase δ", _PHASE_COLOURS

    ax = _axes(ax)
    end = side * block - 0.5
    image = ax.imshow(
        np.ma.masked_where(weight == 0, values),
        extent=(-0.5, end, end, -0.5),
        interpolation="nearest",
        **style,
    )
    ax.set(xlabel="from node", ylabel="to node", xlim=(-0.5, nodes - 0.5), ylim=(nodes - 0.5, -0.5))
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def spectrum(z: TensorLike, t: TensorLike, ax: "Axes | None" = None) -> "Axes":
    """Power density against angular frequency, averaged over the nodes. `t` must be evenly spaced.

    It is a Hann-windowed periodogram of ``z`` less its mean. The powers at ω and −ω are added, so the
    area under the line is the variance of ``z``.

    >>> import torch
    >>> from wetcow_torch import plot
    >>> t = torch.linspace(0, 20, 201)
    >>> z = torch.exp((1j * torch.tensor([1.0, 2.0]) - 0.1) * t[:, None])  # two fading modes
    >>> plot.spectrum(z, t).get_xlabel()
    'angular frequency ω'
    """
    from scipy.signal import periodogram

    z, t = _trajectory(z, t)
    if len(t) < 4 or not _evenly_spaced(t):
        came = f"only {len(t)}" if len(t) < 4 else f"steps from {np.diff(t).min():g} to {np.diff(t).max():g}"
        raise ValueError(
            f"A spectrum needs 4 or more evenly spaced times, but got {came}. "
            "Sample at torch.linspace(start, end, count)."
        )
    rate = 2 * math.pi * (len(t) - 1) / abs(t[-1] - t[0])
    omega, real = periodogram(z.real, rate, "hann", axis=0)
    _, imaginary = periodogram(z.imag, rate, "hann", axis=0)
    power = (real + imaginary).mean(1)

    ax = _axes(ax)
    ax.plot(omega[1:], power[1:], linewidth=1)
    ax.set(xlabel="angular frequency ω", ylabel="power density", xscale="log")
    if power[1:].max() > 0:
        ax.set_yscale("log")
    ax.margins(x=0)
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _array(name: str, value: Any, *, real: bool = False) -> np.ndarray:
    tensor = as_tensor(name, value, real=real).detach().cpu()
    return (tensor if tensor.is_complex() else tensor.double()).numpy(force=True)


def _trajectory(z: Any, t: Any) -> tuple[np.ndarray, np.ndarray]:
    z, t = _array("z", z), _array("t", t, real=True)
    if t.ndim != 1 or z.ndim not in (1, 2) or len(z) != len(t) or not z.size:
        raise ValueError(
            f"z must have shape (len(t),) or (len(t), nodes), and not be empty, but got z {z.shape} and "
            f"t {t.shape}. Put time first, and pick one member of a batch, as in z[:, 0]."
        )
    return z.reshape(len(t), -1), t


def _evenly_spaced(t: np.ndarray) -> bool:
    """Within a hundredth of a step, which lets times in single precision through."""
    if len(t) < 2:
        return False
    even, step = np.linspace(t[0], t[-1], len(t), retstep=True)
    return bool(np.abs(t - even).max() < 0.01 * abs(step))


def _raster(values: np.ndarray, t: np.ndarray, ax: "Axes", label: str, **style: Any) -> "Axes":
    nodes = values.shape[1]
    image: Any
    if _evenly_spaced(t):
        half = (t[-1] - t[0]) / (len(t) - 1) / 2
        image = ax.imshow(
            values.T,
            aspect="auto",
            extent=(t[0] - half, t[-1] + half, nodes - 0.5, -0.5),
            interpolation="nearest",
            **style,
        )
    else:
        middles = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
        image = ax.pcolormesh(middles, np.arange(nodes + 1) - 0.5, values.T, rasterized=True, **style)
    ax.set(xlabel="time", ylabel="node", ylim=(nodes - 0.5, -0.5))
    ax.locator_params("y", integer=True, min_n_ticks=1)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def _edges(matrix: Any) -> Any:
    """A SciPy COO copy of the matrix, with each edge once."""
    from scipy import sparse

    is_sparse_tensor = isinstance(matrix, Tensor) and matrix.layout != torch.strided
    if not (is_sparse_tensor or sparse.issparse(matrix)):
        matrix = _array("matrix", matrix)
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"matrix must have shape (nodes, nodes), but got {shape}.")
    if is_sparse_tensor:
        matrix = matrix.detach().cpu().to_sparse_coo().coalesce()
        return sparse.coo_array((_array("matrix", matrix.values()), tuple(matrix.indices().numpy())), shape)
    edges = sparse.coo_array(matrix, copy=True)
    edges.sum_duplicates()
    return edges
