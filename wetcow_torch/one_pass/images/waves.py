"""The fixed lattice that turns an image into features. Nothing in it depends on the data."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch import theory
from wetcow_torch.dynamics.mode import Mode, cartesian
from wetcow_torch.one_pass.images.frame import SIZE
from wetcow_torch.solvers import backends
from wetcow_torch.solvers.lattice import OFFSETS

_REACH, _ENVELOPE, _GAIN = 3, 1.5, 4.0  # a packet's radius, its width at k = 1, and its strength
_OMEGA = 0.5  # radians a step
_GRID, _BLUR = 7, 1.8  # the features are Gaussian averages around a grid of sites, in the frame's pixels


class WaveFeatures(nn.Module):
    """Each wave packet's cosine and sine part force one of the papers' standard modes at every pixel.

    A mode is coupled to its neighbours in phase with its own wave. Its excitation is set so that, with
    that coupling, the wave is at the given ``criticality``. The features are the local averages of the
    modes' amplitudes and real parts, under a square root.
    """

    packets: Tensor
    constants: Tensor
    pooling: Tensor

    def __init__(
        self,
        wave_numbers: Sequence[float],
        directions: int,
        criticality: float,
        coupling: float,
        steps: int,
        side: int = SIZE,
    ) -> None:
        super().__init__()
        self.steps = steps
        k = torch.tensor(wave_numbers).float().repeat_interleave(directions)
        index = torch.arange(len(k))
        angle = math.pi * (index % directions + index // directions % 2 / 2) / directions
        vectors = k * torch.stack([angle.sin(), angle.cos()])
        sites = torch.cartesian_prod(*[torch.arange(-_REACH, _REACH + 1.0)] * 2)
        envelope = torch.exp(-sites.square().sum(1, keepdim=True) * k / (2 * _ENVELOPE**2))
        wave = torch.exp(1j * (sites @ vectors))
        wave = envelope * (wave - (envelope * wave).sum(0) / envelope.sum(0))  # blind to even brightness
        wave = _GAIN * wave / torch.linalg.vector_norm(wave, dim=0)
        self.register_buffer(
            "packets", torch.cat([wave.real.T, wave.imag.T]).unflatten(1, (1, -1, 2 * _REACH + 1))
        )

        phases = (torch.tensor(OFFSETS).float() @ vectors).cos().repeat(1, 2)
        weights = torch.stack([coupling * phases / phases.square().sum(0), torch.zeros_like(phases)], 1)
        mode = Mode.standard(0, _OMEGA)
        gamma = criticality * theory.critical_gamma(mode) - coupling
        own = torch.tensor([gamma, *cartesian(mode)[1:], 0.0]).float()
        self.register_buffer(
            "constants", torch.cat([own[:, None].expand(-1, 2 * len(k)), weights.flatten(0, 1)])
        )

        centres = (torch.arange(_GRID) + 0.5) * side / _GRID - 0.5
        blur = _BLUR * (side / SIZE)
        pooling = torch.exp(-(torch.arange(side) - centres[:, None]).square() / (2 * blur**2))
        self.register_buffer("pooling", pooling / pooling.sum(1, keepdim=True))
        self.size = 2 * len(self.packets) * _GRID**2

    @property
    def side(self) -> int:
        """The lattice's height and width."""
        return self.pooling.shape[1]

    def forward(self, images: Tensor) -> Tensor:
        """From ``(n, channels, side, side)`` to ``(n, channels * size)``. Each channel has a lattice."""
        planes = images.reshape(-1, 1, self.side, self.side)
        forcing = functional.conv2d(planes, self.packets, padding=_REACH).permute(0, 2, 3, 1)
        if self.steps:
            forcing = functional.pad(forcing, (0, len(self.packets))).contiguous()
            relax = backends.choose_for_lattice("auto", forcing)
            x, y = relax("wetcow", forcing, self.constants, self.steps).tensor_split(2, -1)
            maps = torch.cat([(x * x).addcmul_(y, y).sqrt_(), x], -1)
        else:  # no oscillators: rectify both signs of the forcing, which gives as many features
            maps = torch.cat([forcing, -forcing], -1).relu_()
        pooled = self.pooling @ (self.pooling @ maps.flatten(2)).unflatten(2, (self.side, -1))
        return (pooled.sign() * pooled.abs().sqrt()).reshape(len(images), images.shape[1] * self.size)
