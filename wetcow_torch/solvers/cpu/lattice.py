"""The fused lattice: each image stays in cache for all its steps, and the backward pass redoes them.

A block is one row of sites. Grids of blocks have a border of zeros, so that edges need no special case.
"""

import functools
from typing import Annotated, Any

import torch
from torch import Tensor

from wetcow_torch.solvers import lattice
from wetcow_torch.solvers.cpu import memory, threads
from wetcow_torch.solvers.cpu.codegen import compile_program
from wetcow_torch.solvers.cpu.kernels import Block, Blocks, compiled
from wetcow_torch.solvers.cpu.memory import Array, in_planes, padded
from wetcow_torch.solvers.cpu.primitives import apply, copy, flush_denormals, restore_mode
from wetcow_torch.solvers.program import Symbol, SymbolOps, load, pull_back
from wetcow_torch.solvers.rules import RULES

Grids = Annotated[Any, 5]  # blocks for each image, or for each step
_AROUND = ("above", "level", "below")


def _constants(kind: str) -> list[Symbol]:
    return load("constants", RULES[kind].constants + 2 * len(lattice.OFFSETS))


def _around(sign: int) -> list[list[Symbol]]:
    return [load(_AROUND[1 + sign * down], 2, sign * right) for down, right in lattice.OFFSETS]


@functools.cache
def _step(kind: str, itemsize: int, from_rest: bool, backward: bool) -> Any:
    forcing, constants = load("forcing", 2), _constants(kind)
    state: Any = [0.0, 0.0] if from_rest else load("level", 2)
    drive = lattice.couple([x + 0.0 for x in forcing], [] if from_rest else _around(1), constants)
    stepped = lattice.step(kind, SymbolOps(itemsize == 8), state, drive, forcing, constants)
    operands = "forcing constants above level below"
    if not backward:
        return compile_program(f"{operands} next", {"next": stepped}, itemsize)
    d_state, d_drive, d_forcing, d_constants = pull_back(
        stepped, load("carry", 2), state, drive, forcing, constants
    )
    program = {
        "d_forcing": [a + b for a, b in zip(load("d_forcing", 2), d_forcing, strict=True)],
        "d_constants": d_constants[: RULES[kind].constants] if from_rest else d_constants,
        **({} if from_rest else {"carry": d_state, "d_drive": d_drive}),
    }
    return compile_program(f"{operands} carry d_drive d_forcing d_constants", program, itemsize)


@functools.cache
def _couple_backward(kind: str, itemsize: int) -> Any:
    """Each site gathers the drive's gradient from the sites that hear it, through the conjugate weights."""
    constants = _constants(kind)
    weights = [-x if i % 2 else x for i, x in enumerate(constants[RULES[kind].constants :])]
    carry = lattice.couple(load("carry", 2), _around(-1), weights)
    return compile_program("carry constants above level below", {"carry": carry}, itemsize)


def _loop(
    first: int,
    later: int,
    first_backward: int,
    later_backward: int,
    couple_backward: int,
    images: Grids,
    results: Grids,
    d_states: Grids,
    constants: Block,
    d_constants: Block,
    # Scratch space. `states` and `d_drive` have a border.
    forcing: Blocks,
    states: Grids,
    carry: Blocks,
    d_drive: Blocks,
    d_forcing: Blocks,
) -> None:
    """Fill ``results`` with the last states or, if there are ``d_states``, with the forcing's gradient."""
    mode = flush_denormals()
    steps, height, backward = len(states), len(forcing), len(d_states) > 0
    for image in range(len(images)):
        for y in range(height):
            copy(images[image, y], forcing[y])
        for t in range(steps - backward):
            old = states[t - 1]
            for y in range(height):
                apply(
                    later if t else first,
                    (forcing[y], constants, old[y], old[y + 1], old[y + 2], states[t, y + 1]),
                )
        if backward:
            for y in range(height):
                copy(d_states[image, y], carry[y])
                copy(d_drive[0], d_forcing[y])  # the border's zeros
            for t in range(steps - 1, -1, -1):
                old = states[t - 1]
                for y in range(height):
                    given = forcing[y], constants, old[y], old[y + 1], old[y + 2]
                    found = carry[y], d_drive[y + 1], d_forcing[y], d_constants
                    apply(later_backward if t else first_backward, given + found)
                for y in range(height if t else 0):
                    apply(couple_backward, (carry[y], constants, d_drive[y], d_drive[y + 1], d_drive[y + 2]))
        for y in range(height):
            copy(d_forcing[y] if backward else states[steps - 1, y + 1], results[image, y])
    restore_mode(mode)


def _scratch(dtype: Any, steps: int, height: int, width: int, modes: int) -> dict[str, Array]:
    return {
        **{
            name: memory.scratch(dtype, height, 2, width, modes) for name in ("forcing", "carry", "d_forcing")
        },
        "states": memory.scratch(dtype, steps, height + 2, 2, width + 2, modes)[..., 1:-1, :],
        "d_drive": memory.scratch(dtype, height + 2, 2, width + 2, modes)[..., 1:-1, :],
    }


def _run(
    kind: str, forcing: Tensor, constants: Tensor, steps: int, d_state: Tensor
) -> tuple[Tensor, list[Array]]:
    result = forcing.new_empty(forcing.shape)
    memory.prefer_huge_pages(result)
    table, (batch, height, width, _) = padded(constants.detach().numpy()[:, None]), forcing.shape
    functions = [_step(kind, table.itemsize, from_rest, False).address for from_rest in (True, False)]
    if len(d_state):
        functions += [_step(kind, table.itemsize, from_rest, True).address for from_rest in (True, False)]
        functions.append(_couple_backward(kind, table.itemsize).address)
    else:
        functions += [0, 0, 0]
    arrays = [in_planes(tensor, 2) for tensor in (forcing, result, d_state)]
    kernel, jobs = compiled(_loop, table.dtype), threads.worth_waking(batch, 50 * steps * forcing.numel())

    def job(index: int) -> Array:
        share = slice(batch * index // jobs, batch * (index + 1) // jobs)
        sums = memory.scratch(table.dtype, *table.shape)
        with memory.borrowed(_scratch, table.dtype, steps, height, width, table.shape[-1]) as scratch:
            kernel(*functions, *(array[share] for array in arrays), table, sums, **scratch)
        return sums[:, 0]

    return result, threads.run(job, jobs)


def forward(kind: str, forcing: Tensor, constants: Tensor, steps: int) -> Tensor:
    return _run(kind, forcing, constants, steps, forcing[:0])[0]


def backward(
    kind: str, forcing: Tensor, constants: Tensor, steps: int, d_state: Tensor
) -> tuple[Tensor, Tensor]:
    d_forcing, sums = _run(kind, forcing, constants, steps, d_state)
    return d_forcing, torch.stack([torch.from_numpy(part) for part in sums]).sum(0)
