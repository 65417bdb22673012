"""The equal steps of a run, and how the times asked for lie among them."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.dynamics.adjacency import parts, row_sums
from wetcow_torch.simulation.problem import Problem

_MOST_STEPS = 10**9
_STEP_TIMES_RATE = 0.1  # the default step is at most this share of the fastest time scale


@dataclass(frozen=True)
class Grid:
    start: float
    step: float
    steps: int
    kept: Tensor  # the steps whose states are needed, in order
    # If the times lie between steps: for each, the kept state before it, and how far on it is.
    between: tuple[Tensor, Tensor] | None = None

    def time(self, step: int) -> float:
        return self.start + step * self.step

    def at_times(self, kept: Tensor) -> Tensor:
        if self.between is None:
            return kept
        before, fraction = self.between
        return kept[before] + fraction.to(kept.real.dtype)[:, None, None] * (kept[before + 1] - kept[before])

    def bridges(self, shape: torch.Size, key: int) -> Tensor:
        """The unit noise that ``at_times`` lacks, since a straight line between steps is too smooth.

        Each step has a Brownian bridge: at a fraction f, ``(1 − f)·W(f/(1 − f))`` for a Brownian motion W.
        """
        assert self.between is not None
        before, fraction = self.between
        rest, first = (1 - fraction).clamp(min=1e-12), torch.searchsorted(before, before)
        clock = fraction / rest
        elapsed = torch.where(first == torch.arange(len(first)), clock, clock - clock.roll(1))
        draws = np.random.default_rng(key % 2**64).standard_normal((len(first), *shape, 2))
        moves = torch.view_as_complex(torch.from_numpy(draws)) * elapsed.sqrt()[:, None, None]
        walk = moves.cumsum(0)
        return (walk - (walk - moves)[first]) * rest[:, None, None]


def _rounding(t: Tensor) -> float:
    """How far the times may be from even ones and still count as even."""
    start, end = float(t[0]), float(t[-1])
    gap = (end - start) / (len(t) - 1)
    return min(max(2 * torch.finfo(t.dtype).eps * max(abs(start), abs(end)), 1e-6 * gap), 1e-2 * gap)


@torch.no_grad()
def default_step(problem: Problem) -> float:
    """It is a power of two, so that a small change to the network seldom changes the steps and the noise."""
    gamma, omega, alpha, p, q, m, n = problem.constants
    linear = torch.hypot(gamma, omega)
    if problem.adjacency is not None:
        weights, places = parts(problem.adjacency)
        linear = linear + row_sums(weights.abs(), places, problem.z0.shape[-1])
    # The nonlinear terms' rate is this times the amplitude, which the start, noise or forcing may set.
    nonlinear = alpha.abs() + torch.hypot(torch.hypot(p, q), torch.hypot(m, n))
    rates = [linear, nonlinear * problem.z0.abs()]
    if problem.noise is not None:
        rates.append((nonlinear * problem.noise) ** (2 / 3))
    if problem.forcing is not None:
        rates.append((nonlinear * problem.forcing_at(problem.t[0]).abs()).sqrt().nan_to_num(0, 0))
    fastest = max(float(rate.max()) for rate in rates)
    gap = float(problem.t.diff().median()) + _rounding(problem.t)
    return min(gap, 2.0 ** math.floor(math.log2(_STEP_TIMES_RATE / fastest))) if fastest else gap


def lay_out(t: Tensor, max_step: float) -> Grid:
    """Steps that land on every time if ``t`` is even, and otherwise on the first and the last."""
    times, gaps = t.detach().cpu().double(), len(t) - 1
    start, span = float(times[0]), float(times[-1] - times[0])
    if span / max_step > _MOST_STEPS:
        raise ValueError(
            f"Steps of {max_step:.3g} over a time of {span:.3g} are more than {_MOST_STEPS:,}. Raise "
            "max_step or shorten t, and check that t, the mode and the adjacency have one unit of time."
        )
    rounding = _rounding(t.detach())
    slack = 1 - min(1e-6 + rounding / span, 1e-3)  # a gap that rounding made longer takes no extra step
    even = torch.linspace(0, span, len(t), dtype=torch.float64)
    if (times - start - even).abs().max() <= rounding:
        each = math.ceil(slack * span / gaps / max_step)
        return Grid(start, span / (each * gaps), each * gaps, each * torch.arange(len(t)))
    steps = math.ceil(slack * span / max_step)
    places = (times - start) * (steps / span)
    before = places.long().clamp(max=steps - 1)
    kept = torch.cat([before, before + 1]).unique()
    return Grid(start, span / steps, steps, kept, (torch.searchsorted(kept, before), places - before))
