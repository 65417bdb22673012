"""What the solvers ask of the compiler. Import it only while tracing: its decorators take seconds to load."""

from collections.abc import Callable
from typing import Any

import torch
from torch.fx.experimental.symbolic_shapes import has_static_value

from wetcow_torch.solvers.rules import TINY


@torch.compiler.assume_constant_result
def exporting() -> bool:
    """Called, not traced: torch 2.10 traces ``is_exporting`` as True under ``torch.compile`` too."""
    return torch.compiler.is_exporting()


@torch.compiler.assume_constant_result
def _captures_scalars() -> bool:
    """Whether the graph may hold ``Tensor.item()``, as with ``fullgraph=True``.

    PyTorch has no public way to ask. If this one goes, the answer is no, which is slower and as right.
    """
    try:
        context: Any = torch._guards.TracingContext.get()
        return bool(context.fake_mode.shape_env.allow_scalar_outputs)
    except (AttributeError, RuntimeError):
        return False


def loop_node_compiles() -> bool:
    """Inductor needs ``item()`` for it, and its backward pass fails on ``dynamic=True``'s symbolic floats."""
    return _captures_scalars() and has_static_value(TINY)


@torch.compiler.disable
def untraced(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Break the graph once, and run all of ``function`` as plain Python."""
    return function(*args, **kwargs)
