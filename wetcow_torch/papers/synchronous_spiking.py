"""Figures 1 to 5 of "Collective Synchronous Spiking in a Brain Network of Coupled Nonlinear Oscillators"."""

import math
from typing import Any

import numpy as np
import scipy.sparse
import torch
from matplotlib.figure import Figure
from torch import Tensor

from wetcow_torch import Mode, analysis, plot, simulate, theory, wiring
from wetcow_torch.papers.common import late_frequency, legend_above, scattered
from wetcow_torch.papers.findings import Caveat, Finding, Findings, check, listed, near

_T = torch.from_numpy(np.linspace(0, 200, 4001))
_LATE = _T >= 100
# The paper gives no weights for its large network. Of the totals 0.25, 0.4, 0.5, 0.6, 0.75 and 1, tried
# on 240 nodes, only this one puts the peak in its band: less leaves it near 540 Hz, and more lowers it.
TOTAL_INPUT = 0.75
_FITTED_DELAY = -0.125  # the Δ that brings the frequency of Fig. 4's all-to-all network to 0.5


def lone_mode(figure: Figure, small: bool) -> Findings:
    """A lone mode oscillates, spikes, and comes to rest at γ = 2."""
    gammas = [0.25, 1, 1.98, 2]
    z = simulate(Mode.standard(gammas), 0.1, _T)
    for ax, gamma, trace in zip(figure.subplots(4, sharex=True), gammas, z.T, strict=True):
        plot.traces(trace, _T / math.tau, ax, part="real").set(xlabel="", title=f"γ = {gamma}")
    ax.set_xlabel("time in linear periods 2π/ω")
    yield near("critical γ", 2, theory.critical_gamma(Mode.standard(1)), 1e-6)
    yield near("lower end of the oscillating range", -0.4, -theory.critical_gamma(Mode.standard(1, -1)), 1e-6)


def _ring(coupled: bool = True, phase_only: bool = False) -> Tensor:
    """Eight starts, since R depends on the start. The pictures show the first.

    Uncoupled, each node keeps the excitation that its four neighbours would add, and so fires as slowly.
    """
    z0 = scattered(np.random.default_rng(0), 8, 100)
    mode, adjacency = Mode.standard(1.875), 0.025 * wiring.ring(100, 2)
    if coupled:
        return simulate(mode, z0, _T, adjacency, phase_only=phase_only)
    return simulate(theory.effective_mode(mode, adjacency), z0, _T, phase_only=phase_only)


def _volleys(spikes: analysis.Spikes, count: int = 5) -> tuple[Any, Any]:
    """The times of the last volleys, and the standard deviation of the nodes' nearest spikes to each."""
    trains = [spikes.times[spikes.nodes == node].numpy() for node in spikes.nodes.unique()]
    middles = np.median([train[-count:] for train in trains], 0)
    nearest = [train[np.abs(train[:, None] - middles).argmin(0)] for train in trains]
    return middles, np.std(nearest, 0)


def ring(figure: Figure, small: bool) -> Findings:
    """R says little about the ring's coupling.

    Between spikes all modes linger at one phase, so R is high with no coupling too. What coupling does is
    draw the spikes together. The control's nodes have γ = 1.975, which includes the excitation that their
    neighbours would add. R and the spikes' spread are medians of eight starts.
    """
    runs = {"phase-only ring": _ring(phase_only=True), "wave modes, coupled in a ring": _ring()}
    runs["wave modes, uncoupled"] = _ring(coupled=False)
    figure.set_size_inches(11, 6.2)
    rows = figure.add_gridspec(2)
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    rasters, (order, spread) = top.subplots(1, 3, gridspec_kw={"wspace": 0.08}), bottom.subplots(1, 2)
    last_spreads = []
    for index, (ax, (name, z)) in enumerate(zip(rasters, runs.items(), strict=True)):
        draw = plot.amplitude_raster if index else plot.phase_raster
        draw(z[:, 0], _T, ax).set_title(name, color=f"C{index}")
        order.plot(
            _T,
            analysis.order_parameter(z[:, 0]),
            linewidth=1,
            label=("phase-only", "coupled", "uncoupled")[index],
        )
        if index:
            times, deviations = np.stack([_volleys(analysis.spikes(start, _T)) for start in z.unbind(1)], 1)
            middle, (low, high) = np.median(deviations, 0), np.percentile(deviations, (0, 100), 0)
            spread.plot(times.mean(0), middle, f"C{index}o-", label=order.lines[-1].get_label())
            spread.fill_between(times.mean(0), low, high, color=f"C{index}", alpha=0.2, linewidth=0)
            last_spreads.append(middle[-1])
    order.set(xlabel="time", ylabel="order parameter R", xlim=(0, 200), ylim=(0, 1.03))
    spread.set(
        xlabel="time (median and range of 8 starts)",
        ylabel="s.d. of spike times",
        xlim=(0, 200),
        ylim=(0, None),
    )
    legend_above(order, 3)
    legend_above(spread, 2)

    coupled = runs["wave modes, coupled in a ring"]
    phases, full, control, free_phases = (
        analysis.order_parameter(z[-1]).quantile(0.5) for z in (*runs.values(), _ring(False, phase_only=True))
    )
    yield near("phase-only R at t = 200", 0.32, phases, 0.05, uncoupled=free_phases)
    yield near("R at t = 200, which is between spikes", 0.9999, full, 0.001, uncoupled=control)
    width = analysis.spikes(coupled[:, 0], _T).widths.median()
    yield check(
        f"s.d. of spike times in the last volley (under a spike's width, {width:.1f})",
        "within one spike",
        last_spreads[0],
        lambda deviation: deviation < width,
        "{:.2f}".format,
        uncoupled=last_spreads[1],
    )
    alone = late_frequency(simulate(Mode.standard(1.875), 0.1, _T), _T)
    frequency = late_frequency(coupled, _T).mean()
    yield near("mean frequency, against a lone mode at γ = 1.875", 0.175, frequency, 0.01, uncoupled=alone)


def convergence(figure: Figure, small: bool) -> Findings:
    """The nodes' states draw together within a period, with or without coupling."""
    t, reached = _T[_T <= 20], []
    figure.set_size_inches(9, 6.6)
    rows = figure.add_gridspec(2, height_ratios=(3, 2))
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    order = bottom.subplots()
    for index, name in enumerate(("coupled", "uncoupled"), 1):
        z = _ring(coupled=name == "coupled")[: len(t)]
        ax: Any = top.add_subplot(1, 2, index, projection="3d")
        for difference in (z[:, 0, 5::10] - z[:, 0, :1]).T:
            ax.plot(difference.real, difference.imag, t, linewidth=0.8)
        ax.set(xlabel="Re(z_i − z_0)", ylabel="Im(z_i − z_0)", zlabel="time", title=f"{name}: ten nodes i")
        ax.locator_params(nbins=3)
        ax.set_box_aspect(None, zoom=0.85)
        synchrony = analysis.order_parameter(z)
        order.plot(t, synchrony, f"C{index}", linewidth=0.7)[0].set_label(name)
        reached.append(synchrony[t <= math.tau].max(0).values.quantile(0.5))
    order.axvline(math.tau, color="black", linestyle=":", label="one period")
    order.set(xlabel="time", ylabel="order parameter R, 8 starts")
    order.legend(loc="lower right")
    quantity = "R reached within one linear period (over 0.9)"
    yield check(quantity, "strong synchrony", reached[0], lambda x: x > 0.9, uncoupled=reached[1])


def _late_order(z: Tensor) -> Tensor:
    return analysis.order_parameter(z[_LATE]).median()


def _group_shares(z: Tensor) -> list[float]:
    return [float(((late_frequency(z, _T) - x).abs() < 0.05).double().mean()) for x in (0, 0.3, 0.6)]


def _unlike_findings(name: str, runs: list[Tensor], caveat: Caveat) -> Findings:
    alone, chain, everyone = runs
    yield near(f"{name}: uncoupled R", 0.0792, _late_order(alone), 0.05, caveat=caveat)
    largest = alone[_LATE].abs().max()
    yield check(
        f"{name}: largest uncoupled amplitude", "under 0.1", largest, lambda x: x < 0.1, caveat=caveat
    )
    yield check(
        f"{name}: neighbours at frequency 0, 0.3, 0.6 ± 0.05 (10% each, 67% in all)",
        "three groups",
        _group_shares(chain),
        lambda shares: min(shares) >= 0.1 and sum(shares) > 2 / 3,
        listed(".0%"),
        uncoupled=_group_shares(alone),
        caveat=caveat,
    )
    synchrony, control = _late_order(everyone), _late_order(alone)
    yield near(f"{name}: all-to-all R", 0.9882, synchrony, 0.005, uncoupled=control, caveat=caveat)
    yield _common_frequency(name, everyone, alone, caveat)


def _common_frequency(name: str, z: Tensor, alone: Tensor, caveat: Caveat) -> Finding:
    """The mean of the uncoupled frequencies is near 0.5 too, so the test is of the slowest and fastest."""
    return check(
        f"{name}: all-to-all, least and greatest frequency (± 0.05)",
        "0.5",
        late_frequency(z, _T).aminmax(),
        lambda ends: all(abs(end - 0.5) <= 0.05 for end in ends),
        listed("z.2f"),
        uncoupled=late_frequency(alone, _T).aminmax(),
        caveat=caveat,
    )


def unlike_frequencies(figure: Figure, small: bool) -> Findings:
    """All-to-all coupling turns weak oscillation into spiking at one frequency, but no number agrees.

    The paper gives no size, law of the weights or phase delays Δ. We take 100 nodes, a gamma law and Δ = 0,
    and read the rest in two ways. As printed, γ = 0.25 and each neighbour's weight has mean 1, which silences
    every node. With 25, 50 or 100 nodes and six laws of Δ, none gave the paper's R and frequency together.

    The rescaled reading was chosen to come nearer. It has γ = 0.25·ω, and gives the printed mean and
    deviation of the neighbours' weights to each node's sum of them. The all-to-all network is close to its
    critical point, so its frequency depends strongly on the random weights.
    """
    rng = np.random.default_rng(0)
    omega, z0 = rng.permutation(np.linspace(0.1, 1, 100)), scattered(rng, 100)

    def weights(mean: float, deviation: float) -> Any:
        return rng.gamma((mean / deviation) ** 2, deviation**2 / mean, (100, 100))

    chain, everyone = wiring.lattice(100).numpy(), weights(0.01, 0.0083)
    readings: dict[str, tuple[Mode, Any, Caveat]] = {
        "as printed": (Mode.standard(0.25, omega), weights(1, 0.415) * chain, ""),
        "rescaled": (Mode.standard(0.25 * omega, omega), rng.random((100, 100)) * chain, "fitted"),
    }
    figure.set_size_inches(11, 7.6)
    axes, couplings = figure.subplots(3, 3), ("uncoupled", "nearest neighbours", "all to all")
    for row, (name, (mode, neighbours, caveat)) in zip(axes[:2], readings.items(), strict=True):
        runs = [simulate(mode, z0, _T, adjacency) for adjacency in (None, neighbours, everyone)]
        for ax, below, coupling, z in zip(row, axes[2], couplings, runs, strict=True):
            frequency = late_frequency(z, _T).numpy()
            by_frequency = np.lexsort((omega, frequency.round(2)))
            plot.amplitude_raster(z[_LATE][:, by_frequency], _T[_LATE], ax)
            ax.set(title=f"{coupling}, {name}", ylabel="node, slowest first")
            below.plot(omega, frequency, "x" if caveat else ".", markersize=4, label=name)
            below.set(xlabel="linear frequency ω", ylabel="mean frequency", ylim=(-0.1, 1.1))
            legend_above(below, 2)
        yield from _unlike_findings(name, runs, caveat)
    delayed = simulate(mode, z0, _T, everyone * np.exp(1j * _FITTED_DELAY))
    yield _common_frequency(f"rescaled, Δ = {_FITTED_DELAY}", delayed, runs[0], "fitted")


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


def large_network(figure: Figure, small: bool) -> Findings:
    """10,032 nodes with 500 inputs each synchronise, with weights that we chose for it.

    The paper gives neither γ nor weights. We take γ = 0.25 from its Fig. 4, Δ = 0, and a total input of 0.75:
    the only one of six, tried on 240 nodes, that put the peak in the paper's band. The control's nodes have γ
    = 1, which includes that input. Regions have no geometry here. Time is in units of 1/(2π·1 kHz).
    """
    rng, (regions, size, inputs) = np.random.default_rng(0), (8, 50, 73) if small else (48, 209, 500)
    adjacency, nodes, t = cortex(rng, regions, size, inputs), regions * size, np.linspace(0, 250, 1001)
    omega, z0 = rng.uniform(0.001, 1, nodes), scattered(rng, nodes)
    figure.set_size_inches(10, 7.6)
    axes = figure.subplot_mosaic("AB;CC;DD", height_ratios=(5, 3, 3))
    plot.adjacency(adjacency, axes["A"]).set_title(f"{nodes:,} nodes in {regions} regions")
    shown, peaks, orders = omega.argsort()[:: nodes // 40], [], []
    # The control's nodes keep the excitation that their inputs would add.
    cases = {"coupled": ("C", 0.25, adjacency), "uncoupled": ("D", 0.25 + TOTAL_INPUT, None)}
    for name, (key, gamma, edges) in cases.items():
        z = simulate(Mode.standard(gamma, omega), z0, t, edges, rtol=1e-5, atol=1e-7)
        frequency, correlation = analysis.correlation_by_frequency(z[200:], t[200:])
        axes["B"].plot(1000 * frequency, correlation, label=name)
        plot.amplitude_raster(z[:, shown], t / math.tau, axes[key])
        axes[key].set(
            xlabel="time (ms)", ylabel="node, by rising ω", title=f"{len(shown)} of the nodes, {name}"
        )
        peaks.append((1000 * frequency[correlation.argmax()], correlation.max()))
        orders.append(analysis.order_parameter(z[200:]).median())
    axes["B"].set(xlabel="frequency (Hz)", ylabel="part of the mean correlation", xlim=(0, 1500))
    axes["B"].legend(loc="upper right")
    yield check(
        "peak of the correlation, and its height (over 0.05)",
        "300 to 500 Hz",
        peaks[0],
        lambda peak: 300 <= peak[0] <= 500 and peak[1] > 0.05,
        lambda peak: "{:.0f} Hz, {:.3f}".format(*peak),
        uncoupled=peaks[1],
        caveat="fitted",
    )
    quantity = f"R of {nodes:,} nodes (over 0.9)"
    yield check(quantity, "synchronised", orders[0], lambda x: x > 0.9, uncoupled=orders[1], caveat="fitted")


FIGURES = [lone_mode, ring, convergence, unlike_frequencies, large_network]
