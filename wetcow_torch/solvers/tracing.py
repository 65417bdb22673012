"""What the solvers ask of the compiler. Import it only while tracing: its decorators take seconds to load."""

from collections.abc import Callable
from typing import Any

import torch


@torch.compiler.assume_constant_result
def exporting() -> bool:
    """Called, not traced: torch 2.10 traces ``is_exporting`` as True under ``torch.compile`` too."""
    return torch.compiler.is_exporting()


@torch.compiler.disable
def untraced(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Break the graph once, and run all of ``function`` as plain Python."""
    return function(*args, **kwargs)
