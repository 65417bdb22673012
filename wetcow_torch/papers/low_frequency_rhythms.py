"""Figures 1 to 4 of "Universal mechanism of low-frequency brain rhythm formation".

Every mode starts at 0.1.
"""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import periodogram
from torch import Tensor

from wetcow_torch import Mode, plot, rhythms, simulate, theory
from wetcow_torch.papers.common import Rows, late_frequency, near

_QUARTER = math.pi / 4
_NAMES = ["0", "π/4", "π/2", "3π/4"]  # delays are given as a number of eighths of a turn
_LOW = 0.05  # a twentieth of the longest wave's frequency


def _mode(gamma: Any, a: int, b: int) -> Mode:
    return Mode.from_wave_number(gamma, 1, 1, 1, 1, a * _QUARTER, b * _QUARTER)


def _times(length: float) -> Any:
    return np.linspace(0, length, int(10 * length) + 1)


def waveforms(figure: Figure, small: bool) -> Rows:
    """The caption lists its delays from right to left, but only this order fits its values of γ."""
    t, frequencies = _times(200), []
    columns = {1: (0.75, 1.5, 3, 2.55), 3: (0.75, 1.5, 3, 2.55), 2: (0.75, 2.25, 3, 2.96)}
    for axes, (b, gammas) in zip(figure.subplots(2, 3).T, columns.items(), strict=True):
        z = simulate(_mode(gammas, 0, b), 0.1, t)
        frequencies.append(late_frequency(z, t).tolist())
        for i, gamma in enumerate(gammas):
            shown = t <= (20, 80)[i // 2]
            axes[i // 2].plot(t[shown], z[shown, i].real, ":-"[i % 2], label=f"γ = {gamma}")
            axes[i // 2].legend(loc="upper right")
        axes[0].set_title(f"δ_B = {_NAMES[b]}")
    figure.supxlabel("time")
    figure.supylabel("potential")
    yield near("critical γ for δ_A = 0, δ_B = π/2", 3, theory.critical_gamma(_mode(1, 0, 2)), 1e-3)
    yield near("critical γ for δ_A = δ_B", 1.732, theory.critical_gamma(_mode(1, 3, 3)), 1e-3)
    spiking = [column[3] for column in frequencies]
    yield (
        "frequency at γ = 2.55, 2.55, 2.96",
        "slow spiking",
        _listed(spiking),
        all(0.05 < x < 0.5 for x in spiking),
    )
    yield near("largest frequency at γ = 3", 0, max(abs(column[2]) for column in frequencies), 0.01)


def _listed(values: Any, style: str = ".3f") -> str:
    return ", ".join(format(value, style) for value in values)


def _gaps(z: Tensor, t: Any) -> Any:
    """The times between whole turns of the phase, each of which is one spike."""
    turns = np.maximum.accumulate(np.unwrap(z.angle().numpy())) // math.tau
    return np.diff(t[1:][np.diff(turns) > 0])


def bursts(figure: Figure, small: bool) -> Rows:
    t = _times(500 if small else 1500)
    for axes, b in zip(figure.subplots(2, 2, sharex=True), (3, 2), strict=True):
        for ax, gamma, claim in zip(axes, (4.5, 5.1), ("modulated rate", "bursts"), strict=True):
            z = rhythms.bursting(_mode(gamma, 0, b), 0.1, t)
            plot.traces(z, t, ax, part="real").set_title(f"δ_B = {_NAMES[b]}, γ = {gamma}")
            gaps = _gaps(z, t)
            ratio, least = gaps.max() / gaps.min() if len(gaps) else 1.0, 3 if claim == "bursts" else 1.2
            quantity = f"δ_B = {_NAMES[b]}, γ = {gamma}: longest over shortest gap (over {least})"
            yield quantity, claim, f"{ratio:.1f}, in {len(gaps)} gaps", ratio > least


def _chain(axes: Any, t: Any, gamma: float, coupling: float, a: int, b: int) -> tuple[Tensor, float]:
    """Draw three modes. Returns them, and their sum's share of power at low frequency."""
    z = rhythms.resonant_chain(
        [0.1] * 3, t, gamma, coupling, delta_a=a * _QUARTER, delta_b=b * _QUARTER, rtol=1e-7
    )
    total, shown, late = z.real.sum(1).numpy(), t > t[-1] - 600, t > t[-1] / 5
    axes[0].plot(t[shown], total[shown], "black", t[shown], z[shown].real, linewidth=0.5)
    axes[0].set(title=f"γ = {gamma}, λ = {coupling}\nδ_A = {_NAMES[a]}, δ_B = {_NAMES[b]}", xlabel="time")
    omega, power = periodogram(total[late], math.tau / (t[1] - t[0]), "hann")
    axes[1].loglog(omega[2:], power[2:], linewidth=0.6)
    axes[1].set(xlabel="angular frequency", ylabel="power", xlim=(omega[2], 3), ylim=(1e-8, 1e3))
    low = (omega > omega[1]) & (omega < _LOW)
    return z, power[low].sum() / power.sum()


def weak_resonance(figure: Figure, small: bool) -> Rows:
    t, couplings = _times(500 if small else 6000), (0.001, 0.01, 0.05)
    runs = [
        _chain(axes, t, 1.535, x, 3, 3) for axes, x in zip(figure.subplots(2, 3).T, couplings, strict=True)
    ]
    yield near("frequency of mode 0, against ω of mode 1", 0.618, late_frequency(runs[0][0], t)[0], 0.05)
    shares = [share for _, share in runs]
    quantity = f"share of power below ω = {_LOW}, for λ = 0.001, 0.01, 0.05"
    yield quantity, "grows with λ", _listed(shares, ".1e"), shares == sorted(shares)


def near_criticality(figure: Figure, small: bool) -> Rows:
    """Mode 0 spikes slowly, as it does with no coupling, and never in bursts.

    That stays so from another start, with the triads conjugated so that they are resonant, and with them
    taken in the laboratory frame.
    """
    t, cases = _times(1000 if small else 8000), [(1.731, 3, 3), (2.575, 0, 3), (2.9969, 0, 2)]
    for axes, (gamma, a, b) in zip(figure.subplots(2, 3).T, cases, strict=True):
        z, _ = _chain(axes, t, gamma, 0.05, a, b)
        gaps, alone = _gaps(z[:, 0], t), _gaps(simulate(_mode(gamma, a, b), 0.1, t), t)
        slower, ratio = gaps.mean() / math.tau, gaps.max() / gaps.min()
        measured = f"{slower:.0f} (uncoupled: {alone.mean() / math.tau:.0f})"
        yield (
            f"γ = {gamma}: ω over the firing frequency (over 10)",
            "a much slower rhythm",
            measured,
            slower > 10,
        )
        quantity = f"γ = {gamma}: longest over shortest gap (over 3)"
        yield quantity, "spiking on and off, 100 to 1,000 times slower", f"{ratio:.1f}", ratio > 3


FIGURES = [waveforms, bursts, weak_resonance, near_criticality]
