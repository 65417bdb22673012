"""What several papers' figures share. A figure is a function that draws and yields findings."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from wetcow_torch import Mode, analysis, simulate, theory


def scattered(rng: np.random.Generator, *shape: int) -> Any:
    """A start at amplitude 0.1 with random phases. No paper gives its own."""
    return 0.1 * np.exp(2j * math.pi * rng.random(shape))


def legend_above(ax: Axes, columns: int) -> None:
    """A legend in the place of a title, where it hides no data."""
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
    )


def late_frequency(z: Tensor, t: Any) -> Tensor:
    """The mean frequency over the second half of a run."""
    return analysis.mean_frequency(z[len(t) // 2 :], t[len(t) // 2 :])


def firing_curve(ax: Axes) -> float:
    """Draw the standard mode's estimated firing frequency and the simulated one. Returns the largest gap."""
    ratio, t = np.r_[np.linspace(0.025, 0.975, 39), 0.99, 0.995, 0.9975], np.linspace(0, 400, 4001)
    mode = Mode.standard(2 * ratio)
    measured, estimate = late_frequency(simulate(mode, 0.1, t), t), theory.firing_frequency(mode)
    ax.plot(ratio, estimate, label="estimate ω·√(1 − c²)")
    ax.plot(ratio, measured, ".", label="simulated")
    ax.set(xlabel="criticality c = γ/γ_c", ylabel="firing frequency / ω")
    ax.legend(loc="lower left")
    return float((measured - estimate).abs().max())
