"""Random chains of three damped, linear modes, ``dz/dt = (γ + iω)·z + u``, each forcing the next."""

import math

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch

LANES, LINKS, TAPS = 16, 3, 3  # chains in a group, modes in a chain, and channels that may force it
_SHORTEST_PERIOD = 2.5  # steps
QUALITY = 0.5, 2.5  # ω over the damping
_DETUNING = 1.0  # the deviation of log ω along a chain


class Draws:
    def __init__(self, generator: torch.Generator) -> None:
        self.generator = generator

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator, dtype=torch.float64)

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, dtype=torch.float64)

    def log_uniform(self, low: float, high: float, *shape: int) -> Tensor:
        return low * (high / low) ** self.uniform(*shape)

    def channels(self, groups: int, channels: int) -> Tensor:
        """``(groups, TAPS)``. Each channel has its turn before any has another."""
        order = self.uniform(math.ceil(groups * TAPS / channels), channels).argsort().flatten()
        return order[: groups * TAPS].view(groups, TAPS)

    def frequencies(self, groups: int, steps: int) -> Tensor:
        """``(groups, LANES)`` values of ω, with periods from a few steps to the length of a series."""
        return 2 * math.pi / self.log_uniform(_SHORTEST_PERIOD, max(steps, 8), groups, LANES)

    def chains(self, omega: Tensor, channels: int) -> Tensor:
        """``(groups, rows, LANES)``: the direction that is read, the taps' weights, the modes' factors."""
        groups = len(omega)
        heard = self.log_uniform(1, min(channels, TAPS) + 1, groups, 1, LANES).floor()
        weights = self.normal(groups, TAPS, LANES) * (self.uniform(groups, TAPS, LANES).argsort(1) < heard)
        decay = torch.exp(-omega / self.log_uniform(*QUALITY, groups, LANES))[:, None]
        turns = (omega[:, None] * torch.exp(_DETUNING * self.normal(groups, LINKS, LANES))).clamp(max=3.1)
        factors = torch.stack([decay * turns.cos(), decay * turns.sin()], 2).flatten(1, 2)
        return torch.cat([self.normal(groups, 2, LANES), weights * (1 - decay) ** LINKS, factors], 1).float()


def spans_of(batch: Batch) -> Tensor:
    return torch.stack([batch.starts, batch.lengths], 1)[:, None]


def frequencies_of(constants: Tensor) -> Tensor:
    """In cycles a step, for chains whose rows are on the last axis but one."""
    factors = constants[..., -2 * LINKS :, :]
    return factors[..., 1::2, :].atan2(factors[..., ::2, :]).log().mean(-2).exp() / (2 * math.pi)
