"""Relax a lattice of modes from rest under a steady forcing: the step, and its loop in plain PyTorch.

Each site holds several modes, and each mode hears its own kind at the eight sites around it. The step is
the recurrent layers'. The real part of the forcing also serves as the modulation.

``forcing`` is (batch, height, width, 2 * modes), laid out as ``[Re | Im]``. ``constants`` has a column for
each mode: the rule's constants, and then the real and imaginary part of ``conj(r)`` for each of ``OFFSETS``.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import Planes

OFFSETS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]


def couple(drive: Planes, neighbours: Sequence[Planes], constants: Planes) -> Planes:
    """``drive`` plus what arrives from the ``neighbours``, which are in the order of ``OFFSETS``."""
    dx, dy = drive
    weights = constants[-2 * len(OFFSETS) :]
    for (x, y), real, imag in zip(neighbours, weights[::2], weights[1::2], strict=False):
        dx, dy = dx + real * x - imag * y, dy + real * y + imag * x
    return [dx, dy]


def step(kind: str, ops: Any, state: Planes, drive: Planes, forcing: Planes, constants: Planes) -> Planes:
    rule = RULES[kind]
    return rule.step(ops, state, drive, forcing[0], constants[: rule.constants], 1.0)


def reference(kind: str, forcing: Tensor, constants: Tensor, steps: int) -> Tensor:
    """The state after ``steps``, shaped like ``forcing``. Beyond the edges there are no modes."""
    ops, (height, width), columns = TorchOps(forcing.dtype), forcing.shape[1:3], constants.unbind()
    planes = forcing.tensor_split(2, -1)
    state = step(kind, ops, [0.0, 0.0], planes, planes, columns)
    for _ in range(steps - 1):
        padded = [functional.pad(plane, (0, 0, 1, 1, 1, 1)) for plane in state]
        neighbours = [
            [x.narrow(1, 1 + i, height).narrow(2, 1 + j, width) for x in padded] for i, j in OFFSETS
        ]
        state = step(kind, ops, state, couple(planes, neighbours, columns), planes, columns)
    return torch.cat(list(state), -1)
