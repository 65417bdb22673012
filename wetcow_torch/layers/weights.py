"""Checks on a cell's weights, which users are free to replace with anything."""

import torch
from torch import Tensor

from wetcow_torch.solvers.operands import Shape, weight_slots
from wetcow_torch.solvers.physics import Weights
from wetcow_torch.solvers.rules import Mixing

_slots = weight_slots.__wrapped__  # the compiler warns of a cache, and symbolic sizes cannot be its keys


def check(kind: str, weights: Weights, input: Tensor, units: int, edges: Tensor | None, terms: int) -> None:
    """Name a weight that no solver can use. One that PyTorch broadcasts or widens to fit may stay."""
    slots = _slots(kind, kind, input.shape[-1], units, None if edges is None else edges.shape[-1], terms)
    for tensor, (name, shape) in zip(weights, slots, strict=True):
        if tensor is None or (tensor.dim() == 0 and len(shape) == 1):  # a number serves anywhere
            continue
        if not _fits(name, tensor.shape, shape):
            raise RuntimeError(
                f"{name} must have shape {shape}, but got {tuple(tensor.shape)}. "
                "Build a layer of the size that you want, and set its weights with copy_()."
            )
        if name in ("mask", "edges"):
            continue
        if tensor.device != input.device:
            raise RuntimeError(
                f"{name} is on {tensor.device}, but input_weight is on {input.device}. "
                "Move the whole layer with .to()."
            )
        if torch.promote_types(tensor.dtype, input.dtype) != input.dtype:
            raise RuntimeError(
                f"{name} has dtype {tensor.dtype}, but the layer computes in {input.dtype}. "
                "Convert the whole layer with .to(), or set weights with copy_(), which keeps their dtype."
            )


def _fits(name: str, given: Shape, wanted: Shape) -> bool:
    if name in Mixing._fields:
        return len(given) == len(wanted) and all(
            size == full for size, full in zip(given, wanted, strict=True)
        )
    if name != "coupling" and wanted[:-1] in ((), (1,)):  # one row, with or without an axis for it
        wanted = 1, wanted[-1]
    elif name not in ("input_weight", "input_bias", "mask") and (
        len(given) != len(wanted) or given[0] != wanted[0]  # each row or plane has its own meaning
    ):
        return False
    # Not with `in`, which torch 2.10 traces as false for symbolic sizes.
    pairs = zip(given[::-1], wanted[::-1], strict=False)
    return len(given) <= len(wanted) and all(size == full or size == 1 for size, full in pairs)
