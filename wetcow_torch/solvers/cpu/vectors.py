"""Emit LLVM vector arithmetic, one cache line of lanes at a time.

numba's auto-vectoriser gives up on loops that touch as many arrays as a backward step does, and has no
vector ``exp`` or ``sin`` without Intel's SVML. LLVM lowers these generic vectors to whatever the host has.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LINE = 64  # bytes in a vector
INDEX = ir.IntType(64)
_INT = ir.IntType(32)
_FUSE = ("contract", "nsz")


class Vectors:
    """Has one method for each op of a ``program.Symbol``."""

    def __init__(self, builder: ir.IRBuilder, itemsize: int, avx512: bool) -> None:
        self.builder, self.itemsize, self.avx512 = builder, itemsize, avx512
        self.double = itemsize == 8
        self.lanes = LINE // itemsize
        self.scalar = ir.DoubleType() if self.double else ir.FloatType()
        self.type = ir.VectorType(self.scalar, self.lanes)

    def pointer(self, address: Any, *terms: tuple[Any, Any], scalar: bool = False) -> Any:
        """A pointer to ``address`` plus the sum of ``index * stride``, in bytes."""
        pointer = self.builder.inttoptr(address, ir.IntType(8).as_pointer())
        for index, stride in terms:
            factors = [INDEX(value) if isinstance(value, int) else value for value in (index, stride)]
            pointer = self.builder.gep(pointer, [self.builder.mul(*factors)])
        return self.builder.bitcast(pointer, (self.scalar if scalar else self.type).as_pointer())

    def load(self, address: Any, *terms: tuple[Any, Any], mask: Any = None) -> Any:
        """Lanes outside ``mask`` are not read, and are 0."""
        pointer = self.pointer(address, *terms)
        if mask is None:
            return self.builder.load(pointer, align=1)
        return self._call("masked.load.{}.p0", self.type, pointer, _INT(1), mask, self.number(0.0))

    def store(self, value: Any, address: Any, *terms: tuple[Any, Any], mask: Any = None) -> None:
        pointer = self.pointer(address, *terms)
        if mask is None:
            self.builder.store(value, pointer, align=1)
        else:
            self._call("masked.store.{}.p0", ir.VoidType(), value, pointer, _INT(1), mask)

    def first_lanes(self, count: Any) -> Any:
        """A mask."""
        places = ir.VectorType(_INT, self.lanes)(list(range(self.lanes)))
        return self.builder.icmp_signed("<", places, self._splat(self.builder.trunc(count, _INT)))

    def over_columns(self, columns: Any) -> Iterator[tuple[Any, Any]]:
        """Emit a loop over a row's vectors, with the caller's loop body as its own: (index, mask or None).

        Only AVX-512 masks at no cost. Elsewhere the body is emitted twice, and masked for the last lanes.
        """
        builder, lanes = self.builder, INDEX(self.lanes)
        whole, every = (
            builder.udiv(builder.add(columns, INDEX(extra)), lanes) for extra in (0, self.lanes - 1)
        )
        if not self.avx512:
            with cgutils.for_range(builder, whole) as loop:
                yield loop.index, None
        with cgutils.for_range(builder, every, start=INDEX(0) if self.avx512 else whole) as loop:
            yield loop.index, self.first_lanes(builder.sub(columns, builder.mul(loop.index, lanes)))

    def in_pieces(self, total: Any, sizes: Sequence[int]) -> Iterator[tuple[Any, int]]:
        """Emit loops that cover ``total`` with as many pieces of each size as fit: (first, size)."""
        builder, start = self.builder, INDEX(0)
        for size in sizes:
            stop = builder.sub(total, builder.urem(builder.sub(total, start), INDEX(size)))
            with cgutils.for_range_slice(builder, start, stop, INDEX(size)) as (first, _):
                yield first, size
            start = stop

    def prefetch(self, address: Any, *terms: tuple[Any, Any], near: bool = False) -> None:
        """Ask for a line in the second-level cache, or the first if ``near``.

        An address that is not ours does no harm.
        """
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        pointer = self.builder.bitcast(self.pointer(address, *terms), cgutils.voidptr_t)
        self.builder.call(function, [pointer, _INT(0), _INT(2 + near), _INT(1)])

    def broadcast(self, address: Any, *terms: tuple[Any, Any]) -> Any:
        return self._splat(self.builder.load(self.pointer(address, *terms, scalar=True)))

    def _splat(self, value: Any) -> Any:
        first = self.builder.insert_element(
            ir.VectorType(value.type, self.lanes)(ir.Undefined), value, _INT(0)
        )
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT, self.lanes)(None))

    def shuffle(self, a: Any, b: Any, order: Sequence[int]) -> Any:
        """Lanes of ``a`` and ``b`` laid end to end, in the given order."""
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INT, len(order))(list(order)))

    def total(self, a: Any) -> Any:
        """The sum of the lanes, as a scalar."""
        while half := a.type.count // 2:
            a = self.add(self.shuffle(a, a, range(half)), self.shuffle(a, a, range(half, 2 * half)))
        return self.builder.extract_element(a, _INT(0))

    def accumulator(self, start: Any = None) -> Any:
        """A variable that is ``start``, or zero, from this point on."""
        return cgutils.alloca_once_value(self.builder, self.number(0.0) if start is None else start)

    def increase(self, pointer: Any, amount: Any) -> None:
        self.builder.store(self.add(self.builder.load(pointer), amount), pointer)

    def _call(self, name: str, result: Any, *args: Any) -> Any:
        signature = ir.FunctionType(result, [arg.type for arg in args])
        full_name = "llvm." + name.format(f"v{self.lanes}f{8 * self.itemsize}")
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, signature, full_name), args
        )

    def _intrinsic(self, name: str, *args: Any) -> Any:
        return self._call(name + ".{}", self.type, *args)

    def number(self, value: float) -> Any:
        return self.type([value] * self.lanes)

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=_FUSE)

    def sub(self, a: Any, b: Any) -> Any:
        return self.builder.fsub(a, b, flags=_FUSE)

    def mul(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=(*_FUSE, "reassoc"))

    def div(self, a: Any, b: Any) -> Any:
        return self.builder.fdiv(a, b)

    def neg(self, a: Any) -> Any:
        return self.builder.fneg(a, flags=_FUSE)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self._intrinsic("fmuladd", a, b, c)

    def abs(self, a: Any) -> Any:
        return self._intrinsic("fabs", a)

    def sqrt(self, a: Any) -> Any:
        return self._intrinsic("sqrt", a)

    def reciprocal(self, a: Any) -> Any:
        return self.div(self.number(1.0), a)

    def rsqrt(self, a: Any) -> Any:
        return self.reciprocal(self.sqrt(a))

    def less(self, a: Any, b: Any) -> Any:
        return self.builder.fcmp_ordered("<", a, b)

    def where(self, test: Any, a: Any, b: Any) -> Any:
        return self.builder.select(test, a, b)

    def surrogate(self, value: Any, stand_in: Any) -> Any:
        return value

    def exp(self, a: Any) -> Any:
        if self.double:
            return self._intrinsic("exp", a)
        twos, rest = self._reduce(self._clamp(a, 87.0), math.log(2), 0.693359375)
        power = self._shifted(self.add(twos, self.number(127.0)), 23)
        series = self._polynomial(rest, [1 / math.factorial(k) for k in range(8)])
        return self.mul(series, power)

    def sin(self, a: Any) -> Any:
        return self._intrinsic("sin", a) if self.double else self._wave(a, odd=True)

    def cos(self, a: Any) -> Any:
        return self._intrinsic("cos", a) if self.double else self._wave(a, odd=False)

    def _wave(self, a: Any, odd: bool) -> Any:
        """Taylor's series for the sine or cosine, after taking out whole half turns."""
        half_turns, rest = self._reduce(a, math.pi, 3.140625)
        rest = self._clamp(rest, 1.6)  # an angle too large to hold a phase still gives a rotation
        terms = [(-1) ** k / math.factorial(2 * k + odd) for k in range(7)]
        series = self._polynomial(self.mul(rest, rest), terms)
        value = self.mul(series, rest) if odd else series
        integers = ir.VectorType(_INT, self.lanes)
        sign = self.builder.bitcast(self._shifted(half_turns, 31), integers)
        return self.builder.bitcast(self.builder.xor(self.builder.bitcast(value, integers), sign), self.type)

    def _clamp(self, a: Any, limit: float) -> Any:
        low, high = self.number(-limit), self.number(limit)
        a = self.where(self.less(a, low), low, a)
        return self.where(self.less(high, a), high, a)

    def _reduce(self, a: Any, period: float, leading_bits: float) -> tuple[Any, Any]:
        """The nearest whole number of periods in ``a``, and what is left (Cody and Waite's method)."""
        count = self._intrinsic("rint", self.mul(a, self.number(1 / period)))
        rest = self.fma(count, self.number(-leading_bits), a)
        return count, self.fma(count, self.number(leading_bits - period), rest)

    def _shifted(self, whole: Any, bits: int) -> Any:
        """The float whose bits are the whole number shifted left."""
        integers = ir.VectorType(_INT, self.lanes)
        # Adding 1.5 * 2**23 leaves the number in the low bits, and is defined for NaN as a cast is not.
        low_bits = self.builder.bitcast(self.builder.fadd(whole, self.number(1.5 * 2**23)), integers)
        return self.builder.bitcast(self.builder.shl(low_bits, integers([bits] * self.lanes)), self.type)

    def _polynomial(self, a: Any, coefficients: Sequence[float]) -> Any:
        value = self.number(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            value = self.fma(value, a, self.number(coefficient))
        return value
