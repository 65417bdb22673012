"""Chains of linear modes as a `WetcowLayer` that is never trained, for the families that must export."""

import torch
from torch import Tensor

from wetcow_torch.dynamics.mode import Mode
from wetcow_torch.layers.wetcow import WetcowLayer


def new_layer(inputs: int, modes: int) -> WetcowLayer:
    """All zeros. It draws no random numbers."""
    layer = WetcowLayer(inputs, 2 * modes, bias=False, device="meta", dtype=torch.float32)
    layer.to_empty(device=torch.get_default_device()).requires_grad_(False)
    for each in layer.state_dict().values():
        each.zero_()
    return layer


def tune(layer: WetcowLayer, omega: Tensor, damping: Tensor, weights: Tensor) -> None:
    """``omega`` is ``(links, chains)``. ``(chains, inputs)`` weights force each chain's first mode."""
    cell, (links, chains) = layer.cells[0], omega.shape
    cell.defaults[-1] = 1  # the frequencies' gain
    gains = -(-damping).expm1()
    mode = Mode(-damping.repeat(links), omega.flatten(), 1e-9, 0, 0)
    cell.load_network(mode, torch.diag(gains.repeat(links - 1), -chains))
    cell.input_weight[0, :chains] = gains[:, None] * weights


def shares(count: int, rows_each: int, most: int) -> list[slice]:
    """Of a batch, so that few of the modes' outputs are kept at once. An exported graph takes it whole."""
    if torch.compiler.is_compiling():
        return [slice(None)]
    size = max(most // rows_each, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
