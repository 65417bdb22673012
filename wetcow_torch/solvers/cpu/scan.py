"""The CPU's side of the ``wetcow::scan`` op, for tensors of any layout."""

import torch
from torch import Tensor

from wetcow_torch.solvers.cpu import launch
from wetcow_torch.solvers.layout import with_adjacent_columns
from wetcow_torch.solvers.physics import Weights
from wetcow_torch.solvers.rules import Network


def _arguments(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, edges: Tensor | None,
    mixing: Weights,
) -> tuple[str, None, bool, Tensor, Tensor, Tensor, Weights]:  # fmt: skip
    weight, bias, coupling, *rest = (tensor.contiguous() for tensor in (*network, *mixing))
    weights = weight, coupling, None if edges is None else edges.contiguous(), bias, *rest
    return kind, None, False, with_adjacent_columns(input), h, state.contiguous(), weights


def _if_wanted(sequence: Tensor) -> Tensor | None:
    return sequence if len(sequence) else None


def forward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    edges: Tensor | None = None,
    mixing: Weights = (),
) -> None:  # fmt: skip
    """Fill ``states``, and ``drives`` too unless it has no steps."""
    launch.forward(
        *_arguments(kind, input, h, state, network, edges, mixing), states, _if_wanted(drives), states[-1]
    )


def backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    d_states: Tensor, d_state: Tensor, d_input: Tensor, d_h: Tensor, edges: Tensor | None = None,
    mixing: Weights = (),
) -> list[Tensor]:  # fmt: skip
    """The weights' gradients. ``d_state`` goes from the last state's to the first's in place.

    ``d_input`` and ``d_h`` are filled. These two and ``d_states`` are skipped if they have no steps.
    """
    found = [torch.empty_like(x, memory_format=torch.contiguous_format) for x in (*network, *mixing)]
    launch.backward(
        *_arguments(kind, input, h, state, network, edges, mixing), states.contiguous(), drives.contiguous(),
        _if_wanted(with_adjacent_columns(d_states)), d_state, (_if_wanted(d_input), _if_wanted(d_h), d_state),
        (found[0], found[2], None, found[1], *found[3:]),
    )  # fmt: skip
    return found
