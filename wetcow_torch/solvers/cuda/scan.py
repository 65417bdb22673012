"""Launch the Triton kernels. Products that span the whole sequence are left to torch."""

from typing import Any

import torch
import triton
from torch import Tensor
from torch.nn import functional

from wetcow_torch.solvers.cuda import WHOLE_SEQUENCE_UNITS, kernels, pointwise
from wetcow_torch.solvers.reference import TorchOps, project, real_matrix
from wetcow_torch.solvers.rules import RULES, Network

_ROWS, _TILE = 16, 32


def _launch(
    kernel: Any, rounds: int, drives_like: Tensor, units: int, *tensors: Tensor, **constants: Any
) -> None:
    steps, batch, width = drives_like.shape
    tiles, whole = triton.cdiv(units, _TILE), units <= WHOLE_SEQUENCE_UNITS
    grid = triton.cdiv(batch, _ROWS), 1 if whole else tiles
    spans = [(0, rounds)] if whole else [(index, index + 1) for index in range(rounds)]
    tensors = tuple(tensor.contiguous() for tensor in tensors)
    with torch.cuda.device_of(drives_like):
        for span in spans:
            # One stage: prefetching across steps would read states before they are written.
            kernel[grid](
                *tensors, *span, steps, batch, tiles if whole else 1, units,
                PLANES=width // units, ROWS=_ROWS, TILE=_TILE, num_stages=1, **constants,
            )  # fmt: skip


def forward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor
) -> None:
    """As ``cpu.scan.forward``."""
    functions, (steps, batch, _) = pointwise.functions(kind), input.shape
    with torch.autocast(input.device.type, enabled=False):
        projected = project(input, network)
    _launch(
        kernels.forward, steps, states, network.constants.shape[1],
        state, states, drives, projected, h.expand(steps, batch),
        real_matrix(network.coupling).T, network.constants,
        EMIT=functions.emit, STEP=functions.step, FORCED=int(RULES[kind].forced), KEEP=len(drives) > 0,
    )  # fmt: skip


def backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    d_states: Tensor, d_state: Tensor, d_input: Tensor, d_h: Tensor,
) -> Network:  # fmt: skip
    """As ``cpu.scan.backward``."""
    rule, functions = RULES[kind], pointwise.functions(kind)
    (steps, batch, _), units = input.shape, network.constants.shape[1]
    with torch.autocast(input.device.type, enabled=False):
        history = torch.cat([state[None], states])
        modulations = functional.linear(input, network.weight[-1], network.bias[-1])
        d_drives, d_modulations = drives.new_empty(drives.shape), drives.new_empty(steps, batch, units)
        d_durations = drives.new_empty(len(d_h), batch, units)
        d_constants = drives.new_zeros(triton.cdiv(batch, _ROWS), *network.constants.shape)
        _launch(
            kernels.backward, steps + 1, drives, units,
            history, drives, modulations, h.expand(steps, batch),
            real_matrix(network.coupling), network.constants,
            d_states, d_state, d_drives, d_modulations, d_durations, d_constants,
            EMIT_BACKWARD=functions.emit_backward, STEP_BACKWARD=functions.step_backward,
            CONSTANTS=rule.constants, HAS_D_STATES=len(d_states) > 0, WANT_H=len(d_h) > 0,
        )  # fmt: skip

        d_h.copy_(d_durations.sum(-1))
        d_projected = torch.cat([d_drives, d_modulations], -1) if rule.forced else d_modulations
        if len(d_input):
            d_input.copy_(d_projected @ network.weight.flatten(0, 1))
        d_weight = d_projected.flatten(0, 1).T @ input.flatten(0, 1)
        sent = rule.emit(TorchOps(history.dtype), history[:-1])
        d_coupling = (d_drives.flatten(0, 1).T @ sent.flatten(0, 1))[None]
    if rule.planes == 2:
        (xx, xy), (yx, yy) = (half.split(units, 1) for half in d_coupling[0].split(units))
        d_coupling = torch.stack([xx + yy, yx - xy])
    d_bias = d_projected.sum((0, 1)).view(network.bias.shape)
    return Network(d_weight.view(network.weight.shape), d_bias, d_coupling, d_constants.sum(0))
