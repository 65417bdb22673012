"""Bring sequences to the layout that a solver needs."""

from collections.abc import Callable

from torch import Tensor


def with_adjacent_columns(tensor: Tensor) -> Tensor:
    """``tensor``, or a copy whose last axis has a stride of 1."""
    strides = tensor.stride()
    if strides[-1] == 1 or tensor.shape[-1] == 1:
        return tensor
    # The gradient of a sum is one number expanded: keep what is expanded from filling memory.
    compact = [size if stride else min(size, 1) for size, stride in zip(tensor.shape, strides, strict=True)]
    return tensor.as_strided((*compact[:-1], tensor.shape[-1]), strides).contiguous().expand(tensor.shape)


def in_time_order(
    solve: Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]],
    input: Tensor, h: Tensor | None, first: Tensor | None, width: int, reverse: bool,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """Serve a call like ``direct.scan`` with ``solve(input, h, first)``, which only goes forward."""
    input = input if input.dim() == 3 else input[None]
    h = input.new_ones(input.shape[0], 1) if h is None else h
    first = input.new_zeros(input.shape[1], width) if first is None else first
    if not reverse:
        return solve(input, h, first)
    states, last = solve(input.flip(0), h.flip(0), first)
    return states.flip(0), last
