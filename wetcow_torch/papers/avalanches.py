"""Figures 1 and 2 of "Neuronal avalanches and critical dynamics of brain waves"."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wetcow_torch import Mode, analysis, simulate, theory
from wetcow_torch.papers.common import firing_curve, scattered
from wetcow_torch.papers.findings import Findings, check, listed, near

_CRITICAL, _OCTAVES = 0.5, 7  # ω_c of the standard mode at γ = 1, and how far above it the ensemble reaches


def firing(figure: Figure, small: bool) -> Findings:
    """The estimate of the firing frequency is close to the simulation. Eq. 15 misses the critical point."""
    figure.set_size_inches(7, 4.2)
    gap = firing_curve(figure.subplots())
    yield check("largest error of the estimate, over ω (under 0.1)", "reasonable", gap, lambda x: x < 0.1)
    printed = math.sqrt(5) / (3 + math.sqrt(5) * math.cos(2 * math.atan(1 / 3)))
    yield near(
        "ω_c/γ, against its eq. 15", round(printed, 4), 1 / theory.critical_gamma(Mode.standard(1)), 1e-3
    )


def _ensemble(modes: int) -> tuple[Any, Any]:
    """The widths of the spikes under way at one instant, and of all spikes in one unit of time.

    The modes are uncoupled, share γ = 1, and have uniformly spread frequencies and random phases. The
    flat spread and the look at one instant are what the paper's eq. 20 assumes, and they set the exponent.
    """
    rng, snapshot, counted = np.random.default_rng(0), [], []
    omega = rng.uniform(_CRITICAL, _CRITICAL * 2**_OCTAVES, modes)
    for low in _CRITICAL * 2.0 ** np.arange(_OCTAVES):  # each octave needs its own resolution in time
        band, reach = omega[(omega >= low) & (omega < 2 * low)], 2.5 * math.tau / low
        t = np.r_[-20 - reach, np.linspace(-reach, reach, 301)]
        z = simulate(Mode.standard(1, band), scattered(rng, len(band)), t, rtol=1e-5)[1:]
        found = analysis.spikes(z, t[1:], prominence=1e-3)
        times, widths = found.times.numpy(), found.widths.numpy()
        snapshot.append(widths[np.abs(times) < widths / 2])
        middle = widths[np.abs(times) < reach / 2]
        counted.append(np.repeat(middle, rng.poisson(1 / reach, len(middle))))
    return np.concatenate(snapshot), np.concatenate(counted)


def _histogram(ax: Axes, values: Any, low: float, label: str, marker: str) -> tuple[Any, Any]:
    density, edges = np.histogram(values, np.geomspace(low, values.max(), 18), density=True)
    middles = np.sqrt(edges[1:] * edges[:-1])
    ax.loglog(middles[density > 0], density[density > 0], marker, label=label)
    return middles, density


def scaling(figure: Figure, small: bool) -> Findings:
    """The exponents follow from the paper's assumptions.

    The ensemble is 20,000 uncoupled modes. An avalanche is a spike under way at one instant, and its size is
    its width squared. Any pulses whose width is a fixed share of their period then have these exponents, with
    no dynamics. Counting all spikes over time gives others. The bump for Φ = π/2 needs a half-width close to
    π/2: we chose 1.5, and at 1.4 it is gone.
    """
    figure.set_size_inches(11, 4.6)
    left, middle, right = figure.subplots(1, 3)
    ratio = np.r_[np.geomspace(1e-3, 0.5, 100), 1 - np.geomspace(0.49, 1e-4, 100)]
    curves = {"fixed width": theory.size_density(ratio)}
    for name, peak in {"0": 0, "π/4": math.pi / 4, "π/2": math.pi / 2}.items():
        mode = Mode.from_amplitude_phase(1, 1, 3, math.sqrt(5), math.sqrt(5), peak)
        curves[f"Φ = {name}"] = theory.size_density(ratio, mode)
    for name, curve in curves.items():
        left.loglog(ratio, curve, label=name)
    left.set(xlabel="size S/S_c", ylabel="density", title="theory", xlim=(0.03, 1.3), ylim=(0.05, 300))
    left.legend(loc="lower left")
    slopes = np.diff(np.log(curves["Φ = π/2"].numpy())) / np.diff(np.log(ratio))
    yield near("exponent of eq. 32's sizes at small S", -1.5, slopes[0], 0.05, caveat="assumed")
    quantity = "flattest slope for Φ = π/2, with δΦ = 1.5 (over −1.3)"
    yield check(quantity, "a bump", slopes.max(), lambda x: x > -1.3, "{:.2f}".format, caveat="fitted")

    # In space the equation is the same, so a spike's width is a length there, and its square an area.
    widths, counted = _ensemble(5000 if small else 20_000)
    low, high = 1.2 * math.pi / (_CRITICAL * 2**_OCTAVES), math.pi / (4 * _CRITICAL)
    at_an_instant, over_time = [], []
    for ax, name, power, claim in (middle, "duration", 1, -2), (right, "size (duration²)", 2, -1.5):
        at_an_instant.append(analysis.power_law_exponent(widths**power, low**power, high**power))
        over_time.append(analysis.power_law_exponent(counted**power, low**power, high**power))
        x, density = _histogram(
            ax, widths**power, low**power, f"at one instant: {at_an_instant[-1]:.2f}", "o"
        )
        _histogram(ax, counted**power, low**power, f"over time: {over_time[-1]:.2f}", "x")
        ax.loglog(x, density[0] * (x / x[0]) ** claim, ":", color="black", label=f"paper: {claim}")
        ax.set(xlabel=name, ylabel="density", title="simulated spikes")
        ax.legend(loc="lower left", title="exponent")

    def as_claimed(exponents: list[float]) -> bool:
        return np.allclose(exponents, (-2, -1.5), rtol=0, atol=0.1)

    named = "duration and size exponents, {} (± 0.1)".format
    yield check(
        named("at one instant"), "-2, -1.5", at_an_instant, as_claimed, listed(".2f"), caveat="assumed"
    )
    yield check(named("over time"), "-2, -1.5", over_time, as_claimed, listed(".2f"))


FIGURES = [firing, scaling]
