"""The fused lattice: each image stays in cache for all its steps, and the backward pass redoes them.

A block is one row of sites. Grids of blocks have a border of zeros, so that edges need no special case.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from wetcow_torch.solvers import lattice
from wetcow_torch.solvers.cpu import algebra, memory, threads
from wetcow_torch.solvers.cpu.blocks import (
    Block,
    at,
    flush_denormals,
    helper,
    reader,
    restore_mode,
    run,
    take_ticket,
)  # fmt: skip
from wetcow_torch.solvers.cpu.cache import native
from wetcow_torch.solvers.cpu.codegen import Operand, pointwise, routine
from wetcow_torch.solvers.cpu.vectors import Vectors
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.operands import address_of_rows, precision, require, sizes
from wetcow_torch.solvers.program import Symbol, SymbolOps, load, pull_back

_AROUND = ("above", "level", "below")


def _constants(kind: str) -> list[Symbol]:
    return load("constants", RULES[kind].constants + 2 * len(lattice.OFFSETS))


def _around(sign: int) -> list[list[Symbol]]:
    return [load(_AROUND[1 + sign * down], 2, sign * right) for down, right in lattice.OFFSETS]


@routine
def _step(v: Vectors, operand: Operand, kind: str, from_rest: bool, backward: bool) -> None:
    forcing, constants = load("forcing", 2), _constants(kind)
    state: list = [0.0, 0.0] if from_rest else load("level", 2)
    drive = lattice.couple([x + 0.0 for x in forcing], [] if from_rest else _around(1), constants)
    stepped = lattice.step(kind, SymbolOps(v.double), state, drive, forcing, constants)
    operands = "forcing constants above level below"
    if not backward:
        pointwise(v, operand, f"{operands} next", {"next": stepped})
        return
    d_state, d_drive, d_forcing, d_constants = pull_back(
        stepped, load("carry", 2), state, drive, forcing, constants
    )
    program = {
        "d_forcing": [a + b for a, b in zip(load("d_forcing", 2), d_forcing, strict=True)],
        "d_constants": d_constants[: RULES[kind].constants] if from_rest else d_constants,
        **({} if from_rest else {"carry": d_state, "d_drive": d_drive}),
    }
    pointwise(v, operand, f"{operands} carry d_drive d_forcing d_constants", program)


@routine
def _couple_backward(v: Vectors, operand: Operand, kind: str) -> None:
    """Each site gathers the drive's gradient from the sites that hear it, through the conjugate weights."""
    constants = _constants(kind)
    weights = [-x if i % 2 else x for i, x in enumerate(constants[RULES[kind].constants :])]
    carry = lattice.couple(load("carry", 2), _around(-1), weights)
    pointwise(v, operand, "carry constants above level below", {"carry": carry})


class _Workspace(NamedTuple):
    """One job's scratch space. The steps of each block are the rows of an image."""

    states: Block  # with a border, for each step of time in turn
    d_drive: Block  # with a border
    carry: Block


class _Call(NamedTuple):
    tickets: int
    jobs: int
    workspaces: int
    batch: int
    height: int
    steps: int
    forcing: Block  # the rows of all images, end to end
    result: Block  # the last state or, going backward, the forcing's gradient
    d_state: Block
    constants: Block
    d_constants: Block  # a step for each job
    # Routines. The last three are 0 going forward.
    copy: int
    first: int
    later: int
    first_backward: int = 0
    later_backward: int = 0
    couple_backward: int = 0


_read_call, _read_workspace = reader(_Call), reader(_Workspace)


@helper
def _relax(call: _Call, space: _Workspace, image: int, d_constants: Block) -> None:
    height, backward, constants = call.height, call.couple_backward != 0, call.constants
    forcing, result = at(call.forcing, image * height), at(call.result, image * height)
    for t in range(call.steps - backward):
        old = at(space.states, (t - 1) * (height + 2))
        new = result if t == call.steps - 1 else at(old, height + 3)
        for y in range(height):
            operands = at(forcing, y), constants, at(old, y), at(old, y + 1), at(old, y + 2), at(new, y)
            run(call.later if t else call.first, operands)
    if not backward:
        return
    carry, d_drive = space.carry, space.d_drive
    for y in range(height):
        run(call.copy, (at(carry, y), at(call.d_state, image * height + y)))
        run(call.copy, (at(result, y), d_drive))  # the border's zeros
    for t in range(call.steps - 1, -1, -1):
        old = at(space.states, (t - 1) * (height + 2))
        for y in range(height):
            given = at(forcing, y), constants, at(old, y), at(old, y + 1), at(old, y + 2)
            found = at(carry, y), at(d_drive, y + 1), at(result, y), d_constants
            run(call.later_backward if t else call.first_backward, given + found)
        for y in range(height if t else 0):
            around = at(d_drive, y), at(d_drive, y + 1), at(d_drive, y + 2)
            run(call.couple_backward, (at(carry, y), constants, around[0], around[1], around[2]))


def _kernel(address: int) -> None:
    call, mode = _read_call(address, 0), flush_denormals()
    job = take_ticket(address)
    while job < call.jobs:
        for image in range(call.batch * job // call.jobs, call.batch * (job + 1) // call.jobs):
            _relax(call, _read_workspace(call.workspaces, job), image, at(call.d_constants, job))
        job = take_ticket(address)
    restore_mode(mode)


def _workspaces(
    itemsize: int, jobs: int, steps: int, height: int, width: int, modes: int
) -> tuple[memory.Arena, int]:
    arena = memory.Arena(itemsize)

    def bordered(grids: int) -> Block:
        block = arena.block(2, width + 2, modes, grids * (height + 2))
        return block._replace(address=block.address + block.row_stride, rows=width)

    spaces = [
        _Workspace(bordered(steps), bordered(1), arena.block(2, width, modes, height)) for _ in range(jobs)
    ]
    return arena, arena.record(spaces)


def _block(tensor: Tensor, dtype: torch.dtype) -> Block:
    """A (steps, planes, rows, columns) tensor."""
    step, *strides = (stride * tensor.element_size() for stride in tensor.stride())
    start = address_of_rows("a lattice's tensor", tensor, tensor.shape, dtype)
    return Block._make((start, *tensor.shape[1:], *strides, step))


def _run(
    kind: str, forcing: Tensor, constants: Tensor, steps: int, d_state: Tensor | None
) -> tuple[Tensor, Tensor]:
    batch, height, width, _ = sizes("the forcing", forcing, 4)
    modes, size = constants.shape[-1], forcing.element_size()
    dtype, shape = precision("the forcing", forcing), (batch, height, width, 2 * modes)
    rows = RULES[kind].constants + 2 * len(lattice.OFFSETS)
    require("the table of the lattice's constants and coupling", constants, (rows, modes), dtype)
    require("the forcing", forcing, shape, dtype)
    if d_state is not None:
        require("the output's gradient", d_state, shape, dtype)
    if steps < 1:
        raise ValueError(f"steps must be at least 1, but got {steps}.")
    jobs = threads.worth_waking(batch, 50 * steps * forcing.numel())
    result, sums = forcing.new_empty(forcing.shape), constants.new_zeros(jobs, *constants.shape)
    memory.prefer_huge_pages(result)
    passes = [False] if d_state is None else [False, True]
    routines = [_step(size, kind, from_rest, backward) for backward in passes for from_rest in (True, False)]
    if d_state is not None:
        routines.append(_couple_backward(size, kind))
    tensors = [
        x.contiguous().view(batch * height, width, 2, modes).transpose(1, 2)
        for x in (forcing, result, result if d_state is None else d_state)
    ]
    tensors += [constants.contiguous()[None, :, None], sums[:, :, None]]

    key = size, jobs, steps, height, width, modes
    spares = memory.spares(*key)
    arena, workspaces = memory.take(spares) or _workspaces(*key)
    blocks = [_block(tensor, dtype) for tensor in tensors]
    fields = 0, jobs, workspaces, batch, height, steps, *blocks, algebra.copy(size, False), *routines
    record = memory.Arena(size)
    threads.run_native(native(_kernel), record.record(_Call(*fields)), jobs)  # type: ignore[arg-type]
    if arena.worth_keeping:
        spares.append((arena, workspaces))
    return result, sums


def forward(kind: str, forcing: Tensor, constants: Tensor, steps: int) -> Tensor:
    return _run(kind, forcing, constants, steps, None)[0]


def backward(
    kind: str, forcing: Tensor, constants: Tensor, steps: int, d_state: Tensor
) -> tuple[Tensor, Tensor]:
    d_forcing, sums = _run(kind, forcing, constants, steps, d_state)
    return d_forcing, sums.sum(0)
