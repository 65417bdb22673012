"""Routines for copies and products, dense and sparse. Each acts on every plane.

The dense product is a register-tiled one of our own and not a BLAS call. A step multiplies a few dozen rows
by the same matrix thousands of times, and BLAS would repack that matrix on every call and bring a second
thread pool.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from numba.core import cgutils
from numba.core.cgutils import for_range

from wetcow_torch.solvers.cpu.blocks import Block
from wetcow_torch.solvers.cpu.codegen import Operand, place, routine
from wetcow_torch.solvers.cpu.vectors import INDEX, LINE, Vectors

# For each width in vectors, the heights of a product's tiles. As many of each as fit are used, in turn.
_TILES = {1: (6, 4, 2, 1)}
_AVX512_TILES = {4: (6, 4, 2, 1), 3: (8, 4, 2, 1), 2: (8, 4, 2, 1), 1: (8, 4, 2, 1)}


def _element(block: Block, plane: Any, row: Any, column: Any) -> tuple[Any, ...]:
    return block.address, (plane, block.plane_stride), (row, block.row_stride), (column, block.column_stride)


@routine
def copy(v: Vectors, operand: Operand, add: bool) -> None:
    """``target = source`` or ``target += source``."""
    target, source = operand(0), operand(1)
    with for_range(v.builder, target.planes) as plane, for_range(v.builder, target.rows) as row:
        for vector, mask in v.over_columns(target.columns):
            to, value = (
                place(target, plane.index, row.index, vector),
                place(source, plane.index, row.index, vector),
            )
            loaded = v.load(*value, mask=mask)
            v.store(v.add(loaded, v.load(*to, mask=mask)) if add else loaded, *to, mask=mask)


@routine
def transpose(v: Vectors, operand: Operand) -> None:
    """``target = source.T``, one square of vectors at a time."""
    builder, target, source = v.builder, operand(0), operand(1)
    last_row, last_column = builder.sub(target.rows, INDEX(1)), builder.sub(target.columns, INDEX(1))

    def line(vector: Any, offset: int, last: Any) -> Any:
        index = builder.add(builder.mul(vector, INDEX(v.lanes)), INDEX(offset))
        return builder.select(builder.icmp_signed("<", index, last), index, last)

    half = v.lanes // 2
    zips = [[start + i // 2 + i % 2 * v.lanes for i in range(v.lanes)] for start in (0, half)]
    with for_range(builder, target.planes) as plane:
        for across, write_mask in v.over_columns(target.columns):
            for down, read_mask in v.over_columns(target.rows):
                square = [
                    v.load(*place(source, plane.index, line(across, i, last_column), down), mask=read_mask)
                    for i in range(v.lanes)
                ]
                for _ in range(half.bit_length()):
                    square = [v.shuffle(square[i], square[i + half], z) for i in range(half) for z in zips]
                # Rows past the end land on the last row, whose own values are written after them.
                for i in reversed(range(v.lanes)):
                    to = place(target, plane.index, line(down, i, last_row), across)
                    v.store(square[i], *to, mask=write_mask)


@routine
def product(v: Vectors, operand: Operand, add: bool) -> None:
    """``out = left @ right``, or ``out += left @ right``.

    The rows of ``out`` and ``right`` hold whole vectors. The product leaves the memory bus idle, so it
    prefetches the rows of two more blocks.
    """
    builder = v.builder
    out, left, right, *upcoming = (operand(i) for i in range(5))
    fetched = cgutils.alloca_once_value(builder, INDEX(0))

    def tile(plane: Any, row: Any, vector: Any, height: int, width: int) -> None:
        lines, count = builder.load(fetched), -(-2 * height * width // 3)  # a state has 2 planes to our 3
        for block, i in itertools.product(upcoming, range(count)):
            v.prefetch(block.address, (lines, LINE), (i, LINE))
        builder.store(builder.add(lines, INDEX(count)), fetched)

        cells = list(itertools.product(range(height), range(width)))
        places = {(i, j): (*place(out, plane, row, vector), (i, out.row_stride), (j, LINE)) for i, j in cells}
        sums = {cell: v.accumulator(v.load(*places[cell]) if add else None) for cell in cells}
        with for_range(builder, left.columns) as k:
            factors = [v.load(*place(right, plane, k.index, vector), (j, LINE)) for j in range(width)]
            for i in range(height):
                factor = v.broadcast(*_element(left, plane, row, k.index), (i, left.row_stride))
                for j in range(width):
                    builder.store(v.fma(factor, factors[j], builder.load(sums[i, j])), sums[i, j])
        for cell in cells:
            v.store(builder.load(sums[cell]), *places[cell])

    tiles = _AVX512_TILES if v.avx512 else _TILES
    vectors = builder.udiv(builder.add(out.columns, INDEX(v.lanes - 1)), INDEX(v.lanes))
    with for_range(builder, out.planes) as plane:
        for vector, width in v.in_pieces(vectors, list(tiles)):
            for row, height in v.in_pieces(out.rows, tiles[width]):
                tile(plane.index, row, vector, height, width)


@routine
def row_dots(v: Vectors, operand: Operand) -> None:
    """Add the dot product of each row of ``a`` and ``b`` to the one column of ``out``."""
    builder, a, b, out = v.builder, operand(0), operand(1), operand(2)
    with for_range(builder, a.planes) as plane, for_range(builder, a.rows) as row:
        total = v.accumulator()
        for vector, mask in v.over_columns(a.columns):
            pair = (v.load(*place(block, plane.index, row.index, vector), mask=mask) for block in (a, b))
            v.increase(total, v.mul(*pair))
        v.increase(
            v.pointer(*place(out, plane.index, row.index, 0), scalar=True), v.total(builder.load(total))
        )


def _end(v: Vectors, edges: Block, side: int, edge: Any, units: Any) -> Any:
    """The unit that an edge goes to (side 0) or comes from. A damaged list cannot lead outside the units."""
    builder = v.builder
    unit = builder.load(builder.bitcast(v.pointer(*_element(edges, 0, side, edge)), INDEX.as_pointer()))
    return builder.select(builder.icmp_unsigned("<", unit, units), unit, INDEX(0))


def _times(v: Vectors, a: Sequence[Any], b: Sequence[Any], conjugate_a: bool) -> list[Any]:
    """A real or a complex product."""
    if len(a) == 1:
        return [v.mul(a[0], b[0])]
    imag = v.neg(a[1]) if conjugate_a else a[1]
    return [v.sub(v.mul(a[0], b[0]), v.mul(imag, b[1])), v.add(v.mul(a[0], b[1]), v.mul(imag, b[0]))]


@routine
def along_edges(v: Vectors, operand: Operand, planes: int, backward: bool) -> None:
    """Add to ``target`` what ``source`` sends along each edge.

    Both have a row for each unit, which is one vector of samples. Backward, ``source`` is a gradient that
    flows against the edges, and with what was ``sent`` it also adds to the weights' gradient.
    """
    builder = v.builder
    target, source, edges, weights = (operand(i) for i in range(4))
    mask = v.first_lanes(target.columns)
    with for_range(builder, edges.columns) as edge:
        to, origin = (_end(v, edges, side ^ backward, edge.index, target.rows) for side in (0, 1))
        weight = [v.broadcast(*_element(weights, p, 0, edge.index)) for p in range(planes)]
        signal = [v.load(*place(source, p, origin, 0)) for p in range(planes)]
        for p, share in enumerate(_times(v, weight, signal, backward)):
            v.store(v.add(v.load(*place(target, p, to, 0)), share), *place(target, p, to, 0))
        if backward:
            sent, d_weights = operand(4), operand(5)
            signals = [v.load(*place(sent, p, to, 0)) for p in range(planes)]
            for p, share in enumerate(_times(v, signals, signal, True)):
                pointer = v.pointer(*_element(d_weights, p, 0, edge.index), scalar=True)
                v.increase(pointer, v.total(v.where(mask, share, v.number(0.0))))


@routine
def edge_dots(v: Vectors, operand: Operand) -> None:
    """``row_dots`` for sparse matrices: ``a`` and ``b`` have a column for each of the ``edges``."""
    builder = v.builder
    a, b, out, edges = (operand(i) for i in range(4))
    with for_range(builder, a.planes) as plane, for_range(builder, a.columns) as edge:
        pair = (
            builder.load(v.pointer(*_element(x, plane.index, 0, edge.index), scalar=True)) for x in (a, b)
        )
        row = _end(v, edges, 0, edge.index, out.rows)
        v.increase(v.pointer(*place(out, plane.index, row, 0), scalar=True), v.mul(*pair))
