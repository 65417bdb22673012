"""Checks on the tensors that users pass to a cell or a layer."""

import math
from typing import Any

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake


def placement(name: str, value: Any, weight: Tensor) -> None:
    """``value`` must be a tensor of the weights' dtype on their device. Autocast may mix precisions."""
    if not isinstance(value, Tensor):
        hint = (
            " There is one state, as in nn.GRU, not nn.LSTM's pair."
            if name == "hx" and isinstance(value, tuple)
            else ""
        )
        raise TypeError(f"{name} must be a tensor, but got {type(value).__name__}.{hint}")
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


def state(hx: Tensor | None, shape: tuple[int, ...], axes: str, weight: Tensor) -> Tensor:
    """``hx``, or the zero state for None."""
    if hx is None:
        return weight.new_zeros(shape)
    placement("hx", hx, weight)
    if hx.shape != shape:
        raise ValueError(f"hx must have shape {shape}, which is {axes}, but got {tuple(hx.shape)}.")
    return hx


def step_lengths(dt: Any, unit: float, weight: Tensor) -> Tensor:
    """``dt`` as a tensor in multiples of ``unit``, in the precision that the solvers use."""
    dtype = torch.promote_types(weight.dtype, torch.float32)
    wanted = "dt must be finite and not negative: it is how long each sample lasts, not a time stamp"
    if dt is None:
        return weight.new_ones((), dtype=dtype)
    if isinstance(dt, int | float):
        if not 0 <= dt < math.inf:
            raise ValueError(f"{wanted}. Got {dt}.")
        return weight.new_ones((), dtype=dtype) * (dt / unit)
    if not isinstance(dt, Tensor):
        try:
            dt = torch.tensor(dt, dtype=dtype)
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(f"dt must be a number or a tensor, but got {dt!r:.60}.") from None
    if dt.is_complex() or dt.dtype == torch.bool:
        raise TypeError(f"dt must hold real numbers, but got dtype {dt.dtype}.")
    if torch.compiler.is_compiling():
        torch._assert_async(((dt >= 0) & (dt < math.inf)).all(), wanted)
    elif not (is_fake(dt) or dt.is_meta or torch.jit.is_tracing()):
        with torch._C._DisableFuncTorch():  # look at the values themselves, under vmap too
            values = torch.func.debug_unwrap(dt)
            if len(wrong := (~((values >= 0) & (values < math.inf))).nonzero()):
                place = tuple(wrong[0].tolist())
                raise ValueError(f"{wanted}. Got {values[place].item():g} at index {place}.")
    return dt.to(weight.device, dtype) / unit
