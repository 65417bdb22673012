"""Figures 1 to 3 of the paper on memory and learning.

Its title is "Critically synchronized brain waves form an effective, robust and flexible basis for human
memory and learning".
"""

import functools
import math

import numpy as np
import torch
from matplotlib.figure import Figure

from wetcow_torch import Mode, analysis, memory, plot, simulate, theory
from wetcow_torch.papers.common import firing_curve, late_frequency, scattered
from wetcow_torch.papers.findings import Findings, check, near

# The paper's parameters as it prints them. Its ψ has the other sign from the standard mode's.
_printed = functools.partial(
    Mode.from_amplitude_phase, alpha=3, w_a=math.sqrt(5), w_phi=math.sqrt(5), psi=2 * math.atan(1 / 3)
)


def firing(figure: Figure, small: bool) -> Findings:
    """It has no findings of its own: the curve and the critical point are those of the earlier papers."""
    axes, t = figure.subplot_mosaic("Aa;Ab;Ac;Ad"), np.linspace(0, 200, 4001)
    firing_curve(axes["A"])
    for key, ratio in zip("abcd", (0.125, 0.5, 0.945, 0.995), strict=True):
        plot.traces(simulate(Mode.standard(2 * ratio), 0.1, t), t, axes[key])
        axes[key].set(xlabel="time" if key == "d" else "", ylabel="|z|", title=f"c = {ratio}")
    yield from ()


def _replay(criticality: float, figure: Figure, small: bool) -> Findings:
    """With the sign in eq. 30 corrected, ten modes of different frequencies synchronise within a period.

    That they have the stored frequency is built into the weights. The control is ten uncoupled copies of the
    stored mode. The paper gives no excitations. We give the modes γ = 0.25, and the target a criticality of
    0.75 in Fig. 2 and 0.99 in Fig. 3.
    """
    rng, t = np.random.default_rng(0), torch.from_numpy(np.linspace(0, 400, 16001))
    target, mode = _printed(2 * criticality, 1), _printed(0.25, rng.uniform(0, 2, 10))
    drawn = rng.uniform(0, 0.2, (10, 10)) * np.exp(1j * rng.uniform(-math.pi / 2, math.pi / 2, (10, 10)))
    adjacency, z0 = memory.imprint(target, mode, drawn), scattered(rng, 10)
    alone, z = simulate(target, 0.1, t), simulate(mode, z0, t, adjacency)
    control = simulate(theory.effective_mode(mode, adjacency), z0, t)
    panels = {
        "the stored mode": (alone, 200),
        "ten unlike modes, coupled (a colour each)": (z, 200),
        "the same ten in their first 10 units of time": (z, 10),
        "control: ten copies of the stored mode, uncoupled": (control, 200),
    }
    figure.set_size_inches(10, 7)
    for axes, (title, (states, end)) in zip(figure.subplots(4, 2), panels.items(), strict=True):
        for ax, part in zip(axes, ("amplitude", "phase"), strict=True):
            plot.traces(states[t <= end], t[t <= end], ax, part=part).set_title(title, fontsize="medium")

    order, order_control = analysis.order_parameter(z), analysis.order_parameter(control)
    settled, period = t >= 200, int(torch.searchsorted(t, math.tau))
    yield check(
        "least R once settled, with eq. 30 corrected (over 0.999)",
        "very strong",
        order[settled].min(),
        lambda x: x > 0.999,
        "{:.6f}".format,
        uncoupled=order_control[settled].min(),
    )
    quantity = "R after one linear period (over 0.99)"
    yield check(quantity, "synchronised", order[period], lambda x: x > 0.99, uncoupled=order_control[period])
    replayed, uncoupled = (late_frequency(x, t).mean() / late_frequency(alone, t) for x in (z, control))
    yield near("frequency over the stored one", 1, replayed, 0.01, uncoupled=uncoupled, caveat="assumed")
    # Conjugating the adjacency flips the sign of each sin δ, and so meets eq. 30 as it is printed.
    printed = analysis.order_parameter(simulate(mode, z0, t, adjacency.conj()))[settled].mean()
    yield check("mean R with eq. 30 as printed (over 0.999)", "very strong", printed, lambda x: x > 0.999)


FIGURES = [firing, functools.partial(_replay, 0.75), functools.partial(_replay, 0.99)]
