"""Figures 1 to 4 of "Universal mechanism of low-frequency brain rhythm formation".

Every mode starts at 0.1.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import periodogram
from torch import Tensor

from wetcow_torch import Mode, plot, rhythms, simulate, theory
from wetcow_torch.papers.common import late_frequency, legend_above
from wetcow_torch.papers.findings import Findings, check, listed, near

_QUARTER = math.pi / 4
_NAMES = ["0", "π/4", "π/2", "3π/4"]  # delays are given as a number of eighths of a turn
_LOW = 0.05  # a twentieth of the longest wave's frequency
_BURSTING = 3  # a gap this many times the shortest ends a group of spikes


def _mode(gamma: Any, a: int, b: int) -> Mode:
    return Mode.from_wave_number(gamma, 1, 1, 1, 1, a * _QUARTER, b * _QUARTER)


def _times(length: float) -> Any:
    return np.linspace(0, length, int(10 * length) + 1)


def waveforms(figure: Figure, small: bool) -> Findings:
    """The caption lists its delays from right to left, but only this order fits its values of γ."""
    t, frequencies = _times(400), []
    columns = {1: (0.75, 1.5, 3, 2.55), 3: (0.75, 1.5, 3, 2.55), 2: (0.75, 2.25, 3, 2.96)}
    for axes, (b, gammas) in zip(figure.subplots(2, 3).T, columns.items(), strict=True):
        z = simulate(_mode(gammas, 0, b), 0.1, t)
        frequencies.append(late_frequency(z, t).tolist())
        for i, gamma in enumerate(gammas):
            shown = t <= (30, 200)[i // 2]
            axes[i // 2].plot(t[shown], z[shown, i].real, ":-"[i % 2], label=f"γ = {gamma}")
        for ax in axes:
            ax.set(xlabel="time", ylabel="potential Re z")
            legend_above(ax, 2)
        axes[0].set_title(f"δ_B = {_NAMES[b]}", pad=24)
    yield near("critical γ for δ_A = 0, δ_B = π/2", 3, theory.critical_gamma(_mode(1, 0, 2)), 1e-3)
    yield near("critical γ for δ_A = δ_B", 1.732, theory.critical_gamma(_mode(1, 3, 3)), 1e-3)
    yield check(
        "frequency at γ = 2.55, 2.55, 2.96 (0.05 to 0.5) and at 3 (0), columns reordered",
        "spiking, then rest",
        [column[3] for column in frequencies] + [max(abs(column[2]) for column in frequencies)],
        lambda x: all(0.05 < spiking < 0.5 for spiking in x[:3]) and x[3] < 0.01,
        listed(".3f"),
        caveat="fitted",
    )


def _spike_times(z: Tensor, t: Any) -> Any:
    """The times of whole turns of the phase, each of which is one spike."""
    turns = np.maximum.accumulate(np.unwrap(z.angle().numpy())) // math.tau
    return t[1:][np.diff(turns) > 0]


def _unevenness(spikes: Any) -> float:
    """The longest gap between spikes over the shortest."""
    gaps = np.diff(spikes)
    return gaps.max() / gaps.min() if len(gaps) else 1.0


def bursts(figure: Figure, small: bool) -> Findings:
    """Every case starts with bursts, so only the last third of a run tells the two claims apart.

    The paper gives no scale for its integrals. We make their sum 1 at t = 0.
    """
    t = _times(1500)
    claims = {
        4.5: (
            "modulated rate",
            f"1.2 to {_BURSTING}",
            lambda ratios: all(1.2 < x <= _BURSTING for x in ratios),
        ),
        5.1: ("bursts", f"over {_BURSTING}", lambda ratios: min(ratios) > _BURSTING),
    }
    figure.set_size_inches(11, 5)
    for axes, (gamma, (claim, limits, test)) in zip(figure.subplots(2, 2).T, claims.items(), strict=True):
        ratios = []
        for ax, b in zip(axes, (3, 2), strict=True):
            z = rhythms.bursting(_mode(gamma, 0, b), 0.1, t, rtol=1e-6)
            plot.traces(z, t, ax, part="real").lines[0].set_linewidth(0.5)
            ax.set(title=f"δ_B = {_NAMES[b]}, γ = {gamma}", ylabel="potential Re z")
            spikes = _spike_times(z, t)
            ratios.append(_unevenness(spikes[spikes > 1000]))
        quantity = f"γ = {gamma}: longest over shortest gap after t = 1000 ({limits})"
        yield check(quantity, claim, ratios, test, listed(".1f"))


def _chain(t: Any, gamma: float, coupling: float, a: int, b: int, reading: str = "printed") -> Tensor:
    delta_a, delta_b = a * _QUARTER, b * _QUARTER
    if not coupling:  # the same modes, with no call to Python in each step
        k = ((1 + math.sqrt(5)) / 2) ** np.arange(3)
        return simulate(Mode.from_wave_number(gamma, 1, k, 1, 1, delta_a, delta_b), 0.1, t)
    return rhythms.resonant_chain(
        [0.1] * 3, t, gamma, coupling, delta_a=delta_a, delta_b=delta_b, rtol=1e-7, reading=reading
    )


def _draw_chain(ax: Axes, z: Tensor, t: Any, window: float, apart: bool = False) -> None:
    """The last ``window`` of the total potential, with mode 0 over it or all the modes ``apart`` below it."""
    shown = t >= t[-1] - window
    ax.plot(t[shown], z[shown].real.sum(1), "0.5", linewidth=0.6, label="sum of the three modes")
    for n, shift in enumerate((2.6, 4.4, 5.1) if apart else (0,)):
        ax.plot(t[shown], z[shown, n].real - shift, linewidth=0.7, label=f"mode {n}")
    ax.set(xlabel="time", xmargin=0)
    ax.locator_params("x", nbins=4, prune="upper")


def _spectrum(z: Tensor, t: Any) -> tuple[Any, Any]:
    omega, power = periodogram(z[t > t[-1] / 5].real.sum(1).numpy(), math.tau / (t[1] - t[0]), "hann")
    return omega[2:], power[2:]


def _slow_share(z: Tensor, t: Any) -> float:
    omega, power = _spectrum(z, t)
    return power[omega < _LOW].sum() / power.sum()


def weak_resonance(figure: Figure, small: bool) -> Findings:
    """It does not follow from eq. 24 as printed.

    The coupling adds a slow component, but with millionths of the power. The visible slow envelope is a beat
    between modes 0 and 2, and is as strong at λ = 0.001 as at 0.05.
    """
    t, couplings = _times(500 if small else 6000), (0.001, 0.01, 0.05)
    control, runs = _chain(t, 1.535, 0, 3, 3), [_chain(t, 1.535, x, 3, 3) for x in couplings]
    figure.set_size_inches(11, 6.4)
    axes = figure.subplots(2, 3, sharey="row")
    for (top, bottom), coupling, z in zip(axes.T, couplings, runs, strict=True):
        _draw_chain(top, z, t, 600, apart=True)
        top.set_title(f"λ = {coupling}")
        bottom.loglog(*_spectrum(z, t), "C3", linewidth=0.6, label="spectrum of the sum")
        bottom.loglog(*_spectrum(control, t), "black", linewidth=0.6, label="the same, uncoupled")
        bottom.axvspan(0, _LOW, color="0.92", label=f"below {_LOW}")
        bottom.set(xlabel="angular frequency", xlim=(0.004, 2), ylim=(1e-8, 1e3))
    axes[0, 0].set_ylabel("potential (modes shifted down)")
    axes[1, 0].set_ylabel("power density")
    handles = [handle for ax in axes[:, 0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=7, frameon=False, columnspacing=1)
    yield near("frequency of mode 0, against ω of mode 1", 0.618, late_frequency(runs[0], t)[0], 0.05)
    for reading, z in {"printed": runs[-1], "polar": _chain(t, 1.535, couplings[-1], 3, 3, "polar")}.items():
        yield check(
            f"λ = 0.05, {reading} reading: share of power below ω = {_LOW} (over 0.01)",
            "a clear slow component",
            _slow_share(z, t),
            lambda share: share > 0.01,
            "{:.0e}".format,
            uncoupled=_slow_share(control, t),
            caveat="fitted" if reading == "polar" else "",
        )


def _group_period(z: Tensor, t: Any) -> float:
    """The time from one group of mode 0's spikes to the next, in linear periods. NaN if they are steady."""
    spikes = _spike_times(z[:, 0], t)
    gaps = np.diff(spikes)
    if _unevenness(spikes) <= _BURSTING:
        return math.nan
    firsts = spikes[1:][gaps > _BURSTING * gaps.min()]
    return np.diff(firsts).mean() / math.tau if len(firsts) > 1 else math.nan


def near_criticality(figure: Figure, small: bool) -> Findings:
    """As printed, mode 0 spikes slowly and steadily, as it does with no coupling.

    Another start and two other readings of the triads gave the same. The polar reading of
    `rhythms.resonant_chain` does give groups of spikes. It is not the printed equation, but a guess at what
    was computed.
    """
    t, cases = _times(2500 if small else 8000), [(1.731, 3, 3), (2.575, 0, 3), (2.9969, 0, 2)]
    rows = {
        "uncoupled": (0, "printed"),
        "eq. 24 as printed": (0.05, "printed"),
        "polar, not as printed": (0.05, "polar"),
    }
    figure.set_size_inches(11, 7)
    axes, periods = figure.subplots(3, 3, sharey="col"), []
    for row, (name, (coupling, reading)) in zip(axes, rows.items(), strict=True):
        runs = [_chain(t, gamma, coupling, a, b, reading) for gamma, a, b in cases]
        periods.append([_group_period(z, t) for z in runs])
        for ax, z in zip(row, runs, strict=True):
            _draw_chain(ax, z, t, 3000)
        row[0].set_ylabel(f"{name}\npotential")
    for ax, (gamma, a, b) in zip(axes[0], cases, strict=True):
        ax.set_title(f"γ = {gamma}, δ_A = {_NAMES[a]}, δ_B = {_NAMES[b]}")
    figure.legend(handles=list(axes[0, 0].lines), loc="outside upper center", ncols=2, frameon=False)
    for reading, measured in zip(("printed", "polar"), periods[1:], strict=True):
        yield check(
            f"{reading} reading: linear periods between groups of spikes",
            "100 to 1,000",
            measured,
            lambda values: all(100 <= x <= 1000 for x in values),
            lambda values: ", ".join("steady" if math.isnan(x) else f"{x:.0f}" for x in values),
            uncoupled=periods[0],
            caveat="fitted" if reading == "polar" else "",
        )


FIGURES = [waveforms, bursts, weak_resonance, near_criticality]
