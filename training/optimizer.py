"""The optimiser, its schedule, and the guard against a gradient that overflows."""

import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim.lr_scheduler import LambdaLR

from .errors import DivergedError

_WARMUP_FRACTION = 0.05
_MOST_SKIPPED = 50  # steps in a row
_MOMENTUM = 0.85
_NEWTON_SCHULZ = 3.4445, -4.775, 2.0315  # Jordan et al., "Muon: An optimizer for hidden layers"


class AdamAndMuon(torch.optim.Adam):
    """Adam, except that the `inner` among its parameters take orthogonalised steps, `boost` times as long.

    Those train in fewer steps. `torch.optim.Muon` takes only matrices, and works in bfloat16, which most CPUs
    emulate.
    """

    def __init__(
        self, parameters: list[Tensor], inner: list[Tensor], lr: float, boost: float, fused: bool
    ) -> None:
        super().__init__(
            [x for x in parameters if all(x is not each for each in inner)], lr, fused=fused or None
        )
        self.add_param_group({"params": inner, "lr": boost * lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        group = self.param_groups[1]
        alike: dict[torch.Size, list[Tensor]] = {}  # by shape, since one call for them all is quicker
        with torch.no_grad():
            for weight in (each for each in group["params"] if each.grad is not None):
                alike.setdefault(weight.shape, []).append(weight)
            for weights in alike.values():
                ahead = torch.stack([self._ahead(each) for each in weights])
                matrices = ahead.flatten(2) if ahead.dim() == 5 else ahead.flatten(1, -2)
                for weight, change in zip(weights, orthogonalised(matrices), strict=True):
                    weight.sub_(change.reshape(weight.shape), alpha=group["lr"])
                    weight.grad = None  # so that Adam passes it by
        super().step()
        return loss

    def _ahead(self, weight: Any) -> Tensor:
        # Adam's loader wants a step in every state.
        state = self.state[weight] or {"step": torch.zeros(()), "momentum": torch.zeros_like(weight)}
        self.state[weight] = state
        return weight.grad.add(state["momentum"].mul_(_MOMENTUM).add_(weight.grad), alpha=_MOMENTUM)


def orthogonalised(matrices: Tensor) -> Tensor:
    """`(count, rows, columns)` with their singular values brought near 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalised(matrices.mT).mT
    a, b, c = _NEWTON_SCHULZ
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)
    for _ in range(4):
        gram = matrices @ matrices.mT
        matrices = matrices.baddbmm(gram.baddbmm(gram, gram, beta=b, alpha=c), matrices, beta=a)
    return matrices


def schedule(optimizer: torch.optim.Optimizer, steps: int) -> LambdaLR:
    return LambdaLR(optimizer, partial(_warmup_cosine, total=steps))


def _warmup_cosine(step: int, total: int) -> float:
    warmup = math.ceil(_WARMUP_FRACTION * total)
    if step < warmup:
        return (step + 1) / warmup
    return (1 + math.cos(math.pi * (step - warmup) / max(total - warmup, 1))) / 2


class OverflowGuard:
    """Drops a gradient that overflowed while its loss was finite. Clipping would spread its NaN."""

    def __init__(self) -> None:
        self.skipped = self._in_a_row = 0

    def checked_norm(self, parameters: Iterable[Tensor], step: int) -> Tensor | None:
        """The gradient's norm, or None if the gradient was dropped, so that the step changes nothing."""
        parameters = [each for each in parameters if each.grad is not None]
        # float16 would overflow in the sum of squares.
        gradients = [
            x.grad.float() if x.dtype == torch.float16 else x.grad for x in parameters if x.grad is not None
        ]
        if (norm := torch.nn.utils.get_total_norm(gradients)).isfinite():
            self._in_a_row = 0
            return norm
        for each in parameters:
            each.grad = None
        self.skipped, self._in_a_row = self.skipped + 1, self._in_a_row + 1
        if self._in_a_row == _MOST_SKIPPED:
            raise DivergedError(
                f"the gradient overflowed in {_MOST_SKIPPED} steps in a row, up to step {step}, so the "
                "network has turned chaotic. Lower the learning rate."
            )
        if self.skipped.bit_count() == 1:  # the first, second, fourth and so on
            warnings.warn(
                f"The gradient overflowed at step {step}, so that step was skipped ({self.skipped} so far). "
                "If many are, lower the learning rate.",
                RuntimeWarning,
                stacklevel=2,
            )
        return None
