# mypy: allow-untyped-defs, disable-error-code="assignment"
"""Kernels for a coupling too large to stay on chip. Their arguments are those of ``resident``, and a step.

A program owns ROWS samples and TILE units. Every program needs the others' last states, so a launch runs
one step. The matrix is padded to BLOCK, a multiple of TILE.
"""

import triton
import triton.language as tl

from wetcow_torch.solvers.cuda.blocks import kernel, load, load_constants, store


@triton.jit
def _couple(
    rows, real_row, matrix, unit, EMIT: tl.constexpr, CONJUGATE: tl.constexpr,
    UNITS: tl.constexpr, PLANES: tl.constexpr, BLOCK: tl.constexpr, ROWS: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    """Both planes of one tile of ``EMIT(rows) @ matrix``."""
    first, second = tl.zeros((ROWS, TILE), tl.float32), tl.zeros((ROWS, TILE), tl.float32)
    DEPTH: tl.constexpr = 16
    for offset in range(0, BLOCK, DEPTH):
        k = offset + tl.arange(0, DEPTH)
        x, y = load(rows + k[None, :], real_row & (k < UNITS)[None, :], UNITS, PLANES)
        if EMIT is not None:
            x, y = EMIT(x), EMIT(y)
        weights = matrix + k[:, None].to(tl.int64) * BLOCK + unit
        real = tl.load(weights)
        first = tl.dot(x, real, first, input_precision="ieee")
        if PLANES == 2:
            imag = tl.load(weights + BLOCK * BLOCK)
            if CONJUGATE:
                imag = -imag
            first = tl.dot(-y, imag, first, input_precision="ieee")
            second = tl.dot(x, imag, second, input_precision="ieee")
            second = tl.dot(y, real, second, input_precision="ieee")
    return first, second


@triton.jit
def _tile(ROWS: tl.constexpr, TILE: tl.constexpr):
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    return row[:, None], tl.program_id(1) * TILE + tl.arange(0, TILE)[None, :]


@triton.jit
def _state_before(t, first, states, size):
    previous = first
    if t > 0:
        previous = states + size * (t - 1)
    return previous


@kernel
def forward(
    first, states, drives, projected, h, matrix, constants,
    steps: tl.int32, batch: tl.int64, h_step: tl.int64, h_row: tl.int64, keep: tl.int32, t: tl.int32,
    EMIT: tl.constexpr, STEP: tl.constexpr, FORCED: tl.constexpr,
    UNITS: tl.constexpr, PLANES: tl.constexpr, CONSTANTS: tl.constexpr, BLOCK: tl.constexpr,
    ROWS: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    """Fill step ``t`` of ``states``, and of ``drives`` if ``keep``."""
    WIDTH: tl.constexpr = PLANES * UNITS
    row, unit = _tile(ROWS, TILE)
    mask, here = (row < batch) & (unit < UNITS), batch * t + row
    previous = _state_before(t, first, states, batch * WIDTH) + row * WIDTH
    sample = projected + here * (FORCED * WIDTH + UNITS) + unit

    dx, dy = _couple(previous, row < batch, matrix, unit, EMIT, False, UNITS, PLANES, BLOCK, ROWS, TILE)
    if FORCED:
        ux, uy = load(sample, mask, UNITS, PLANES)
        dx, dy = dx + ux, dy + uy
    x, y = load(previous + unit, mask, UNITS, PLANES)
    modulation = tl.load(sample + FORCED * WIDTH, mask=mask, other=0.0)
    duration = tl.load(h + t * h_step + row * h_row, mask=row < batch, other=0.0)
    values = load_constants(constants + unit, unit < UNITS, UNITS, CONSTANTS)
    x, y = STEP(x, y, dx, dy, modulation, duration, values)
    store(states + here * WIDTH + unit, x, y, mask, UNITS, PLANES)
    store(drives + here * WIDTH + unit, dx, dy, mask & (keep != 0), UNITS, PLANES)


@kernel
def backward(
    first, states, drives, pulled, h, matrix, constants, d_states, carry, d_h, d_constants,
    steps: tl.int32, batch: tl.int64, h_step: tl.int64, h_row: tl.int64,
    d_step: tl.int64, d_row: tl.int64, d_unit: tl.int64, has_d_states: tl.int32, want_h: tl.int32,
    t: tl.int32, EMIT: tl.constexpr, EMIT_BACKWARD: tl.constexpr, STEP_BACKWARD: tl.constexpr,
    UNITS: tl.constexpr, PLANES: tl.constexpr, CONSTANTS: tl.constexpr, BLOCK: tl.constexpr,
    ROWS: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    """Add to ``carry`` what comes back through the next step's coupling, and pull it through step ``t``.

    ``t`` runs from ``steps - 1`` down to -1. Each block of rows has its own ``d_constants``, and each tile of
    units its own ``d_h``, so sums keep one order.
    """
    WIDTH: tl.constexpr = PLANES * UNITS
    row, unit = _tile(ROWS, TILE)
    mask, here = (row < batch) & (unit < UNITS), batch * t + row
    inside = row * WIDTH + unit

    gx, gy = load(carry + inside, mask, UNITS, PLANES)
    if t + 1 < steps:
        later = pulled + (here + batch) * 3 * UNITS
        sx, sy = _couple(later, row < batch, matrix, unit, None, True, UNITS, PLANES, BLOCK, ROWS, TILE)
        nx, ny = load(_state_before(t + 1, first, states, batch * WIDTH) + inside, mask, UNITS, PLANES)
        gx, gy = gx + EMIT_BACKWARD(nx, sx), gy + EMIT_BACKWARD(ny, sy)
    if t >= 0:
        output = d_states + t * d_step + row * d_row + unit * d_unit
        ox, oy = load(output, mask & (has_d_states != 0), UNITS * d_unit, PLANES)
        x, y = load(_state_before(t, first, states, batch * WIDTH) + inside, mask, UNITS, PLANES)
        dx, dy = load(drives + here * WIDTH + unit, mask, UNITS, PLANES)
        sample = pulled + here * 3 * UNITS + unit
        modulation = tl.load(sample + 2 * UNITS, mask=mask, other=0.0)
        duration = tl.load(h + t * h_step + row * h_row, mask=row < batch, other=0.0)
        values = load_constants(constants + unit, unit < UNITS, UNITS, CONSTANTS)
        zeros = ()
        for _ in tl.static_range(CONSTANTS):
            zeros += (tl.zeros((ROWS, TILE), tl.float32),)
        gx, gy, gdx, gdy, g_modulation, g_duration, shares = STEP_BACKWARD(
            x, y, dx, dy, modulation, duration, values, gx + ox, gy + oy, zeros
        )
        tl.debug_barrier()  # threads may hold the tile in different layouts: all read before any writes
        store(sample, gdx, gdy if PLANES == 2 else EMIT(x), mask, UNITS, 2)
        tl.store(sample + 2 * UNITS, g_modulation, mask=mask)
        if want_h != 0:
            total = tl.sum(tl.where(mask, g_duration, 0.0), 1, keep_dims=True)
            tl.store(d_h + here * (BLOCK // TILE) + tl.program_id(1), total, mask=row < batch)
        totals = d_constants + tl.program_id(0).to(tl.int64) * CONSTANTS * UNITS + unit
        for index in tl.static_range(CONSTANTS):
            share = tl.sum(tl.where(mask, shares[index], 0.0), 0, keep_dims=True)
            tl.atomic_add(totals + index * UNITS, share, mask=unit < UNITS, sem="relaxed")
    tl.debug_barrier()
    store(carry + inside, gx, gy, mask, UNITS, PLANES)
