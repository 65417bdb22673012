"""``lattice.reference`` as a fused CPU op. Exported programs name the op, so its schema may only grow."""

from typing import Any

import torch
from torch import Tensor

from wetcow_torch.solvers.fused import refuse_second_derivative


@torch.library.custom_op("wetcow::relax", mutates_args=(), device_types="cpu")
def relax(kind: str, forcing: Tensor, constants: Tensor, steps: int) -> Tensor:
    """As ``lattice.reference``. It keeps nothing but its arguments for the backward pass."""
    from wetcow_torch.solvers.cpu import lattice

    return lattice.forward(kind, forcing, constants, steps)


@torch.library.custom_op("wetcow::relax_backward", mutates_args=(), device_types="cpu")
def _backward(
    kind: str, forcing: Tensor, constants: Tensor, steps: int, d_state: Tensor
) -> tuple[Tensor, Tensor]:
    from wetcow_torch.solvers.cpu import lattice

    return lattice.backward(kind, forcing, constants, steps, d_state)


def _save(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.kind, forcing, constants, ctx.steps = inputs
    ctx.save_for_backward(forcing, constants)


def _pull_back(ctx: Any, d_state: Tensor) -> tuple[Any, ...]:
    forcing, constants = ctx.saved_tensors
    return None, *_backward(ctx.kind, forcing, constants, ctx.steps, d_state), None


relax.register_fake(lambda kind, forcing, constants, steps: forcing.new_empty(forcing.shape))
relax.register_autograd(_pull_back, setup_context=_save)
_backward.register_fake(lambda kind, u, c, steps, d_state: (u.new_empty(u.shape), c.new_empty(c.shape)))
_backward.register_autograd(refuse_second_derivative)
