"""Figures 1 to 5 of "Collective Synchronous Spiking in a Brain Network of Coupled Nonlinear Oscillators"."""

import math
from typing import Any

import numpy as np
import scipy.sparse
import torch
from matplotlib.figure import Figure

from wetcow_torch import analysis, plot, simulate, theory, wiring
from wetcow_torch.papers.common import Rows, late_frequency, near, scattered, standard

_T = torch.from_numpy(np.linspace(0, 200, 4001))
_LATE = _T >= 100
# The paper gives no weights for its large network. Of the totals 0.25, 0.4, 0.5, 0.6, 0.75 and 1, tried
# on 240 nodes, only this one puts the peak in its band: less leaves it near 540 Hz, and more lowers it.
TOTAL_INPUT = 0.75


def lone_mode(figure: Figure, small: bool) -> Rows:
    gammas = [0.25, 1, 1.98, 2]
    z = simulate(standard(gammas), 0.1, _T)
    for ax, gamma, trace in zip(figure.subplots(4, sharex=True), gammas, z.T, strict=True):
        plot.traces(trace, _T / math.tau, ax, part="real").set(xlabel="", ylabel=f"Re z, γ = {gamma}")
    figure.supxlabel("time in periods 2π/ω")
    yield near("critical γ", 2, theory.critical_gamma(standard(1)), 1e-6)
    yield near("lower end of the oscillating range", -0.4, -theory.critical_gamma(standard(1, -1)), 1e-6)
    yield near("frequency at γ = 2", 0, late_frequency(z, _T)[3], 0.01)


def _ring(phase_only: bool = False) -> Any:
    """Eight starts, since r depends on the start. The pictures show the first."""
    z0 = scattered(np.random.default_rng(0), 8, 100)
    return simulate(standard(1.875), z0, _T, 0.025 * wiring.ring(100, 2), phase_only=phase_only)


def ring(figure: Figure, small: bool) -> Rows:
    runs = {"phase only": _ring(phase_only=True), "amplitude and phase": _ring()}
    for (left, right), (name, z) in zip(figure.subplots(2, 2), runs.items(), strict=True):
        plot.phase_raster(z[:, 0], _T, left).set_title(name)
        right.plot(_T, analysis.order_parameter(z[:, 0]))
        right.set(xlabel="time", ylabel="order parameter r", ylim=(0, 1.03))
    phases, full = (analysis.order_parameter(z) for z in runs.values())

    def spread(values: Any) -> str:
        return f"{values.median():.4f} ({values.min():.3f} to {values.max():.3f} over 8 starts)"

    between, average = full[_T >= 150].median(0).values, full[_T >= 150].mean(0)
    yield "phase-only r at t = 200 (under 0.5)", "0.32", spread(phases[-1]), phases[-1].median() < 0.5
    yield (
        "r between spikes, as its median in time (over 0.99)",
        "0.9999",
        spread(between),
        between.median() > 0.99,
    )
    yield "r averaged over time (over 0.99)", "0.9999", spread(average), average.median() > 0.99
    yield near("mean frequency", 0.175, late_frequency(runs["amplitude and phase"], _T).mean(), 0.01)


def convergence(figure: Figure, small: bool) -> Rows:
    z = _ring()[: len(_T) // 10]
    ax: Any = figure.add_subplot(1, 2, 1, projection="3d")
    for difference in (z[:, 0, 5::10] - z[:, 0, :1]).T:
        ax.plot(difference.real, difference.imag, _T[: len(z)], linewidth=0.8)
    ax.set(xlabel="Re(z_i − z_k)", ylabel="Im(z_i − z_k)", zlabel="time")
    ax.locator_params(nbins=4)
    ax.set_box_aspect(None, zoom=0.8)
    r, right = analysis.order_parameter(z), figure.add_subplot(1, 2, 2)
    right.plot(_T[: len(z)], r, linewidth=0.8)
    right.axvline(math.tau, color="black", linestyle=":")
    right.set(xlabel="time (dotted: one linear period)", ylabel="order parameter r, 8 starts")
    first = float(r[_T[: len(z)] <= math.tau].max(0).values.median())
    yield "r reached within one linear period (over 0.9)", "strong synchrony", f"{first:.3f}", first > 0.9


def unlike_frequencies(figure: Figure, small: bool) -> Rows:
    """The paper gives no size, law of the weights or delays: we take 100 nodes, a gamma law and Δ = 0.

    With 25, 50 or 100 nodes and Δ = 0 or uniform on ±π, ±π/2, (−π/2, 0), (−π/4, 0) or (0, π/2), nothing
    gave both the paper's r and its frequency, nor its three groups.
    """
    rng = np.random.default_rng(0)
    mode, z0 = standard(0.25, rng.uniform(0.1, 1, 100)), scattered(rng, 100)

    def weights(mean: float, deviation: float) -> Any:
        return rng.gamma((mean / deviation) ** 2, deviation**2 / mean, (100, 100))

    couplings = {
        "uncoupled": None,
        "nearest neighbours": weights(1, 0.415) * wiring.lattice(100).numpy(),
        "all to all": weights(0.01, 0.0083),
    }
    runs = [simulate(mode, z0, _T, adjacency) for adjacency in couplings.values()]
    for (left, right), name, z in zip(figure.subplots(3, 2), couplings, runs, strict=True):
        plot.amplitude_raster(z, _T, left).set_title(name)
        right.plot(mode.omega, late_frequency(z, _T), ".")
        right.set(xlabel="linear frequency ω", ylabel="mean frequency", ylim=(-0.1, 1.1))
    alone, chain, everyone = runs
    yield near("uncoupled r", 0.0792, analysis.order_parameter(alone[_LATE]).median(), 0.1)
    largest = float(alone[_LATE].abs().max())
    yield "uncoupled amplitudes", "under 0.1", f"up to {largest:.3f}", largest < 0.1
    groups = [float(((late_frequency(chain, _T) - x).abs() < 0.1).double().mean()) for x in (0, 0.3, 0.6)]
    shares = ", ".join(f"{share:.0%}" for share in groups)
    yield "neighbours: nodes near frequencies 0, 0.3, 0.6", "three groups", shares, min(groups) > 0.1
    yield near("all to all: r", 0.9882, analysis.order_parameter(everyone[_LATE]).median(), 0.02)
    yield near("all to all: mean frequency", 0.5, late_frequency(everyone, _T).mean(), 0.1)


def cortex(rng: np.random.Generator, regions: int, size: int, inputs: int) -> Any:
    """A CSR adjacency in which each node hears ``inputs`` others, spread evenly over the other regions."""
    nodes, (least, extra) = regions * size, divmod(inputs, regions - 1)
    home = np.arange(nodes) // size
    rank = rng.permuted(np.tile(np.arange(regions - 1), (nodes, 1)), axis=1)
    sources = np.empty((nodes, regions - 1, least + 1), np.int32)
    for step in range(regions - 1):
        drawn = rng.random((nodes, size), np.float32).argpartition(least)[:, : least + 1]
        sources[:, step] = ((home + step + 1) % regions * size)[:, None] + drawn
    columns = np.sort(
        sources[np.arange(least + 1) < least + (rank < extra)[..., None]].reshape(nodes, inputs)
    )
    weights = np.full(columns.size, TOTAL_INPUT / inputs)
    return scipy.sparse.csr_array((weights, columns.ravel(), np.arange(nodes + 1) * inputs), (nodes, nodes))


def large_network(figure: Figure, small: bool) -> Rows:
    """Time is in units of 1/(2π·1 kHz). The paper gives no γ, so it is that of its Fig. 4, and Δ = 0."""
    rng, (regions, size, inputs) = np.random.default_rng(0), (8, 50, 73) if small else (48, 209, 500)
    adjacency, nodes, t = cortex(rng, regions, size, inputs), regions * size, np.linspace(0, 250, 1001)
    mode = standard(0.25, rng.uniform(0.001, 1, nodes))
    z = simulate(mode, scattered(rng, nodes), t, adjacency, rtol=1e-5, atol=1e-7)
    omega, correlation = analysis.correlation_by_frequency(z[200:], t[200:])
    axes = figure.subplot_mosaic("AB;CC")
    plot.adjacency(adjacency, axes["A"]).set_title(f"{nodes:,} nodes in {regions} regions")
    axes["B"].plot(1000 * omega, correlation)
    axes["B"].set(xlabel="frequency (Hz)", ylabel="share of pairwise correlation", xlim=(0, 1500))
    plot.traces(z[:, :: nodes // 40], t / math.tau, axes["C"], part="real").set_xlabel("time (ms)")
    peak, r = 1000 * float(omega[correlation.argmax()]), float(analysis.order_parameter(z[200:]).median())
    yield (
        "peak of correlation, with weights chosen to get it",
        "300 to 500 Hz",
        f"{peak:.0f} Hz",
        300 <= peak <= 500,
    )
    yield f"r of {nodes:,} nodes (over 0.9)", "synchronised", f"{r:.3f}", r > 0.9


FIGURES = [lone_mode, ring, convergence, unlike_frequencies, large_network]
