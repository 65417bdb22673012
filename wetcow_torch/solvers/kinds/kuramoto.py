"""The Kuramoto oscillator, which has only a phase."""

from typing import Any

import torch
from torch import Tensor

from wetcow_torch.dynamics.field import phase_field
from wetcow_torch.solvers.kinds.kind import RATE_GAIN, Derived, Kind, Physics, bounded_exp
from wetcow_torch.solvers.rules import (
    TINY,
    AddDrive,
    Planes,
    Value,
    add_drive,
    add_drive_over_long_step,
    oscillator,
    rotate,
    squash,
)


def _step(
    take_in: AddDrive,
    ops: Any,
    state: Planes,
    drive: Planes,
    modulation: Value,
    constants: Planes,
    h: Value,
) -> Planes:
    """Couple and force, return to the unit circle, then rotate."""
    omega, depth = constants
    x, y = take_in(ops, state, drive, omega, h)
    scale = ops.rsqrt(x * x + y * y + TINY)
    angle = h * (omega + depth * squash(ops, modulation))
    return rotate(scale * x, scale * y, ops.cos(angle), ops.sin(angle))


def _derive(
    ops: Any, rate_offset: Value, frequency_offset: Value, depth_offset: Value,
    usual_rate: Value, usual_frequency: Value, usual_depth: Value, frequency_gain: Value,
) -> Derived:  # fmt: skip
    rate = bounded_exp(ops, RATE_GAIN * (usual_rate + rate_offset))
    root = ops.sqrt(rate)
    omega = frequency_gain * (usual_frequency + frequency_offset)
    return Derived([omega, 0.2 * root * (usual_depth + depth_offset)], [root, root, 1.0], 0.3 * rate)


def _field(x: Tensor, y: Tensor, dx: Tensor, dy: Tensor, shift: Tensor, constants: Tensor) -> list[Tensor]:
    omega, depth = constants.unbind()
    return list(phase_field(x, y, omega + depth * squash(torch, shift), dx, dy))


def on_unit_circle(state: Tensor) -> Tensor:
    """``[cos φ | sin φ]`` for each mode's phase, which is taken to be 0 at zero amplitude."""
    x, y = state.chunk(2, -1)
    x = torch.where(x * x + y * y < TINY, 1.0, x)
    scale = torch.rsqrt(x * x + y * y)
    return torch.cat([scale * x, scale * y], -1)


KIND = Kind(
    rule=oscillator(2, _step, add_drive),
    physics=Physics({"rate_offset": 1, "frequency_offset": 1, "depth_offset": 1, "defaults": 4}, _derive),
    long_step_rule=oscillator(2, _step, add_drive_over_long_step),
    field=_field,
    constrain=on_unit_circle,
)
