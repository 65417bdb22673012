"""Store a rhythm in a network's coupling, with no training."""

import warnings

import torch
from torch import Tensor

from wetcow_torch import theory
from wetcow_torch._types import MatrixLike
from wetcow_torch.dynamics.adjacency import as_adjacency, parts, row_sums, sparse
from wetcow_torch.dynamics.mode import Mode

__all__ = ["imprint"]


def imprint(target: Mode, mode: Mode, adjacency: MatrixLike) -> Tensor:
    """A new complex adjacency that makes all the nodes in ``mode`` oscillate as ``target`` does alone.

    Each node's inputs are changed, in proportion to their weights, until its ``theory.effective_mode``
    has the target's frequency ω and criticality. Absent edges stay absent, and sparse stays sparse.

    If the nodes share the target's α and β, its orbit is then an exact solution for all of them. If not,
    the match rests on the estimate in ``theory.firing_frequency``. The condition is necessary and not
    sufficient: the network must be connected, and the more excitation the coupling supplies, the faster
    and more surely it locks.

    >>> from wetcow_torch import Mode, memory, theory, wiring
    >>> modes = Mode.standard(gamma=0.25, omega=[0.5, 1.0, 2.0])
    >>> adjacency = memory.imprint(Mode.standard(1.5, omega=1.0), modes, 0.2 * wiring.ring(3))
    >>> theory.effective_mode(modes, adjacency).omega.round(decimals=3).tolist()
    [1.0, 1.0, 1.0]
    """
    adjacency = as_adjacency(adjacency)
    effective, nodes = theory.effective_mode(mode, adjacency), adjacency.shape[-1]
    if target.shape.numel() != 1 or effective.shape != (nodes,):
        raise ValueError(
            f"imprint takes one target and one network of {nodes} modes, but got a target of shape "
            f"{tuple(target.shape)} and a network of shape {tuple(effective.shape)}."
        )
    weights, places = parts(adjacency)
    totals = row_sums(weights.abs(), places, nodes)
    if deaf := (totals == 0).nonzero().flatten().tolist():
        others = f", nor have {len(deaf) - 1} more" if deaf[1:] else ""
        raise ValueError(
            f"Node {deaf[0]} has no input{others}, so no coupling can make it follow the rhythm. "
            f"Give row {deaf[0]} of the adjacency an edge, or leave the node out."
        )

    tuned = Mode(mode.gamma, target.omega, mode.alpha, mode.beta_a, mode.beta_adag)
    scale = theory.critical_gamma(tuned) / theory.critical_gamma(target)
    gamma = target.gamma * scale.nan_to_num(nan=1.0, posinf=1.0)  # a mode with no critical point keeps γ
    if excited := (mode.gamma >= gamma).expand(nodes).nonzero().flatten().tolist():
        warnings.warn(
            f"Node {excited[0]} is at least as excited as the target, so its inputs must inhibit it and the "
            "network may not lock. Give the modes a lower gamma than the target's.",
            RuntimeWarning,
            stacklevel=2,
        )
    change = ((gamma - effective.gamma) - 1j * (target.omega - effective.omega)) / totals
    weights = weights + weights.abs() * (change[:, None] if places is None else change[places[0]])
    weights = weights.to(torch.promote_types(adjacency.dtype, torch.complex64))
    return weights if places is None else sparse(places, weights, adjacency.shape)
