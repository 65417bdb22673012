"""What the numba kernels are written in: blocks of memory, and calls to generated routines.

A kernel only works out addresses. All arithmetic is in the routines that it calls, so one compiled kernel
serves every kind of unit and every precision.
"""

import platform
from typing import Any, NamedTuple, get_type_hints

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from wetcow_torch.solvers.cpu.vectors import INDEX

_FLUSH_DENORMALS = 0x8040  # the FTZ and DAZ bits of MXCSR
_X86 = platform.machine().lower() in ("x86_64", "amd64")

helper = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Block(NamedTuple):
    """A (planes, rows, columns) array, and the way to the next like it in a sequence. Strides are in bytes.

    A routine takes the shape from its first operand. A stride of 0 repeats a plane or a row.
    """

    address: int
    planes: int
    rows: int
    columns: int
    plane_stride: int
    row_stride: int
    column_stride: int
    step_stride: int


@helper
def at(b: Block, step: int) -> Block:
    return Block(b.address + step * b.step_stride, b[1], b[2], b[3], b[4], b[5], b[6], b[7])


@helper
def planes(b: Block, first: int, count: int) -> Block:
    return Block(b.address + first * b.plane_stride, count, b[2], b[3], b[4], b[5], b[6], b[7])


@helper
def rows(b: Block, first: int, count: int) -> Block:
    return Block(b.address + first * b.row_stride, b[1], count, b[3], b[4], b[5], b[6], b[7])


@helper
def columns(b: Block, first: int, count: int) -> Block:
    return Block(b.address + first * b.column_stride, b[1], b[2], count, b[4], b[5], b[6], b[7])


@helper
def repeated(b: Block, count: int) -> Block:
    """The first plane, seen as several."""
    return Block(b[0], count, b[2], b[3], 0, b[5], b[6], b[7])


@helper
def first_row(b: Block) -> Block:
    """Each plane's first row, seen as every row."""
    return Block(b[0], b[1], b[2], b[3], b[4], 0, b[6], b[7])


@helper
def transposed(b: Block) -> Block:
    """For a product's left factor, or to make a row a column. Other operands need adjacent columns."""
    return Block(b[0], b[1], b.columns, b.rows, b[4], b.column_stride, b.row_stride, b[7])


@helper
def diagonal(b: Block) -> Block:
    """Each plane's diagonal, as a column."""
    return Block(b[0], b[1], b[2], 1, b[4], b.row_stride + b.column_stride, b[6], b[7])


@helper
def dense(address: int, like: Block) -> Block:
    """A contiguous tensor of ``like``'s shape."""
    row = like.columns * like.column_stride
    return Block(address, like[1], like[2], like[3], like.rows * row, row, like[6], 0)


@intrinsic
def run(context: Any, routine: Any, operands: Any) -> Any:
    """Call the routine at an address on a tuple of blocks."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        table = builder.ptrtoint(cgutils.alloca_once_value(builder, args[1]), INDEX)
        builder.call(builder.inttoptr(args[0], ir.FunctionType(ir.VoidType(), [INDEX]).as_pointer()), [table])

    return numba.void(numba.int64, operands), emit


def _example(record: Any) -> Any:
    return 0 if record is int else record(*map(_example, get_type_hints(record).values()))


def reader(record: Any) -> Any:
    """``read(address, index)`` for an array of ``record``: an ``int``, or a NamedTuple of records."""
    kind = numba.typeof(_example(record))

    @intrinsic
    def read(context: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = builder.inttoptr(args[0], context.get_value_type(kind).as_pointer())
            return builder.load(builder.gep(pointer, [args[1]]))

        return kind(numba.int64, numba.int64), emit

    return read


read_integer = reader(int)


@intrinsic
def take_ticket(context: Any, counter: Any) -> Any:
    """Add 1 to the integer at an address, and return what it was. Threads share out jobs with it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.inttoptr(args[0], INDEX.as_pointer()), INDEX(1), "monotonic")

    return numba.int64(numba.int64), emit


@intrinsic
def call(context: Any, function: Any) -> Any:
    """Call the C function ``int f(void)`` at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], ir.FunctionType(cgutils.int32_t, []).as_pointer()), [])

    return numba.int32(numba.int64), emit


def _mxcsr(builder: Any, instruction: str, value: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, value)
    if _X86:  # elsewhere denormals cost no extra time
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
        builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
    return builder.load(slot)


@intrinsic
def flush_denormals(context: Any) -> Any:
    """Treat denormals, which decaying gradients become, as zero on this thread. Returns the old mode."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mode = _mxcsr(builder, "stmxcsr", cgutils.int32_t(0))
        _mxcsr(builder, "ldmxcsr", builder.or_(mode, cgutils.int32_t(_FLUSH_DENORMALS)))
        return mode

    return numba.int32(), emit


@intrinsic
def restore_mode(context: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _mxcsr(builder, "ldmxcsr", args[0])

    return numba.void(numba.int32), emit
