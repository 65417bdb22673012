"""Generate routines: native functions that take a table of blocks, and that kernels call with ``run``."""

import functools
import itertools
import types
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

from wetcow_torch.solvers.cpu.blocks import Block
from wetcow_torch.solvers.cpu.cache import native
from wetcow_torch.solvers.cpu.vectors import INDEX, LINE, Vectors
from wetcow_torch.solvers.program import Program, Symbol, in_order

Operand = Callable[[int], Block]  # the block at a place in the table, whose fields are LLVM values
_ROWS_AHEAD = 4
_body: Any = None  # each copy of `_entry` has its own


def _entry(table: int) -> None:
    _body(table)


def routine(emit: Callable[..., None]) -> Callable[..., int]:
    """Turn ``emit(vectors, operand, *options)`` into ``address(itemsize, *options)``, which compiles it once.

    The options' ``repr`` names the routine in the cache on disk.
    """

    @functools.cache
    @functools.wraps(emit)
    def address(itemsize: int, *options: Any) -> int:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            table, size = builder.inttoptr(args[0], INDEX.as_pointer()), len(Block._fields)

            def operand(place: int) -> Block:
                return Block(
                    *(builder.load(builder.gep(table, [INDEX(size * place + i)])) for i in range(size))
                )

            avx512 = "+avx512f" in context.codegen().magic_tuple()[2]
            emit(Vectors(builder, itemsize, avx512), operand, *options)

        body = intrinsic(lambda context, table: (numba.void(numba.int64), generate))
        entry = types.FunctionType(_entry.__code__, {"_body": body, "__name__": __name__}, emit.__name__)
        entry.__qualname__ = f"{emit.__module__}.{emit.__name__}{itemsize, *options}".replace("'", "")
        return native(entry).address

    return address


def place(block: Block, plane: Any, row: Any, vector: Any) -> tuple[Any, ...]:
    """The arguments with which ``Vectors`` finds one vector of a block."""
    return block.address, (plane, block.plane_stride), (row, block.row_stride), (vector, LINE)


def pointwise(v: Vectors, operand: Operand, names: str, program: Program, shared_h: bool = False) -> None:
    """Emit ``program`` for every row and column of the first of the operands, which ``names`` lists.

    Three names are special: ``constants`` has one row for all, ``d_constants`` is summed over the rows and
    added to, and ``h`` has one column for all. With ``shared_h``, its first row serves all too.
    """
    blocks = {name: operand(i) for i, name in enumerate(names.split())}
    shape = operand(0)
    for vector, mask in v.over_columns(shape.columns):
        _one_vector(v, blocks, program, shape.rows, vector, mask, shared_h)


def _one_vector(
    v: Vectors, blocks: dict[str, Block], program: Program, rows: Any, vector: Any, mask: Any, shared_h: bool
) -> None:
    """Loop over rows for one vector of units, so that constants and their sums stay in registers."""
    builder, values = v.builder, dict[Symbol, Any]()
    symbols = in_order(symbol for planes in program.values() for symbol in planes)

    def evaluate(symbol: Symbol, row: Any, known: dict[Symbol, Any]) -> Any:
        if symbol.op == "number":
            return v.number(*symbol.args)
        if symbol.op != "load":
            return getattr(v, symbol.op)(*(known[argument] for argument in symbol.inputs))
        name, plane, shift = symbol.args
        row = builder.add(row, INDEX(shift)) if shift else row
        if name == "h":
            return v.broadcast(*place(blocks[name], plane, row, 0))
        return v.load(*place(blocks[name], plane, row, vector), mask=mask)

    def same_for_all_rows(symbol: Symbol) -> bool:
        if symbol.op == "load":
            return symbol.args[0] == "constants" or (symbol.args[0] == "h" and shared_h)
        return all(argument in values for argument in symbol.inputs)

    for symbol in symbols:
        if same_for_all_rows(symbol):
            values[symbol] = evaluate(symbol, 0, values)
    sums = [v.accumulator() for _ in program.get("d_constants", ())]
    # Going down a column of many blocks at once, the processor does not foresee the loads by itself.
    loads = (symbol.args[:2] for symbol in symbols if symbol.op == "load" and symbol not in values)
    streams = dict.fromkeys(each for each in loads if each[0] != "h") if v.avx512 else {}
    # A row is one long chain of dependent operations. Where registers allow, two go side by side.
    for first, count in v.in_pieces(rows, [2, 1] if v.avx512 and not v.double else [1]):
        together = [(builder.add(first, INDEX(i)), dict(values)) for i in range(count)]
        for (name, plane), (row, _) in itertools.product(streams, together):
            v.prefetch(
                *place(blocks[name], plane, row, vector), (_ROWS_AHEAD, blocks[name].row_stride), near=True
            )
        for symbol, (row, known) in itertools.product(symbols, together):
            if symbol not in known:
                known[symbol] = evaluate(symbol, row, known)
        for (name, planes), (row, known) in itertools.product(program.items(), together):
            for plane, symbol in enumerate(planes):
                if name == "d_constants":
                    v.increase(sums[plane], known[symbol])
                else:
                    v.store(known[symbol], *place(blocks[name], plane, row, vector), mask=mask)
    for plane, total in enumerate(sums):
        target = place(blocks["d_constants"], plane, 0, vector)
        v.store(v.add(v.load(*target, mask=mask), builder.load(total)), *target, mask=mask)
