"""Apply a kind's physics to the tensors that a cell stores, to get what a solver takes."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.solvers import torch_state
from wetcow_torch.solvers.kinds import PHYSICS, RULES
from wetcow_torch.solvers.kinds.kind import Derived
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import Mixing, Network

# A cell's tensors: the input's weight, the coupling, a mask or a list of edges or None, the input's bias or
# None, and then what its physics stores, which ends with the defaults. Those of a ``Mixing`` may follow.
Weights = Sequence[Any]


def without_mixing(kind: str, weights: Weights) -> Weights:
    return weights[:-3] if RULES[kind].terms else weights


def derive(kind: str, weights: Weights) -> Derived:
    """A cell's constants and gains, as tensors.

    Autograd gets a copy of the defaults. DDP rewrites every buffer before each forward pass, which older
    releases of torch count as an edit, so a saved buffer would spoil the backward pass of an earlier one.
    A traced graph gets none: Inductor drops the copy, and then takes the buffer itself for scratch space.
    """
    weights = without_mixing(kind, weights)
    stored = weights[4:] if torch_state.being_traced() else [*weights[4:-1], weights[-1].clone()]
    rows = [row for tensor in stored for row in (tensor.unbind() if tensor.dim() > 1 else [tensor])]
    return PHYSICS[kind].derive(TorchOps(rows[0].dtype), *rows)


def network(kind: str, weights: Weights) -> tuple[Network, Tensor | None, Mixing | None]:
    """What a solver takes: the network, its edges if it is sparse, and any mixing."""
    weight, coupling, wiring, bias = weights[:4]
    constants, input_gains, coupling_gain = derive(kind, weights)
    gains = torch.stack(
        [gain if isinstance(gain, Tensor) else torch.full_like(coupling_gain, gain) for gain in input_gains]
    )
    edges = wiring if coupling.dim() == 2 else None
    if edges is None:
        present = ~torch.eye(len(coupling_gain), dtype=torch.bool, device=coupling.device)
        present = present if wiring is None else present & (wiring > 0.5)
        coupling = coupling * torch.where(present, coupling_gain[:, None], 0.0)
    else:
        coupling = coupling * coupling_gain[edges[0]]
    bias = torch.zeros_like(gains) if bias is None else bias * gains
    mixing = None
    if RULES[kind].terms:
        factor_weight, factor_bias, term_weight = weights[-3:]
        factor_bias = torch.zeros_like(factor_weight[..., 0]) if factor_bias is None else factor_bias
        mixing = Mixing(factor_weight, factor_bias, term_weight * gains[: RULES[kind].planes, :, None])
    return Network(weight * gains[..., None], bias, coupling, torch.stack(list(constants))), edges, mixing
