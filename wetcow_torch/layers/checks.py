"""Checks on what users pass to a cell or a layer."""

import math
import numbers
from typing import Any

import torch
from torch import Tensor


def count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, but got {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{name} must be 1 or more, but got {value}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, but got {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, but got {value}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, but got {value!r}.")
    return bool(value)


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, but got {value!r}.")
    return value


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
    valid = (dt >= 0) & (dt < math.inf)
    if torch.compiler.is_compiling() or type(dt) not in (Tensor, torch.nn.Parameter) or dt.is_meta:
        torch._assert_async(valid.all(), wanted)
    elif not valid.all():
        place = tuple((~valid).nonzero()[0].tolist())
        raise ValueError(f"{wanted}. Got {dt[place].item():g} at index {place}.")
    return dt.to(weight.device, dtype) / unit
