"""A shallow image network on `WetcowConv2d`, and its phase-only, LIF and ReLU counterparts."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from wetcow_torch import WetcowConv2d
from wetcow_torch.layers.conv import KuramotoConv2d
from wetcow_torch.layers.lif import LIFConv2d

from ..data.augment import augmentation
from ..data.examples import Part
from ..errors import InputError
from ..optimizer import AdamAndMuon
from .design import Design
from .layers import LayerName
from .network import TRAINING_OPTIONS, Network

_GRID = 4  # the head sees the last lattice averaged down to this many sites a side
_MUON_BOOST = 10.0  # the learning rate of the convolutions between lattices, over the others'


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


class LatticeNetwork(Network):
    """Three lattices, each twice as wide as the last, and a linear head: images to class scores."""

    layers, options = tuple(_LAYERS), TRAINING_OPTIONS | {"stride", "augment"}

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        layer, hidden_size, options = design.layer, design.hidden_size, design.layer_options
        self.strides, self.augment = (design.stride, 1, 1), design.augment or {}
        augmentation(self.augment)  # which checks it
        widths = [design.input_size, hidden_size, 2 * hidden_size, 4 * hidden_size]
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
            nn.Flatten(), nn.Dropout(0.2), nn.Linear(_GRID**2 * widths[-1], design.num_classes)
        )
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    @staticmethod
    def scale_shape(channels: int) -> tuple[int, ...]:
        return channels, 1, 1

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        if order != "image":
            raise InputError(
                f"data.order is {order} and model.network is lattice. A lattice needs the order image."
            )

    def optimizer(self, parameters: list[Tensor], rate: float, fused: bool) -> torch.optim.Adam:
        convolutions = [each for each in self.lattices[1:].modules() if isinstance(each, nn.Conv2d)]
        between: list[Tensor] = [each.weight for each in convolutions if each.groups == 1]
        return AdamAndMuon(parameters, between, rate, _MUON_BOOST, fused=False)

    def augmented(self, inputs: Tensor) -> Tensor:
        return augmentation(self.augment)(inputs)

    def each(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        if not self.training and self.augment.get("flip"):
            return (self(inputs) + self(inputs.flip(-1)))[None] / 2
        return self(inputs)[None]

    def forward(self, images: Tensor) -> Tensor:
        features = self.in_own_precision(self.standardise(images))
        for lattice, norm, stride in zip(self.lattices, self.norms, self.strides, strict=True):
            features = lattice(features)
            if stride == 1 and min(features.shape[-2:]) >= 2 * _GRID:
                features = nn.functional.max_pool2d(features, 2)
            features = norm(features)
        return self.head(nn.functional.adaptive_avg_pool2d(features, _GRID))
