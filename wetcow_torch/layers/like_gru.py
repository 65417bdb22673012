"""Errors for what works with ``nn.GRU`` and not here. Each names the way round."""

import re

from torch import nn

_ATTRIBUTES = {
    r"weight_ih_l\d+(_reverse)?": "Use cells[i].input_weight, of shape (planes, units, input_size)",
    r"weight_hh_l\d+(_reverse)?": "Use cells[i].coupling, of shape (planes, units, units)",
    r"bias_(ih|hh)_l\d+(_reverse)?": "There is one bias, cells[i].input_bias",
    r"all_weights|_all_weights|_flat_weights(_names)?": "Use each of layer.cells' parameters()",
    r"proj_size": "There is no projection, so use hidden_size",
    r"mode|adjacency|load_network|omega|tau|wiring": "Look in each of layer.cells",
}


def explain_attribute(layer: nn.Module, name: str) -> None:
    """Raise an AttributeError if there is more to say about ``name`` than that it is missing."""
    for pattern, remedy in _ATTRIBUTES.items():
        if re.fullmatch(pattern, name):
            raise AttributeError(
                f"{type(layer).__name__} has no attribute {name!r}. {remedy}. Cells are in the order of h_n."
            ) from None


def check_not_fixed(module: nn.Module, name: str) -> None:
    if name in ("mixing", "frequency_shift") and len(module._parameters) + len(module._modules):
        raise AttributeError(f"{name} decides which weights there are, so give it to the constructor.")


def not_scriptable(module: nn.Module) -> RuntimeError:
    return RuntimeError(
        f"torch.jit.script cannot compile a {type(module).__name__}. "
        "Use torch.export.export, torch.compile or torch.onnx.export."
    )
