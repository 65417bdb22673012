# mypy: allow-untyped-defs
"""Kernels for a coupling that fits on chip. Triton reads annotations as types, so few arguments have them.

A program takes one sample through many steps, with the coupling, the constants and the state in registers.
It asks for each step's operands a step ahead, so that it does not wait for memory. Units are padded to
BLOCK, and those added stay at zero.

Sharing a sample among programs would need a barrier across the device at every step. Products here are in
full float32, but the input's projection and the weights' gradients follow torch's TF32 setting.
"""

import triton
import triton.language as tl

from wetcow_torch.solvers.cuda.blocks import kernel, load, load_constants, store


@triton.jit
def _load_matrix(matrix, PLANES: tl.constexpr, BLOCK: tl.constexpr):
    place = matrix + tl.arange(0, BLOCK)[:, None] * BLOCK + tl.arange(0, BLOCK)[None, :]
    return tl.load(place), tl.load(place + (PLANES - 1) * BLOCK * BLOCK)


@triton.jit
def _couple(x, y, real, imag, PLANES: tl.constexpr):
    """``(x + iy) @ (real + i imag)``, or ``x @ real`` twice."""
    if PLANES == 2:
        x, y = x[:, None], y[:, None]
        first, second = tl.split(tl.sum(tl.join(x * real - y * imag, x * imag + y * real), 0))
    else:
        first = tl.sum(x[:, None] * real, 0)
        second = first
    return first, second


@triton.jit
def _given(sample, h, unit, wanted, UNITS: tl.constexpr, PLANES: tl.constexpr, FORCED: tl.constexpr):
    """One step's forcing, modulation and duration."""
    mask = (unit < UNITS) & wanted
    ux, uy = load(sample + unit, mask, UNITS, PLANES)
    modulation = tl.load(sample + FORCED * PLANES * UNITS + unit, mask=mask, other=0.0)
    return ux, uy, modulation, tl.load(h, mask=wanted, other=0.0)


@kernel
def forward(
    first, states, drives, projected, h, matrix, constants,
    steps: tl.int32, batch: tl.int64, h_step: tl.int64, h_row: tl.int64, keep: tl.int32,
    EMIT: tl.constexpr, STEP: tl.constexpr, FORCED: tl.constexpr,
    UNITS: tl.constexpr, PLANES: tl.constexpr, CONSTANTS: tl.constexpr, BLOCK: tl.constexpr,
):  # fmt: skip
    """Fill ``states``, and ``drives`` if ``keep``."""
    WIDTH: tl.constexpr = PLANES * UNITS
    PROJECTED: tl.constexpr = FORCED * WIDTH + UNITS
    row, unit = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    mask = unit < UNITS
    real, imag = _load_matrix(matrix, PLANES, BLOCK)
    values = load_constants(constants + unit, mask, UNITS, CONSTANTS)
    x, y = load(first + row * WIDTH + unit, mask, UNITS, PLANES)
    h += row * h_row
    ahead = _given(projected + row * PROJECTED, h, unit, steps > 0, UNITS, PLANES, FORCED)
    for t in range(steps):
        ux, uy, modulation, duration = ahead
        h += h_step
        ahead = _given(projected + (row + batch) * PROJECTED, h, unit, t + 1 < steps, UNITS, PLANES, FORCED)
        dx, dy = _couple(EMIT(x), EMIT(y), real, imag, PLANES)
        if FORCED:
            dx, dy = dx + ux, dy + uy
        x, y = STEP(x, y, dx, dy, modulation, duration, values)
        store(states + row * WIDTH + unit, x, y, mask, UNITS, PLANES)
        store(drives + row * WIDTH + unit, dx, dy, mask & (keep != 0), UNITS, PLANES)
        row += batch


@triton.jit
def _saved(
    first, states, drives, pulled, h, d_states, t, row, batch, unit, d_unit, has_d_states,
    UNITS: tl.constexpr, PLANES: tl.constexpr,
):  # fmt: skip
    """What step ``t`` started from and was given, and the gradient of its output. Zeros before the first."""
    WIDTH: tl.constexpr = PLANES * UNITS
    mask, here = (unit < UNITS) & (t >= 0), batch * t + row
    previous = first + row * WIDTH
    if t > 0:
        previous = states + (here - batch) * WIDTH
    x, y = load(previous + unit, mask, UNITS, PLANES)
    dx, dy = load(drives + here * WIDTH + unit, mask, UNITS, PLANES)
    modulation = tl.load(pulled + here * 3 * UNITS + 2 * UNITS + unit, mask=mask, other=0.0)
    ox, oy = load(d_states + unit * d_unit, mask & (has_d_states != 0), UNITS * d_unit, PLANES)
    return x, y, dx, dy, modulation, tl.load(h, mask=t >= 0, other=0.0), ox, oy


@kernel
def backward(
    first, states, drives, pulled, h, matrix, constants, d_states, carry, d_h, d_constants,
    steps: tl.int32, batch: tl.int64, h_step: tl.int64, h_row: tl.int64,
    d_step: tl.int64, d_row: tl.int64, d_unit: tl.int64, has_d_states: tl.int32, want_h: tl.int32,
    EMIT: tl.constexpr, EMIT_BACKWARD: tl.constexpr, STEP_BACKWARD: tl.constexpr,
    UNITS: tl.constexpr, PLANES: tl.constexpr, CONSTANTS: tl.constexpr, BLOCK: tl.constexpr,
):  # fmt: skip
    """Pull ``carry`` back to ``first``. Each sample has its own ``d_constants``, so sums keep one order."""
    WIDTH: tl.constexpr = PLANES * UNITS
    row, unit = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    mask = unit < UNITS
    real, imag = _load_matrix(matrix, PLANES, BLOCK)
    values = load_constants(constants + unit, mask, UNITS, CONSTANTS)
    totals = d_constants + row * CONSTANTS * UNITS
    sums = load_constants(totals + unit, mask, UNITS, CONSTANTS)
    gx, gy = load(carry + row * WIDTH + unit, mask, UNITS, PLANES)
    h += row * h_row + (steps - 1) * h_step
    d_states += row * d_row + (steps - 1) * d_step
    ahead = _saved(
        first, states, drives, pulled, h, d_states, steps - 1, row, batch, unit, d_unit, has_d_states,
        UNITS, PLANES,
    )  # fmt: skip
    for done in range(steps):
        t = steps - 1 - done
        x, y, dx, dy, modulation, duration, ox, oy = ahead
        tl.debug_barrier()  # several threads read each modulation: all do so before one overwrites it
        h += -h_step
        d_states += -d_step
        ahead = _saved(
            first, states, drives, pulled, h, d_states, t - 1, row, batch, unit, d_unit, has_d_states,
            UNITS, PLANES,
        )  # fmt: skip
        gx, gy, gdx, gdy, g_modulation, g_duration, sums = STEP_BACKWARD(
            x, y, dx, dy, modulation, duration, values, gx + ox, gy + oy, sums
        )
        here = batch * t + row
        store(pulled + here * 3 * UNITS + unit, gdx, gdy if PLANES == 2 else EMIT(x), mask, UNITS, 2)
        tl.store(pulled + here * 3 * UNITS + 2 * UNITS + unit, g_modulation, mask=mask)
        if want_h != 0:
            tl.store(d_h + here, tl.sum(tl.where(mask, g_duration, 0.0), 0))
        sx, sy = _couple(gdx, gdy, real, -imag, PLANES)
        gx, gy = gx + EMIT_BACKWARD(x, sx), gy + EMIT_BACKWARD(y, sy)
    store(carry + row * WIDTH + unit, gx, gy, mask, UNITS, PLANES)
    for index in tl.static_range(CONSTANTS):
        tl.store(totals + index * UNITS + unit, sums[index], mask=mask)
