"""Compile a pointwise ``Program`` to a native function, which kernels call through ``primitives.apply``.

The function takes a table of integers: the number of rows, the number of vectors in a row, and then the
address, plane stride and row stride of each operand. Three names are special: ``constants`` has one row
for all, ``d_constants`` is summed over the rows and added to, and ``h`` has one column for all.
"""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from wetcow_torch.solvers.cpu.vectors import INDEX, LINE, Vectors
from wetcow_torch.solvers.program import Program, Symbol, in_order


def compile_program(operands: str, program: Program, itemsize: int, shared_h: bool = False) -> Any:
    """An object with the function's ``address``. With ``shared_h``, the first row's ``h`` serves all."""
    signature = numba.void(numba.types.CPointer(numba.int64))

    @intrinsic
    def body(context: Any, table: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            _emit(Vectors(builder, itemsize), args[0], operands.split(), program, shared_h)

        return signature, emit

    return numba.cfunc(signature, error_model="numpy")(lambda table: body(table))


def _emit(v: Vectors, table: Any, operands: list[str], program: Program, shared_h: bool) -> None:
    """Loop over vectors of units, and inside that over rows, so that constants and their sums stay put."""
    builder = v.builder
    rows, vectors, *fields = (
        builder.load(builder.gep(table, [INDEX(i)])) for i in range(2 + 3 * len(operands))
    )
    layout = {name: fields[3 * i : 3 * i + 3] for i, name in enumerate(operands)}
    symbols = in_order(symbol for planes in program.values() for symbol in planes)
    values: dict[Symbol, Any] = {}

    def place(name: str, plane: int, row: Any, column: Any) -> tuple[Any, ...]:
        address, plane_stride, row_stride = layout[name]
        return address, (plane, plane_stride), (row, row_stride), (column, LINE)

    def evaluate(symbol: Symbol, row: Any, column: Any) -> Any:
        if symbol.op == "number":
            return v.number(*symbol.args)
        if symbol.op != "load":
            return getattr(v, symbol.op)(*(values[argument] for argument in symbol.inputs))
        name, plane, shift = symbol.args
        row = builder.add(row, INDEX(shift)) if shift else row
        return (
            v.broadcast(*place(name, plane, row, 0))
            if name == "h"
            else v.load(*place(name, plane, row, column))
        )

    def same_for_all_rows(symbol: Symbol) -> bool:
        if symbol.op == "load":
            return symbol.args[0] == "constants" or (symbol.args[0] == "h" and shared_h)
        return all(argument in values for argument in symbol.inputs)

    with cgutils.for_range(builder, vectors) as column:
        for symbol in symbols:
            if same_for_all_rows(symbol):
                values[symbol] = evaluate(symbol, 0, column.index)
        sums = [v.accumulator() for _ in program.get("d_constants", ())]
        with cgutils.for_range(builder, rows) as row:
            for symbol in symbols:
                if symbol not in values:
                    values[symbol] = evaluate(symbol, row.index, column.index)
            for name, planes in program.items():
                for plane, symbol in enumerate(planes):
                    if name == "d_constants":
                        builder.store(v.add(builder.load(sums[plane]), values[symbol]), sums[plane])
                    else:
                        v.store(values[symbol], *place(name, plane, row.index, column.index))
        for plane, total in enumerate(sums):
            target = place("d_constants", plane, 0, column.index)
            v.store(v.add(v.load(*target), builder.load(total)), *target)
