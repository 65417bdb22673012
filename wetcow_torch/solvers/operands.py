"""Check each tensor as its address is taken. Kernels check nothing, and users may replace any weight."""

import functools
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from wetcow_torch.solvers.kinds import PHYSICS, RULES
from wetcow_torch.solvers.rules import Mixing

Shape = tuple[int, ...]
Slot = tuple[str, Shape]  # what a tensor is called, and the shape that a kernel takes it to have
CPU = torch.device("cpu")


class Unreadable(RuntimeError):
    """A kernel would misread a tensor."""


@functools.lru_cache(maxsize=256)
def weight_slots(
    kind: str, physics: str | None, inputs: int, units: int, edges: int | None, terms: int = 0
) -> tuple[Slot, ...]:
    """A slot for each of a cell's ``Weights``. With no physics, a network's constants are what is stored."""
    rule = RULES[kind]
    stored = PHYSICS[physics].stored if physics else {}
    mixing: list[Slot] = []
    if rule.terms:
        factors, planes = rule.terms.factors, rule.planes
        shapes = (factors, terms, planes * units + inputs), (factors, terms), (planes, units, terms)
        mixing = list(zip(Mixing._fields, shapes, strict=True))
    return (
        ("input_weight", (rule.input_planes, units, inputs)),
        ("coupling", (rule.planes, units, units) if edges is None else (rule.planes, edges)),
        ("mask", (units, units)) if edges is None else ("edges", (2, edges)),
        ("input_bias", (rule.input_planes, units)),
        *((name, (units,) if name != "defaults" and n == 1 else (n, units)) for name, n in stored.items()),
        *([] if physics else [("constants", (rule.constants, units))]),
        *mixing,
    )


def precision(name: str, tensor: Tensor) -> torch.dtype:
    """The dtype of the tensor that sets a call's precision."""
    dtype = tensor.dtype
    if dtype is not torch.float32 and dtype is not torch.float64:
        raise Unreadable(f"{name} has dtype {dtype}, but the kernels need float32 or float64. Convert it.")
    return dtype


def sizes(name: str, tensor: Tensor, axes: int) -> Shape:
    """The shape of a tensor that sets a call's sizes."""
    shape = tuple(tensor.shape)
    if len(shape) != axes:
        raise Unreadable(f"{name} has shape {shape}, but the kernels need {axes} axes. Reshape it.")
    return shape


def require(name: str, tensor: Tensor, shape: Shape, dtype: torch.dtype, device: torch.device = CPU) -> None:
    """Raise unless a kernel that follows the strides of ``tensor`` finds its values, and as many as this."""
    remedy = "Change a module only as a whole, and never between a forward pass and its backward pass."
    if tensor.dtype is not dtype:
        raise Unreadable(f"{name} has dtype {tensor.dtype}, but this call needs {dtype}. {remedy}")
    if tensor.device != device:
        raise Unreadable(f"{name} is on {tensor.device}, but this call runs on {device}. {remedy}")
    if tensor.shape != shape:
        raise Unreadable(f"{name} has shape {tuple(tensor.shape)}, but this call needs {shape}. {remedy}")
    if tensor.is_neg():
        raise Unreadable(f"{name} is a negated view, but the kernels need plain values. Use resolve_neg().")
    if not tensor.data_ptr() and tensor.numel():
        raise Unreadable(f"{name} has no memory, as when it is sharded or freed. Gather or load it first.")


def address(name: str, tensor: Tensor, shape: Shape, dtype: torch.dtype) -> int:
    """The address of a CPU tensor whose strides the kernel is given too."""
    usual = tensor.dtype is dtype and tensor.is_cpu and tensor.shape == shape and not tensor.is_neg()
    if not (usual and (found := tensor.data_ptr())):
        require(name, tensor, shape, dtype)
        return tensor.data_ptr()
    return found


def address_of_rows(name: str, tensor: Tensor, shape: Shape, dtype: torch.dtype) -> int:
    """``address``, for a kernel that is given every stride but the last."""
    found = address(name, tensor, shape, dtype)
    if shape[-1] > 1 and tensor.stride(-1) != 1 and found:
        raise _scattered(name, tensor)
    return found


def addresses(tensors: Iterable[Tensor | None], slots: Sequence[Slot], dtype: torch.dtype) -> list[int]:
    """The addresses of contiguous CPU tensors, with 0 for None. Only edges are integers."""
    found = []
    for tensor, (name, shape) in zip(tensors, slots, strict=True):
        if tensor is None:
            found.append(0)
        elif tensor.is_contiguous():
            found.append(address(name, tensor, shape, torch.int64 if name == "edges" else dtype))
        else:
            raise _scattered(name, tensor)
    return found


def _scattered(name: str, tensor: Tensor) -> Unreadable:
    return Unreadable(f"{name} is not contiguous, but the kernels need it to be. Use contiguous().")


def require_within(name: str, edges: Tensor, units: int) -> None:
    """Raise unless every edge joins two of so many units."""
    if edges.numel():
        low, high = map(int, edges.aminmax())
        if low < 0 or high >= units:
            raise Unreadable(
                f"{name} has an edge at unit {low if low < 0 else high}, but the units are 0 to {units - 1}. "
                "Use edges that were made for this many units."
            )
