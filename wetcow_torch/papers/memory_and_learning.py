"""Figures 1 to 3 of "Critically synchronized brain waves form an effective, robust and flexible basis for
human memory and learning"."""

import functools
import math

import numpy as np
import torch
from matplotlib.figure import Figure

from wetcow_torch import Mode, analysis, memory, plot, simulate, theory
from wetcow_torch.papers.common import Rows, firing_curve, late_frequency, near, scattered, standard

# The paper's parameters as it prints them. Its ψ has the other sign from the standard mode's.
_printed = functools.partial(
    Mode.from_amplitude_phase, alpha=3, w_a=math.sqrt(5), w_phi=math.sqrt(5), psi=2 * math.atan(1 / 3)
)


def firing(figure: Figure, small: bool) -> Rows:
    axes, t = figure.subplot_mosaic("Aa;Ab;Ac;Ad"), np.linspace(0, 120, 2401)
    yield firing_curve(axes["A"])
    for key, ratio in zip("abcd", (0.125, 0.5, 0.945, 0.995), strict=True):
        plot.traces(simulate(standard(2 * ratio), 0.1, t), t, axes[key]).set(
            xlabel="", ylabel=f"A, c = {ratio}"
        )
    axes["d"].set_xlabel("time")
    yield near("w = ω/γ_c", 0.5, 1 / theory.critical_gamma(_printed(1, 1)), 1e-6)


def _replay(criticality: float, figure: Figure, small: bool) -> Rows:
    """The paper gives no excitations. We give the ten modes γ = 0.25, and the target a ``criticality``."""
    rng, t = np.random.default_rng(0), torch.from_numpy(np.linspace(0, 400, 16001))
    target, mode = _printed(2 * criticality, 1), _printed(0.25, rng.uniform(0, 2, 10))
    drawn = rng.uniform(0, 0.2, (10, 10)) * np.exp(1j * rng.uniform(-math.pi / 2, math.pi / 2, (10, 10)))
    adjacency, z0 = memory.imprint(target, mode, drawn), scattered(rng, 10)
    alone, z = simulate(target, 0.1, t), simulate(mode, z0, t, adjacency)
    panels = {
        "the lone mode": (alone, 200),
        "ten unlike modes, with no input": (z, 200),
        "their start": (z, 10),
    }
    for axes, (title, (states, end)) in zip(figure.subplots(3, 2), panels.items(), strict=True):
        for ax, part in zip(axes, ("amplitude", "phase"), strict=True):
            plot.traces(states[t <= end], t[t <= end], ax, part=part).set_title(title)

    r, stored = analysis.order_parameter(z), float(late_frequency(alone, t))
    least, first = float(r[t >= 200].min()), float(r[t >= math.tau][0])
    yield "least r once settled (over 0.999)", "very strong", f"{least:.6f}", least > 0.999
    yield near("frequency over the lone mode's", 1, late_frequency(z, t).mean() / stored, 0.01)
    yield "r after one linear period (over 0.9)", "synchronised", f"{first:.4f}", first > 0.9
    # Conjugating r flips the sign of each sin δ, and so meets eq. 30 as it is printed.
    wrong = float(analysis.order_parameter(simulate(mode, z0, t, adjacency.conj()))[t >= 200].mean())
    yield "mean r with the sign printed in eq. 30 (over 0.999)", "very strong", f"{wrong:.3f}", wrong > 0.999


FIGURES = [firing, functools.partial(_replay, 0.75), functools.partial(_replay, 0.99)]
