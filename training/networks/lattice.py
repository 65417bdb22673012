"""A shallow image network on `WetcowConv2d`, and its phase-only, LIF and ReLU counterparts."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from wetcow_torch import WetcowConv2d
from wetcow_torch.layers.conv import KuramotoConv2d
from wetcow_torch.layers.lif import LIFConv2d

from ..errors import InputError
from . import LayerName
from .standardised import Standardised

_GRID = 4  # the head sees the last lattice averaged down to this many sites a side


_LIFConv2d = LIFConv2d  # the name under which a network that was pickled whole may look for it


def _relu(*geometry: Any) -> nn.Module:
    convolution = nn.Conv2d(*geometry)
    nn.init.kaiming_normal_(convolution.weight, nonlinearity="linear")
    return nn.Sequential(convolution, nn.ReLU())


_LAYERS: dict[LayerName, Callable[..., nn.Module]] = {
    "wetcow": WetcowConv2d,
    "kuramoto": KuramotoConv2d,
    "lif": LIFConv2d,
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
