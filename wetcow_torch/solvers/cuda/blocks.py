# mypy: allow-untyped-defs, disable-error-code="assignment"
"""What the kernels share: how they are compiled, and how they read and write blocks of float32 values.

A row of ``projected`` or ``pulled`` is one sample at one step. ``projected`` holds the forcing's planes, if
any, and then the modulation. ``pulled`` has three planes. It comes with the modulation in the last, and
leaves with the gradients of the drive's planes and of the modulation. A rule with one plane leaves what it
emitted in the spare one, which saves torch from working it out again.
"""

import inspect

import triton
import triton.language as tl


def kernel(function):
    """``triton.jit``, with one binary for each choice of the constants, so that ``check`` can try them all.

    Triton would also compile anew for an integer that is 1 or divides by 16, and for a pointer's alignment.
    Alignment would also give a thread four units in ``resident``, whose registers would then spill.
    Integers must declare their width, or that too would depend on their value.
    """
    parameters = inspect.signature(function).parameters
    free = [name for name, p in parameters.items() if p.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=free, do_not_specialize_on_alignment=free)


@triton.jit
def load(place, mask, stride, PLANES: tl.constexpr):
    """Two planes, or the only one twice."""
    first = tl.load(place, mask=mask, other=0.0)
    second = first
    if PLANES == 2:
        second = tl.load(place + stride, mask=mask, other=0.0)
    return first, second


@triton.jit
def store(place, first, second, mask, stride, PLANES: tl.constexpr):
    tl.store(place, first, mask=mask)
    if PLANES == 2:
        tl.store(place + stride, second, mask=mask)


@triton.jit
def load_constants(place, mask, UNITS: tl.constexpr, CONSTANTS: tl.constexpr):
    values = ()
    for index in tl.static_range(CONSTANTS):
        values += (tl.load(place + index * UNITS, mask=mask, other=0.0),)
    return values
