"""Emit normal numbers that depend only on a key, the step and the node.

So they are the same on any number of threads, and the backward pass draws them again without storing them.
SplitMix64 hashes the counters, and the Box-Muller transform gives x and y, in single precision.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from wetcow_torch.solvers.cpu.blocks import Block
from wetcow_torch.solvers.cpu.vectors import INDEX, Vectors

PADDING = 16  # numbers drawn at once; a row's length is a multiple of it
_GOLDEN = 0x9E3779B97F4A7C15
_LONG, _SHORT = ir.VectorType(INDEX, PADDING), ir.VectorType(ir.IntType(32), PADDING)


def _filled(kind: Any, value: int) -> Any:
    return kind([value] * PADDING) if isinstance(kind, ir.VectorType) else kind(value)


def _hash(builder: Any, key: Any, counter: Any) -> Any:
    bits = builder.add(key, builder.mul(counter, _filled(key.type, _GOLDEN - 2**64)))
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = builder.xor(bits, builder.lshr(bits, _filled(key.type, shift)))
        bits = builder.mul(bits, _filled(key.type, factor - 2**64))
    return builder.xor(bits, builder.lshr(bits, _filled(key.type, 31)))


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_LONG(ir.Undefined), value, INDEX(0))
    return builder.shuffle_vector(first, first, _SHORT(None))


def _log(v: Vectors, a: Any) -> Any:
    """With ``a = 2**e·m`` and m near 1, this is ``e·log(2) + 2·atanh((m − 1)/(m + 1))``."""
    builder, bits = v.builder, v.builder.bitcast(a, _SHORT)
    root_of_half, mantissa_bits = _filled(_SHORT, 0x3F3504F3), _filled(_SHORT, 23)
    exponent = builder.ashr(builder.sub(bits, root_of_half), mantissa_bits)
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, mantissa_bits)), v.type)
    ratio = v.div(v.sub(m, v.number(1.0)), v.add(m, v.number(1.0)))
    square, series = v.mul(ratio, ratio), v.number(2 / 9)
    for power in 7, 5, 3, 1:
        series = v.fma(series, square, v.number(2 / power))
    return v.fma(builder.sitofp(exponent, v.type), v.number(math.log(2)), v.mul(series, ratio))


def draw(wide: Vectors, out: Block, key: Any, step: Any, first_node: Any) -> None:
    """Fill the two planes of ``out`` with the numbers of ``step``, for the nodes from ``first_node`` on."""
    builder, v = wide.builder, Vectors(wide.builder, 4, wide.avx512)
    step_key, stored = _spread(builder, _hash(builder, key, step)), ir.VectorType(wide.scalar, PADDING)
    with cgutils.for_range_slice(builder, INDEX(0), out.columns, INDEX(PADDING)) as (column, _):
        nodes = builder.add(_spread(builder, builder.add(first_node, column)), _LONG(list(range(PADDING))))
        bits = _hash(builder, step_key, nodes)
        high, low = (
            builder.sitofp(builder.trunc(half, _SHORT), v.type)
            for half in (builder.lshr(bits, _filled(_LONG, 33)), bits)
        )
        uniform = v.mul(v.add(high, v.number(0.5)), v.number(2.0**-31))  # above 0, and at most 1
        radius = v.sqrt(v.mul(_log(v, uniform), v.number(-2.0)))
        angle = v.mul(low, v.number(math.pi * 2.0**-31))
        for plane, wave in enumerate([v.cos(angle), v.sin(angle)]):
            value = v.mul(radius, wave)
            target = wide.pointer(out.address, (plane, out.plane_stride), (column, wide.itemsize))
            value = builder.fpext(value, stored) if wide.double else value
            builder.store(value, builder.bitcast(target, stored.as_pointer()), align=1)
