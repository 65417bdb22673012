"""Figures 1 and 2 of "Neuronal avalanches and critical dynamics of brain waves"."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wetcow_torch import Mode, analysis, simulate, theory
from wetcow_torch.papers.common import Rows, firing_curve, near, scattered, standard

_CRITICAL, _OCTAVES = 0.5, 7  # ω_c of the standard mode at γ = 1, and how far above it the ensemble reaches


def firing(figure: Figure, small: bool) -> Rows:
    yield firing_curve(figure.subplots())
    printed = math.sqrt(5) / (3 + math.sqrt(5) * math.cos(2 * math.atan(1 / 3)))
    yield near("ω_c/γ, against its eq. 15", round(printed, 4), 1 / theory.critical_gamma(standard(1)), 1e-3)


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
        z = simulate(standard(1, band), scattered(rng, len(band)), t, rtol=1e-5)[1:]
        found = analysis.spikes(z, t[1:], prominence=1e-3)
        times, widths = found.times.numpy(), found.widths.numpy()
        snapshot.append(widths[np.abs(times) < widths / 2])
        middle = widths[np.abs(times) < reach / 2]
        counted.append(np.repeat(middle, rng.poisson(1 / reach, len(middle))))
    return np.concatenate(snapshot), np.concatenate(counted)


def scaling(figure: Figure, small: bool) -> Rows:
    left, middle, right = figure.subplots(1, 3)
    ratio = np.r_[np.geomspace(1e-3, 0.5, 100), 1 - np.geomspace(0.49, 1e-4, 100)]
    curves = {"fixed width": theory.size_density(ratio)}
    for name, peak in {"0": 0, "π/4": math.pi / 4, "π/2": math.pi / 2}.items():
        mode = Mode.from_amplitude_phase(1, 1, 3, math.sqrt(5), math.sqrt(5), peak)
        curves[f"Φ = {name}"] = theory.size_density(ratio, mode)
    for name, curve in curves.items():
        left.loglog(ratio, curve, label=name)
    left.set(xlabel="S/S_c", ylabel="density", title="theory", ylim=(0.05, None))
    left.legend()
    refined = curves["Φ = π/2"].numpy()
    slopes = np.diff(np.log(refined)) / np.diff(np.log(ratio))
    yield near("exponent of eq. 32's sizes at small S", -1.5, slopes[0], 0.05)
    yield (
        "flattest slope for Φ = π/2, with δΦ = 1.5 chosen to show it (over −1.3)",
        "a bump",
        f"{slopes.max():.2f}",
        slopes.max() > -1.3,
    )

    # In space the equation is the same, so a spike's width is a length there, and its square an area.
    widths, counted = _ensemble(5000 if small else 20_000)
    low, high = 1.2 * math.pi / (_CRITICAL * 2**_OCTAVES), math.pi / (4 * _CRITICAL)
    for ax, name, power, claim in (middle, "duration", 1, -2), (right, "size", 2, -1.5):
        exponent = analysis.power_law_exponent(widths**power, low**power, high**power)
        density, edges = np.histogram(
            widths**power, np.geomspace(low, widths.max(), 18) ** power, density=True
        )
        x = np.sqrt(edges[1:] * edges[:-1])
        ax.loglog(x, density, "o", x, density[0] * (x / x[0]) ** claim, ":")
        ax.set(xlabel=name, title=f"simulated: exponent {exponent:.2f}")
        yield near(f"{name} exponent of the spikes under way at an instant", claim, exponent, 0.1)
    yield near(
        "duration exponent of all spikes over time", -2, analysis.power_law_exponent(counted, low, high), 0.1
    )


FIGURES = [firing, scaling]
