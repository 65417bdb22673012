"""The CPU's side of the ``wetcow::scan`` op, for tensors of any layout."""

import torch
from torch import Tensor

from wetcow_torch.solvers.cpu import launch
from wetcow_torch.solvers.layout import with_adjacent_columns
from wetcow_torch.solvers.physics import Weights
from wetcow_torch.solvers.rules import Network


def _arguments(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, edges: Tensor | None
) -> tuple[str, None, bool, Tensor, Tensor, Tensor, Weights]:
    weight, bias, coupling, constants = (tensor.contiguous() for tensor in network)
    weights = weight, coupling, None if edges is None else edges.contiguous(), bias, constants
    return kind, None, False, with_adjacent_columns(input), h, state.contiguous(), weights


def _if_wanted(sequence: Tensor) -> Tensor | None:
    return sequence if len(sequence) else None


def forward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    edges: Tensor | None = None,
) -> None:  # fmt: skip
    """Fill ``states``, and ``drives`` too unless it has no steps."""
    launch.forward(*_arguments(kind, input, h, state, network, edges), states, _if_wanted(drives), states[-1])


def backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    d_states: Tensor, d_state: Tensor, d_input: Tensor, d_h: Tensor, edges: Tensor | None = None,
) -> Network:  # fmt: skip
    """The network's gradient. ``d_state`` goes from the last state's to the first's in place.

    ``d_input`` and ``d_h`` are filled. These two and ``d_states`` are skipped if they have no steps.
    """
    found = Network(*(torch.empty_like(tensor, memory_format=torch.contiguous_format) for tensor in network))
    launch.backward(
        *_arguments(kind, input, h, state, network, edges), states.contiguous(), drives.contiguous(),
        _if_wanted(with_adjacent_columns(d_states)), d_state, (_if_wanted(d_input), _if_wanted(d_h), d_state),
        (found.weight, found.coupling, None, found.bias, found.constants),
    )  # fmt: skip
    return found
