"""Changes to a layer's physics that a training recipe may want."""

import math

import torch
from torch import nn

from wetcow_torch.layers.cell import Cell
from wetcow_torch.layers.wetcow import WetcowCell
from wetcow_torch.solvers.kinds.kind import RATE_GAIN


@torch.no_grad()
def slow_down(layer: nn.Module, factor: float) -> None:
    """Make the units' rates and frequencies start so many times lower.

    Every other wave mode stays as it is. With only slow ones, a network is deaf to fast rhythms.
    """
    for cell in layer.modules():
        if isinstance(cell, Cell):
            slowed = slice(1, None, 2) if isinstance(cell, WetcowCell) else slice(None)
            cell.defaults[0, slowed] -= math.log(factor) / RATE_GAIN
            if cell._frequency_gain:
                cell.defaults[-1, slowed] /= factor


@torch.no_grad()
def tune_to_rhythms(layer: nn.Module) -> None:
    """Start wave modes as narrow filters, with periods from 80 steps to 4."""
    for cell in layer.modules():
        if isinstance(cell, WetcowCell):
            omega = cell._spaced(math.log(0.08), math.log(1.6)).exp()
            gain = 5 * (rate := omega / 12) ** 0.8
            cell.defaults[0], cell.defaults[1], cell.defaults[-1] = rate.log() / RATE_GAIN, omega / gain, gain


@torch.no_grad()
def limit_memory(module: nn.Module, steps: float) -> None:
    """Raise the rate of every unit that would take more than about so many steps to forget."""
    for cell in module.modules():
        if isinstance(cell, Cell):
            cell.rate_offset.clamp_(min=-math.log(steps) / RATE_GAIN - cell.defaults[0])


@torch.no_grad()
def loosen(module: nn.Module) -> None:
    """Halve what the units do to each other, through which they can turn chaotic."""
    for name, weight in module.named_parameters():
        if name.endswith((".coupling", ".term_weight", ".shear")):
            weight.mul_(0.5)


def excitations(module: nn.Module) -> list[nn.Parameter]:
    """The parameters that, while they are 0 or less, keep every mode from sustaining itself.

    Coupled modes that do can turn chaotic, and the gradient then overflows over a long series. Cells with
    mixing need no help.
    """
    found = (cell.excitation for cell in module.modules() if isinstance(cell, WetcowCell) and not cell.mixing)
    return [each for each in found if isinstance(each, nn.Parameter)]
