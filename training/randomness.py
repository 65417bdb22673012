"""Random numbers from a generator of a thread's own. torch's global one is shared by all threads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

_generator: ContextVar[torch.Generator | None] = ContextVar("generator", default=None)


def generator() -> torch.Generator | None:
    """For a draw on the CPU. None is torch's global one."""
    return _generator.get()


def drawn(draw: Callable[..., Tensor], like: Tensor, *shape: int) -> Tensor:
    """From `torch.rand` or `torch.randn`, and the same on every device."""
    return draw(shape, generator=generator(), dtype=torch.float32, device="cpu").to(like.device)


class _Redirected(TorchDispatchMode):
    """Gives the generator to every operation on the CPU that takes one and has none."""

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = dict(kwargs or {})
        if any(each.name == "generator" and each.kwarg_only for each in func._schema.arguments):
            on_cpu = all(each.device.type == "cpu" for each in args if isinstance(each, torch.Tensor))
            kwargs["generator"] = kwargs.get("generator") or (generator() if on_cpu else None)
        return func(*args, **kwargs)


@contextmanager
def drawing_from(source: torch.Generator, modules_too: bool = True) -> Iterator[None]:
    """`modules_too` includes start values and dropout, which take no generator. It slows every operation."""
    token = _generator.set(source)
    try:
        with _Redirected() if modules_too else nullcontext():
            yield
    finally:
        _generator.reset(token)
