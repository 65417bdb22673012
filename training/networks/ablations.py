"""Switch off a part of the WETCOW dynamics throughout a network."""

from torch import nn

from wetcow_torch import WetcowCell, WetcowConv2d
from wetcow_torch.layers.ablations import Ablation, switch_off

from ..errors import InputError


def ablate(network: nn.Module, ablation: Ablation) -> None:
    for module in [each for each in network.modules() if isinstance(each, WetcowCell | WetcowConv2d)]:
        if not any(each.requires_grad for each in module.parameters()):  # the modes of a solved head
            continue
        if ablation == "near-critical" and not isinstance(module, WetcowCell):
            raise InputError("model.ablation near-critical is for recurrent layers, not for lattices.")
        switch_off(module, ablation)
