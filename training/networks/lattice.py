"""A shallow image network on `WetcowConv2d`, and its phase-only, LIF and ReLU counterparts."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from wetcow_torch import WetcowConv2d
from wetcow_torch.layers.conv import KuramotoConv2d
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import RULES

from ..errors import InputError
from . import LayerName
from .standardised import Standardised

_GRID = 4  # the head sees the last lattice averaged down to this many sites a side


class _LIFConv2d(nn.Module):
    """A lattice of `LIFLayer`'s neurons, coupled like `WetcowConv2d`'s modes. It outputs mean spikes."""

    def __init__(self, in_channels: int, out_channels: int, *geometry: int, steps: int = 2) -> None:
        super().__init__()
        self.steps = steps
        self.current = nn.Conv2d(in_channels, out_channels, *geometry)  # type: ignore[arg-type]
        self.coupling = nn.Conv2d(out_channels, out_channels, 3, padding=1, groups=out_channels, bias=False)
        self.log_leak = nn.Parameter(torch.zeros(out_channels, 1, 1))
        nn.init.kaiming_normal_(self.current.weight, nonlinearity="linear")
        nn.init.normal_(self.coupling.weight, std=0.05)

    def forward(self, images: Tensor) -> Tensor:
        # An offset of the threshold lets half the neurons fire at the start, as half of ReLUs do.
        rule, current = RULES["lif"], self.current(images) + 1
        ops, h, nothing = TorchOps(current.dtype), current.new_ones(()), current.new_zeros(())
        potential, total, drive = nothing, nothing, nothing
        for step in range(self.steps):
            (potential,) = rule.step(ops, [potential], [drive], current, [self.log_leak.exp()], h)
            spikes = rule.emit(ops, potential)
            total = total + spikes
            drive = self.coupling(spikes) if step + 1 < self.steps else nothing
        return total / self.steps


def _relu(*geometry: Any) -> nn.Module:
    convolution = nn.Conv2d(*geometry)
    nn.init.kaiming_normal_(convolution.weight, nonlinearity="linear")
    return nn.Sequential(convolution, nn.ReLU())


_LAYERS: dict[LayerName, Callable[..., nn.Module]] = {
    "wetcow": WetcowConv2d,
    "kuramoto": KuramotoConv2d,
    "lif": _LIFConv2d,
    "relu": _relu,
}


class LatticeNetwork(Standardised):
    """Three lattices, each twice as wide as the last, and a linear head: images to class scores."""

    kernel_boost = 10.0  # the learning rate of `hidden_kernels`, over the others'

    def __init__(
        self,
        layer: LayerName,
        channels: int,
        hidden_size: int,
        num_classes: int,
        stride: int,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(channels, 1, 1)
        self.strides = stride, 1, 1
        widths = [channels, hidden_size, 2 * hidden_size, 4 * hidden_size]
        try:
            self.lattices = nn.ModuleList(
                _LAYERS[layer](widths[i], widths[i + 1], size, self.strides[i], size // 2, **options)
                for i, size in enumerate((5, 3, 3))
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {layer} lattice can't be built with hidden_size {hidden_size} and "
                f"layer_options {dict(options)}: {error}"
            ) from error
        self.norms = nn.ModuleList(nn.BatchNorm2d(width) for width in widths[1:])
        self.head = nn.Sequential(
            nn.Flatten(), nn.Dropout(0.2), nn.Linear(_GRID**2 * widths[-1], num_classes)
        )
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def hidden_kernels(self) -> list[Tensor]:
        """The weights of the convolutions that lead from one lattice to the next."""
        convolutions = [each for each in self.lattices[1:].modules() if isinstance(each, nn.Conv2d)]
        return [each.weight for each in convolutions if each.groups == 1]

    def forward(self, images: Tensor) -> Tensor:
        features = self.standardise(images)
        for lattice, norm, stride in zip(self.lattices, self.norms, self.strides, strict=True):
            features = lattice(features)
            if stride == 1 and min(features.shape[-2:]) >= 2 * _GRID:
                features = nn.functional.max_pool2d(features, 2)
            features = norm(features)
        return self.head(nn.functional.adaptive_avg_pool2d(features, _GRID))
