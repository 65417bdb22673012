"""Switch off a part of the WETCOW dynamics, by holding its parameters at values that do nothing."""

from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from wetcow_torch import WetcowCell, WetcowConv2d

Ablation = Literal["uncoupled", "real", "gate-only", "linear"]


class _Held(nn.Module):
    def __init__(self, value: float, index: Any) -> None:
        super().__init__()
        self.value, self.index = value, index

    def forward(self, parameter: Tensor) -> Tensor:
        held = parameter.clone()
        held[self.index] = self.value
        return held


@torch.no_grad()
def ablate(network: nn.Module, ablation: Ablation) -> None:
    for module in [each for each in network.modules() if isinstance(each, WetcowCell | WetcowConv2d)]:
        recurrent = isinstance(module, WetcowCell)
        held: dict[str, tuple[float, Any]] = {}
        if ablation == "uncoupled":
            held["coupling"] = 0.0, ...
        elif ablation == "real":
            held["coupling"] = 0.0, 1 if recurrent else (slice(None), 1)
        else:  # α falls below 1e-8, and p and q with it
            held |= {
                "log_saturation" if recurrent else "saturation_offset": (-100.0, ...),
                "shear": (0.0, ...),
            }
        if ablation == "linear":
            held["depth_offset"] = 0.0, ...
            usual_depth = module.defaults[list(module._offsets).index("depth_offset")]
            if isinstance(module, WetcowCell):  # keep the damping that the depth brought with it
                module.excitation.sub_((usual_depth + module.depth_offset).abs())
            usual_depth.zero_()
        for name, (value, index) in held.items():
            parametrize.register_parametrization(module, name, _Held(value, index))
