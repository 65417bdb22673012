"""What several papers' figures share. A figure is a function that draws and yields rows of findings."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from wetcow_torch import Mode, analysis, simulate, theory

Row = tuple[str, str, str, Any]  # quantity, the paper's value, the measured one, whether they agree
Rows = Iterator[Row]


def standard(gamma: Any, omega: Any = 1.0) -> Mode:
    """The mode of the synchronous spiking paper, which the later ones reuse. It is critical at γ = 2ω."""
    return Mode.from_hamiltonian(gamma, omega, 3, 2, 1, -math.pi / 4, math.pi / 4)


def scattered(rng: np.random.Generator, *shape: int) -> Any:
    """A start at amplitude 0.1 with random phases. No paper gives its own."""
    return 0.1 * np.exp(2j * math.pi * rng.random(shape))


def near(quantity: str, paper: float, measured: Any, tolerance: float) -> Row:
    value = float(measured)
    return f"{quantity} (± {tolerance:g})", f"{paper:g}", f"{value:.4f}", abs(value - paper) <= tolerance


def late_frequency(z: Tensor, t: Any) -> Tensor:
    """The mean frequency over the second half of a run."""
    return analysis.mean_frequency(z[len(t) // 2 :], t[len(t) // 2 :])


def firing_curve(ax: Axes) -> Row:
    """The estimated firing frequency of the standard mode beside the simulated one."""
    ratio, t = np.r_[np.linspace(0.025, 0.975, 39), 0.99, 0.995, 0.9975], np.linspace(0, 400, 4001)
    mode = standard(2 * ratio)
    measured, estimate = late_frequency(simulate(mode, 0.1, t), t), theory.firing_frequency(mode)
    ax.plot(ratio, estimate, label="estimate ω·√(1 − c²)")
    ax.plot(ratio, measured, ".", label="simulated")
    ax.set(xlabel="criticality c = γ/γ_c", ylabel="firing frequency / ω")
    ax.legend()
    gap = float((measured - estimate).abs().max())
    return (
        "largest gap between estimate and simulation (under 0.1 ω)",
        "reasonable",
        f"{gap:.3f} ω",
        gap < 0.1,
    )
