"""The classifier's optimiser and its schedule."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_WARMUP_FRACTION = 0.05
_MOMENTUM = 0.85
_NEWTON_SCHULZ = 3.4445, -4.775, 2.0315  # Jordan et al., "Muon: An optimizer for hidden layers"


class AdamAndMuon(torch.optim.Adam):
    """Adam, except that `kernels` take orthogonalised steps, `boost` times as long, which train in fewer.

    `torch.optim.Muon` takes only matrices, and works in bfloat16, which most CPUs emulate.
    """

    def __init__(
        self, others: Iterable[Tensor], kernels: Iterable[Tensor], lr: float, boost: float, fused: bool
    ) -> None:
        super().__init__(others, lr, fused=fused or None)
        self.add_param_group({"params": list(kernels), "lr": boost * lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        group = self.param_groups[1]
        with torch.no_grad():
            for kernel in (each for each in group["params"] if each.grad is not None):
                # Adam's loader wants a step in every state.
                state = self.state[kernel] or {"step": torch.zeros(()), "momentum": torch.zeros_like(kernel)}
                self.state[kernel] = state
                ahead = kernel.grad + _MOMENTUM * state["momentum"].mul_(_MOMENTUM).add_(kernel.grad)
                matrix = ahead.flatten(1) if ahead.dim() == 4 else ahead.flatten(0, -2)
                kernel.sub_(orthogonalised(matrix).reshape(kernel.shape), alpha=group["lr"])
                kernel.grad = None  # so that Adam passes it by
        super().step()
        return loss


def orthogonalised(matrix: Tensor) -> Tensor:
    """`matrix` with its singular values brought near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix


def warmup_cosine(step: int, total: int) -> float:
    warmup = math.ceil(_WARMUP_FRACTION * total)
    if step < warmup:
        return (step + 1) / warmup
    return (1 + math.cos(math.pi * (step - warmup) / max(total - warmup, 1))) / 2
