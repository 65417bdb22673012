"""Switch off a part of the WETCOW dynamics, by holding its parameters at values that do nothing."""

import math
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from wetcow_torch.dynamics.mode import Mode
from wetcow_torch.layers.conv import WetcowConv2d
from wetcow_torch.layers.wetcow import WetcowCell

Ablation = Literal["uncoupled", "real", "no-beta", "gate-only", "linear", "near-critical"]


class _Fixed(nn.Module):
    """A parametrisation that replaces the entries at ``index`` with ``value``."""

    def __init__(self, value: float, index: Any) -> None:
        super().__init__()
        self.value, self.index = value, index

    def forward(self, parameter: Tensor) -> Tensor:
        held = parameter.clone()
        held[self.index] = self.value
        return held


def _start_near_criticality(cell: WetcowCell) -> None:
    """Nothing is held: every fourth mode starts as the papers' standard one, at 0.9 of its critical γ.

    Starting all of them so does worse.
    """
    # The standard mode has γ_c = 2ω. One step can only follow it if ω is well below 1.
    omega = torch.logspace(-0.5, -2, cell.hidden_size // 2) / cell.dt
    spiking = Mode.from_hamiltonian(
        1.8 * omega, omega, 1.5 * omega, omega, omega / 2, -math.pi / 4, math.pi / 4
    )
    pairs = zip(vars(spiking).values(), vars(cell.mode).values(), strict=True)
    chosen = torch.arange(len(omega)) % 4 == 0
    cell.load_network(Mode(*(torch.where(chosen, new.to(old), old) for new, old in pairs)), cell.adjacency)


@torch.no_grad()
def switch_off(module: WetcowCell | WetcowConv2d, ablation: Ablation) -> None:
    """Change ``module`` in place. "near-critical" is for cells only."""
    recurrent = isinstance(module, WetcowCell)
    held: dict[str, tuple[float, Any]] = {}
    if ablation == "uncoupled":
        held["coupling"] = 0.0, ...
    elif ablation == "real":
        held["coupling"] = 0.0, 1 if recurrent else (slice(None), 1)
    elif ablation == "no-beta":
        held |= {"anisotropy": (0.0, ...), "shear": (0.0, ...)}
    elif ablation == "near-critical":
        assert isinstance(module, WetcowCell)
        _start_near_criticality(module)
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
        parametrize.register_parametrization(module, name, _Fixed(value, index))
