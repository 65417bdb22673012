"""The loops over networks and steps, as generated routines, and how to call them on tensors.

Every operand is a tensor ``(rows, steps, planes, columns)``, where a row is one network of the batch. A
single row or step serves for all.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from numba.core import cgutils
from torch import Tensor

from wetcow_torch.simulation.heun import noise, rule, sums
from wetcow_torch.solvers.cpu import threads
from wetcow_torch.solvers.cpu.blocks import Block, flush_denormals, restore_mode, run
from wetcow_torch.solvers.cpu.cache import cached_jit
from wetcow_torch.solvers.cpu.codegen import Operand, pointwise, routine
from wetcow_torch.solvers.cpu.vectors import INDEX, Vectors
from wetcow_torch.solvers.operands import address_of_rows, precision


class Span(NamedTuple):
    """What one call covers. It takes the place of a block at the head of the routine's table."""

    first_row: int
    stop_row: int
    first_step: int
    steps: int
    nodes: int
    work: int  # the multiplications of one row and step
    noisy: int
    key: int


def _blocks(v: Vectors, operand: Operand, names: str, row: Any, step: Any) -> sums.Blocks:
    builder, blocks = v.builder, {}
    for place, name in enumerate(names.split(), 1):
        block = operand(place)
        offset = builder.add(builder.mul(row, block.row_stride), builder.mul(step, block.step_stride))
        blocks[name] = block._replace(address=builder.add(block.address, offset), rows=INDEX(1))
    return blocks


@routine
def march(v: Vectors, operand: Operand, names: str, parts: int, backward: bool) -> None:
    """At each step, draw the noise, sum the coupling and apply the rule."""
    builder, span = v.builder, Span(*operand(0))
    with (
        cgutils.for_range(builder, span.stop_row, start=span.first_row) as row,
        cgutils.for_range(builder, span.steps) as count,
    ):
        step = builder.sub(builder.sub(span.steps, INDEX(1)), count.index) if backward else count.index
        blocks = _blocks(v, operand, names, row.index, step)
        with builder.if_then(builder.icmp_signed("!=", span.noisy, INDEX(0))):
            first_node = builder.mul(row.index, span.nodes)
            noise.draw(v, blocks["noise"], span.key, builder.add(span.first_step, step), first_node)
        if "matrix" in blocks:
            sums.dense(v, blocks, span.nodes, parts, count.index)
        elif "history" in blocks:
            sums.delayed(v, blocks, span.nodes, parts, count.index)
        pointwise(
            v, list(blocks.values()).__getitem__, names, rule.backward() if backward else rule.forward()
        )


@routine
def tap_gradients(v: Vectors, operand: Operand, names: str) -> None:
    span = Span(*operand(0))
    with cgutils.for_range(v.builder, span.stop_row, start=span.first_row) as row:
        sums.tap_gradients(v, _blocks(v, operand, names, row.index, INDEX(0)))


@routine
def copy_kept(v: Vectors, operand: Operand, names: str, backward: bool) -> None:
    """Copy the steps of ``planes`` that ``places`` lists to ``pairs``, as complex numbers, or the reverse."""
    builder, span = v.builder, Span(*operand(0))
    with (
        cgutils.for_range(builder, span.stop_row, start=span.first_row) as row,
        cgutils.for_range(builder, span.steps) as kept,
    ):
        blocks = _blocks(v, operand, names, row.index, kept.index)
        step = builder.sub(sums.integer(v, blocks["places"], 0), span.first_step)
        pairs, planes = blocks["pairs"], _blocks(v, operand, names, row.index, step)["planes"]
        with cgutils.for_range(builder, span.nodes) as node:
            for plane in range(2):
                apart = sums.entry(v, planes, plane, node.index)
                paired = sums.entry(v, pairs, node.index, plane)
                builder.store(builder.load(paired if backward else apart), apart if backward else paired)


@cached_jit()
def _call(address: int, table: tuple[int, ...]) -> None:
    mode = flush_denormals()
    run(address, table)
    restore_mode(mode)


_INTEGERS = "places", "starts", "offsets", "edges"


def _block(name: str, tensor: Tensor, networks: int, dtype: torch.dtype) -> Block:
    rows, steps, planes, columns = tensor.shape
    row, step, plane, column = (stride * tensor.element_size() for stride in tensor.stride())
    shape = 1 if rows == 1 else networks, steps, planes, columns
    start = address_of_rows(name, tensor, shape, torch.int64 if name in _INTEGERS else dtype)
    return Block(start, planes, rows, columns, plane, row * (rows > 1), column, step * (steps > 1))


_TABLE = 20 * len(Block._fields)  # one length for all routines, so that `_call` compiles once


def launch(kernel: Callable[..., int], span: Span, operands: Mapping[str, Tensor], *options: Any) -> None:
    """Run a routine, with the rows shared among threads. The first operand sets the precision."""
    rows, dtype = span.stop_row, precision(*next(iter(operands.items())))
    table = [field for name, tensor in operands.items() for field in _block(name, tensor, rows, dtype)]
    table += [0] * (_TABLE - len(table))
    address = kernel(dtype.itemsize, " ".join(operands), *options)
    jobs = threads.worth_waking(rows, rows * span.steps * span.work)
    threads.run(
        lambda job: _call(address, (job * rows // jobs, (job + 1) * rows // jobs, *span[2:], *table)), jobs
    )
