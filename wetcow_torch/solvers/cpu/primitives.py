"""Building blocks for the numba kernels: matrix products, copies, calls and the floating-point mode.

The product is a register-tiled one of our own and not a BLAS call. A step multiplies a few dozen rows
by the same matrix thousands of times, and BLAS would repack that matrix on every call and bring a
second thread pool. Operands are (planes, rows, columns) arrays whose rows have room for whole vectors.
"""

import itertools
import platform
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from wetcow_torch.solvers.cpu.vectors import INDEX, LINE, Vectors

_TILE_ROWS = (6, 4, 1)  # as many of each as fit, in turn
_PREFETCH_LINES = 4  # for each tile of six rows: as many as one step's states have
_FLUSH_DENORMALS = 0x8040  # the FTZ and DAZ bits of MXCSR
_X86 = platform.machine().lower() in ("x86_64", "amd64")


def cached_jit(*signature: Any, **options: Any) -> Callable[[Any], Any]:
    """``numba.njit`` without the GIL, and with a cache on disk if there is a folder that it may write to."""

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(*signature, nogil=True, cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(*signature, nogil=True, **options)(function)

    return decorate


class _Array:
    """The address, shape and byte strides of a numba array, as LLVM values."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.address = builder.ptrtoint(array.data, INDEX)
        self.shape = cgutils.unpack_tuple(builder, array.shape)
        self.strides = cgutils.unpack_tuple(builder, array.strides)


def _arrays(context: Any, builder: Any, kinds: Any, values: Any) -> list[_Array]:
    return [_Array(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]


def _vectors_in(builder: Any, columns: Any, lanes: int) -> Any:
    return builder.udiv(builder.add(columns, INDEX(lanes - 1)), INDEX(lanes))


@intrinsic
def product(context: Any, a: Any, b: Any, c: Any, add: Any, upcoming: Any) -> Any:
    """For each plane, ``c = a @ b`` or ``c += a @ b``. ``a`` may have any strides.

    The product leaves the memory bus idle, so it prefetches from the start of each ``upcoming`` array.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = Vectors(builder, signature.args[0].dtype.bitwidth // 8)
        left, right, out = _arrays(context, builder, signature.args[:3], args[:3])
        planes, rows, depth = left.shape

        ahead = _arrays(context, builder, upcoming, cgutils.unpack_tuple(builder, args[4]))
        fetched = cgutils.alloca_once_value(builder, INDEX(0))

        def tile(plane: Any, column: Any, first: Any, height: int) -> None:
            lines = builder.load(fetched)
            for array, i in itertools.product(ahead, range(_PREFETCH_LINES * height // _TILE_ROWS[0])):
                v.prefetch(array.address, (lines, LINE), (i, LINE))
            builder.store(builder.add(lines, INDEX(_PREFETCH_LINES * height // _TILE_ROWS[0])), fetched)
            sums = [v.accumulator() for _ in range(height)]
            with cgutils.for_range(builder, depth) as k:
                line = v.load(
                    right.address, (plane, right.strides[0]), (k.index, right.strides[1]), (column, LINE)
                )
                corner = (plane, left.strides[0]), (first, left.strides[1]), (k.index, left.strides[2])
                for i, total in enumerate(sums):
                    factor = v.broadcast(left.address, *corner, (i, left.strides[1]))
                    builder.store(v.fma(factor, line, builder.load(total)), total)
            corner = (plane, out.strides[0]), (first, out.strides[1]), (column, LINE)
            with builder.if_else(args[3]) as branches:
                for adding, branch in zip((True, False), branches, strict=True):
                    with branch:
                        for i, total in enumerate(sums):
                            place = out.address, *corner, (i, out.strides[1])
                            value = builder.load(total)
                            v.store(v.add(v.load(*place), value) if adding else value, *place)

        with (
            cgutils.for_range(builder, planes) as plane,
            cgutils.for_range(builder, _vectors_in(builder, right.shape[2], v.lanes)) as column,
        ):
            start = INDEX(0)
            for height in _TILE_ROWS:
                stop = builder.sub(rows, builder.urem(builder.sub(rows, start), INDEX(height)))
                with cgutils.for_range_slice(builder, start, stop, INDEX(height)) as (first, _):
                    tile(plane.index, column.index, first, height)
                start = stop

    return numba.void(a, b, c, numba.boolean, upcoming), emit


@intrinsic
def copy(context: Any, source: Any, target: Any) -> Any:
    """Copy ``source`` into the leading corner of ``target``. Columns must be adjacent in both."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        itemsize = signature.args[0].dtype.bitwidth // 8
        v = Vectors(builder, itemsize)
        old, new = _arrays(context, builder, signature.args, args)
        planes, rows, columns = old.shape
        whole = builder.sub(columns, builder.urem(columns, INDEX(v.lanes)))
        with cgutils.for_range(builder, rows) as row, cgutils.for_range(builder, planes) as plane:
            for start, stop, width in (INDEX(0), whole, v.lanes), (whole, columns, 1):
                with cgutils.for_range_slice(builder, start, stop, INDEX(width)) as (column, _):
                    read, write = (
                        v.pointer(
                            x.address,
                            *zip((plane.index, row.index, column), (*x.strides[:2], itemsize), strict=True),
                            scalar=width == 1,
                        )
                        for x in (old, new)
                    )
                    builder.store(builder.load(read, align=1), write, align=1)

    return numba.void(source, target), emit


@intrinsic
def apply(context: Any, function: Any, operands: Any) -> Any:
    """Call the ``pointwise`` function at an address. The first operand gives the rows and columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = _arrays(context, builder, operands, cgutils.unpack_tuple(builder, args[1]))
        lanes = 8 * LINE // operands[0].dtype.bitwidth
        fields = [arrays[0].shape[1], _vectors_in(builder, arrays[0].shape[2], lanes)]
        fields += [field for array in arrays for field in (array.address, *array.strides[:2])]
        table = cgutils.alloca_once(builder, INDEX, size=len(fields))
        for i, field in enumerate(fields):
            builder.store(field, builder.gep(table, [INDEX(i)]))
        kind = ir.FunctionType(ir.VoidType(), [table.type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [table])

    return numba.void(numba.int64, operands), emit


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
