"""Emit the coupling sums of one network at one step. ``coupling.py`` lays out what they read.

``parts`` is 1 for real weights and 2 for complex ones.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from wetcow_torch.solvers.cpu.blocks import Block
from wetcow_torch.solvers.cpu.vectors import INDEX, LINE, Vectors

AHEAD = 8  # the steps for which an edge with a long delay is summed at once
Blocks = dict[str, Block]


class _Steps(Vectors):
    """Vectors that hold x and y in turn, for so many steps."""

    def __init__(self, like: Vectors, steps: int) -> None:
        super().__init__(like.builder, like.itemsize, like.avx512)
        self.lanes = 2 * steps
        self.type = ir.VectorType(self.scalar, self.lanes)

    def times_i(self, a: Any) -> Any:
        swapped = self.shuffle(a, a, [lane ^ 1 for lane in range(self.lanes)])
        return self.mul(swapped, self.type([-1.0, 1.0] * (self.lanes // 2)))


def integer(v: Vectors, block: Block, index: Any, plane: int = 0) -> Any:
    pointer = v.pointer(block.address, (plane, block.plane_stride), (index, block.column_stride))
    return v.builder.load(v.builder.bitcast(pointer, INDEX.as_pointer()))


def entry(v: Vectors, block: Block, plane: Any, column: Any) -> Any:
    return v.pointer(block.address, (plane, block.plane_stride), (column, v.itemsize), scalar=True)


def _add_product(v: Vectors, total: Any, a: Any, b: Any) -> None:
    v.builder.store(v.fma(a, b, v.builder.load(total)), total)


def dense(v: Vectors, blocks: Blocks, nodes: Any, parts: int, step: Any) -> None:
    """``received = matrix @ signal``, with a stretch of receivers held in registers.

    Odd steps take the senders in reverse, and so start with the weights that are still in the cache.
    """
    builder, matrix, signal, received = v.builder, blocks["matrix"], blocks["signal"], blocks["received"]
    vectors = builder.udiv(matrix.columns, INDEX(v.lanes))
    odd, last = builder.trunc(step, ir.IntType(1)), builder.sub(nodes, INDEX(1))
    for first, count in v.in_pieces(vectors, [10, 5, 2, 1] if v.avx512 else [2, 1]):
        totals = [(v.accumulator(), v.accumulator()) for _ in range(count)]
        with cgutils.for_range(builder, nodes) as loop:
            sender = builder.select(odd, builder.sub(last, loop.index), loop.index)
            x, y = (
                v.broadcast(signal.address, (plane, signal.plane_stride), (sender, v.itemsize))
                for plane in range(2)
            )
            for part, factors in enumerate([(x, y), (v.neg(y), x)][:parts]):
                row = builder.add(builder.mul(sender, INDEX(parts)), INDEX(part))
                for i, pair in enumerate(totals):
                    weights = v.load(matrix.address, (row, matrix.plane_stride), (first, LINE), (i, LINE))
                    for total, factor in zip(pair, factors, strict=True):
                        _add_product(v, total, weights, factor)
        for i, pair in enumerate(totals):
            for plane, total in enumerate(pair):
                place = (plane, received.plane_stride), (first, LINE), (i, LINE)
                v.store(builder.load(total), received.address, *place)


def _over_edges(v: _Steps, blocks: Blocks, now: Any, group: Any, parts: int) -> list[Any]:
    """A group of edges' senders at their lags, summed with the weights of each of the two taps."""
    builder = v.builder
    first, stop = (integer(v, blocks["starts"], builder.add(group, INDEX(i))) for i in range(2))
    totals = [v.accumulator() for _ in range(2 * parts)]
    with cgutils.for_range(builder, stop, start=first) as edges:
        past = v.load(now, (integer(v, blocks["offsets"], edges.index), 1))
        for i, total in enumerate(totals):
            place = (edges.index, len(totals) * v.itemsize), (i, v.itemsize)
            _add_product(v, total, v.broadcast(blocks["taps"].address, *place), past)
    sums = [builder.load(total) for total in totals]
    return sums if parts == 1 else [v.add(sums[i], v.times_i(sums[i + 1])) for i in (0, 2)]


def delayed(v: Vectors, blocks: Blocks, nodes: Any, parts: int, step: Any) -> None:
    """Add ``signal`` to the history, and set ``received`` from it.

    An edge's second tap wants what its first tap read a step earlier. So one load serves both, and the
    second taps' sum waits a step in ``owed``.
    """
    builder, one, many = v.builder, _Steps(v, 1), _Steps(v, AHEAD)
    history, ahead, pair = blocks["history"], blocks["ahead"], 2 * v.itemsize
    now, phase = (
        builder.add(history.address, builder.mul(step, INDEX(pair))),
        builder.urem(step, INDEX(AHEAD)),
    )
    with cgutils.for_range(builder, nodes) as loop:
        value = one.number(0.0)
        for plane in range(2):
            part = builder.load(entry(v, blocks["signal"], plane, loop.index))
            value = builder.insert_element(value, part, INDEX(plane))
        one.store(value, now, (loop.index, history.plane_stride))
    with (
        builder.if_then(builder.icmp_signed("==", phase, INDEX(0))),
        cgutils.for_range(builder, nodes) as loop,
    ):
        for tap, total in enumerate(_over_edges(many, blocks, now, builder.add(nodes, loop.index), parts)):
            many.store(total, ahead.address, (loop.index, ahead.plane_stride), (tap, AHEAD * pair))
    with cgutils.for_range(builder, nodes) as loop:
        place = ahead.address, (loop.index, ahead.plane_stride), (phase, pair)
        first, second = (
            one.add(total, one.load(*place, (tap, AHEAD * pair)))
            for tap, total in enumerate(_over_edges(one, blocks, now, loop.index, parts))
        )
        value = one.add(first, one.load(blocks["owed"].address, (loop.index, pair)))
        one.store(second, blocks["owed"].address, (loop.index, pair))
        for plane in range(2):
            part = builder.extract_element(value, INDEX(plane))
            builder.store(part, entry(v, blocks["received"], plane, loop.index))


def tap_gradients(v: Vectors, blocks: Blocks) -> None:
    """For each edge and tap, add up over time the receiver's ``d_drive`` times what the tap read."""
    builder, d_drive, edges = v.builder, blocks["d_drive"], blocks["edges"]
    with cgutils.for_range(builder, edges.columns) as edge:
        receiver, offset = (integer(v, edges, edge.index, plane) for plane in range(2))
        totals = [v.accumulator(), v.accumulator()]
        with cgutils.for_range(builder, builder.udiv(d_drive.columns, INDEX(v.lanes))) as time:
            gradient = v.load(d_drive.address, (receiver, d_drive.plane_stride), (time.index, LINE))
            for tap, total in enumerate(totals):
                past = v.load(
                    blocks["history"].address, (offset, 1), (time.index, LINE), (-2 * tap, v.itemsize)
                )
                _add_product(v, total, gradient, past)
        for tap, total in enumerate(totals):
            target = entry(v, blocks["d_taps"], tap, edge.index)
            builder.store(builder.fadd(builder.load(target), v.total(builder.load(total))), target)
