"""What torch is doing around a call. Torch has no public way to ask, so its private names are kept here."""

from collections.abc import Callable
from typing import Any

import torch
from torch.autograd import forward_ad
from torch.utils._python_dispatch import _get_current_dispatch_mode_stack


def being_transformed() -> bool:
    """Whether ``torch.func`` or forward-mode differentiation is at work."""
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def being_traced() -> bool:
    """Whether a compiler, a tracer or a dispatch mode needs to see each operation."""
    return torch.compiler.is_compiling() or torch._C._len_torch_dispatch_stack() > 0 or torch.jit.is_tracing()


class ChangeDetector:
    """Lets users change an output in place, as they may ``nn.GRU``'s, without a copy of it being kept.

    Save ``output.data``, which autograd does not check, and make the output again if ``changed()``.
    """

    def __init__(self, output: torch.Tensor) -> None:
        self._twin = output.detach()  # shares the output's count of changes
        self._twin.data = output.new_empty(0)
        self._count = self._twin._version

    def changed(self) -> bool:
        return self._twin._version != self._count


def teach_flop_counters(formulas: dict[Any, Callable[..., int]]) -> None:
    """Give each running ``FlopCounterMode`` the formulas. Registering them on import would import Triton."""
    if not torch.compiler.is_compiling():
        for mode in _get_current_dispatch_mode_stack():
            registry = getattr(getattr(mode, "counter", None), "flop_registry", {})
            registry.update(formulas | registry)
