"""Checks on the tensors that users pass to a cell or a layer."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor


class Steps(NamedTuple):
    """How a layer tells a cell to take a whole sequence, in the place of ``dt``."""

    lengths: Tensor | None = None  # (steps, batch or 1) in units of the constructor's dt, or None for all 1
    any_length: bool = False  # False if each is 1, or the 0 of padding
    reverse: bool = False


def tensor(name: str, value: Any) -> None:
    if not isinstance(value, Tensor):
        pair = name == "hx" and isinstance(value, tuple)
        hint = " There is one state, as in nn.GRU, not nn.LSTM's pair." if pair else ""
        raise TypeError(f"{name} must be a tensor, but got {type(value).__name__}.{hint}")


def placement(name: str, value: Any, weight: Tensor) -> None:
    """``value`` must be a tensor of the weights' dtype on their device. Autocast may mix precisions."""
    tensor(name, value)
    if value.device != weight.device:
        raise ValueError(
            f"{name} is on {value.device}, but the weights are on {weight.device}. Move one with .to()."
        )
    if value.dtype != weight.dtype and not (value.is_floating_point() and autocasting(weight.device)):
        remedy = (
            "Lay it out as [real | imag]" if value.is_complex() else f"Convert it with .to({weight.dtype})"
        )
        raise ValueError(f"{name} has dtype {value.dtype}, but the weights have {weight.dtype}. {remedy}.")


def widened(tensor: Tensor) -> Tensor:
    """``tensor`` in the precision that the solvers use: its own, and at least float32."""
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def autocasting(device: torch.device) -> bool:
    return device.type != "meta" and torch.is_autocast_enabled(device.type)


def features(input: Tensor, input_size: int, layouts: dict[int, str]) -> None:
    """``layouts`` names the axes for each number of dimensions that ``input`` may have."""
    if input.dim() not in layouts or input.shape[-1] != input_size:
        raise ValueError(
            f"input must have shape {' or '.join(layouts.values())} with input_size={input_size}, "
            f"but got {tuple(input.shape)}."
        )


def state(hx: Any, shape: tuple[int, ...], axes: str) -> None:
    tensor("hx", hx)
    if hx.shape != shape:
        raise ValueError(f"hx must have shape {shape}, which is {axes}, but got {tuple(hx.shape)}.")


def step_lengths(dt: Any, unit: float, input: Tensor) -> Tensor:
    """``dt`` as a tensor in multiples of ``unit``, in the precision that the solvers use."""
    dtype = torch.float64 if input.dtype == torch.float64 else torch.float32
    wanted = "dt must be finite and not negative: it is how long each sample lasts, not a time stamp"
    if isinstance(dt, int | float):
        if not 0 <= dt < math.inf:
            raise ValueError(f"{wanted}. Got {dt}.")
        return input.new_ones((), dtype=dtype) * (dt / unit)
    if not isinstance(dt, Tensor):
        try:
            dt = torch.tensor(dt, dtype=dtype)
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(f"dt must be a number or a tensor, but got {dt!r:.60}.") from None
    if dt.is_complex() or dt.dtype == torch.bool:
        raise TypeError(f"dt must hold real numbers, but got dtype {dt.dtype}.")
    _require(dt, lambda values: (values >= 0) & (values < math.inf), wanted)
    return dt.to(input.device, dtype) / unit


def lengths(value: Any, batch: int, steps: int) -> Tensor:
    counts = torch.as_tensor(value)
    if counts.is_floating_point() or counts.dtype == torch.bool or counts.shape != (batch,):
        raise ValueError(
            f"lengths must be integers of shape ({batch},), but got {counts.dtype} of {tuple(counts.shape)}."
        )
    _require(
        counts,
        lambda values: (values >= 0) & (values <= steps),
        "lengths must be from 0 to the input's steps",
    )
    return counts


def _require(given: Tensor, test: Callable[[Tensor], Tensor], wanted: str) -> None:
    """Raise unless every value passes the test, now or when a compiled graph runs."""
    if given.is_meta or torch.jit.is_tracing():
        return
    compiling = torch.compiler.is_compiling()
    values = given if compiling else torch.func.debug_unwrap(given)  # the values themselves, under vmap too
    valid = test(values)
    if compiling or type(valid) is not Tensor:  # a fake tensor has no values to look at
        torch._assert_async(valid.all(), wanted)
    elif not valid.all():
        place = tuple(index.item() for index in (~valid).nonzero()[0])
        raise ValueError(f"{wanted}. Got {values[place].item():g} at index {place}.")


def without_padding(input: Tensor, lengths: Tensor) -> Tensor:
    """Zeros for the samples that last no time. Multiplying by their length would let a NaN through."""
    return torch.where(lengths[..., None] > 0, input, input.new_zeros(()))
