# mypy: allow-untyped-defs
"""Triton kernels for the loops over time. Triton reads annotations as types, so only constants have them.

A program owns ROWS samples and ``tiles`` tiles of TILE units. It passes states from one step to the next
through global memory. If it owns every unit, a barrier orders the steps and one launch runs the whole
sequence. Otherwise each launch runs one step. All tensors are contiguous float32.
"""

import triton
import triton.language as tl

_SIZES = ["start", "stop", "steps", "batch", "tiles"]


@triton.jit
def _couple(
    source, matrix, row, real_row, unit, real_unit, units,
    EMIT: tl.constexpr, PLANES: tl.constexpr, ROWS: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    """Both planes of one tile of ``EMIT(source) @ matrix``."""
    width = PLANES * units
    first = tl.zeros((ROWS, TILE), tl.float32)
    second = tl.zeros((ROWS, TILE), tl.float32)
    for offset in range(0, width, TILE):
        k = offset + tl.arange(0, TILE)
        mask = real_row[:, None] & (k < width)[None, :]
        sent = tl.load(source + row[:, None] * width + k[None, :], mask=mask, other=0.0)
        if EMIT is not None:
            sent = EMIT(sent)
        weights = matrix + k[:, None] * width + unit[None, :]
        real_weight = (k < width)[:, None] & real_unit[None, :]
        first += tl.dot(sent, tl.load(weights, mask=real_weight, other=0.0), input_precision="ieee")
        if PLANES == 2:
            second += tl.dot(
                sent, tl.load(weights + units, mask=real_weight, other=0.0), input_precision="ieee"
            )
    return first, second


@triton.jit
def _load(place, mask, units, PLANES: tl.constexpr):
    return tl.load(place, mask=mask, other=0.0), tl.load(place + (PLANES - 1) * units, mask=mask, other=0.0)


@triton.jit
def _store(place, first, second, mask, units, PLANES: tl.constexpr):
    tl.store(place, first, mask=mask)
    if PLANES == 2:
        tl.store(place + units, second, mask=mask)


@triton.jit(do_not_specialize=_SIZES)
def forward(
    first, states, drives, projected, h, matrix, constants, start, stop, steps, batch, tiles, units,
    EMIT: tl.constexpr, STEP: tl.constexpr, PLANES: tl.constexpr, FORCED: tl.constexpr, KEEP: tl.constexpr,
    ROWS: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    """Fill ``states`` and ``drives`` for the steps from ``start`` up to ``stop``."""
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    real_row = row < batch
    width = PLANES * units
    forcing = FORCED * width
    for t in range(start, stop):
        before = batch.to(tl.int64) * t  # rows in earlier steps
        previous = first
        if t > 0:
            previous = states + (before - batch) * width
        duration = tl.load(h + before + row, mask=real_row, other=0.0)[:, None]
        for tile in range(tiles):
            unit = (tl.program_id(1) * tiles + tile) * TILE + tl.arange(0, TILE)
            real_unit = unit < units
            mask = real_row[:, None] & real_unit[None, :]
            here = row[:, None] * width + unit[None, :]
            sample = projected + (before + row[:, None]) * (forcing + units) + unit[None, :]

            dx, dy = _couple(
                previous, matrix, row, real_row, unit, real_unit, units, EMIT, PLANES, ROWS, TILE
            )
            if FORCED:
                ux, uy = _load(sample, mask, units, PLANES)
                dx, dy = dx + ux, dy + uy
            x, y = _load(previous + here, mask, units, PLANES)
            modulation = tl.load(sample + forcing, mask=mask, other=0.0)
            x, y = STEP(x, y, dx, dy, modulation, duration, constants + unit, units, real_unit)
            _store(states + before * width + here, x, y, mask, units, PLANES)
            if KEEP:
                _store(drives + before * width + here, dx, dy, mask, units, PLANES)
        tl.debug_barrier()


@triton.jit(do_not_specialize=_SIZES)
def backward(
    history, drives, modulations, h, matrix, constants, d_states,
    carry, d_drives, d_modulations, d_h, d_constants, start, stop, steps, batch, tiles, units,
    EMIT_BACKWARD: tl.constexpr, STEP_BACKWARD: tl.constexpr, PLANES: tl.constexpr, CONSTANTS: tl.constexpr,
    HAS_D_STATES: tl.constexpr, WANT_H: tl.constexpr, ROWS: tl.constexpr, TILE: tl.constexpr,
):  # fmt: skip
    """Pull ``carry`` back through the rounds from ``start`` up to ``stop``, of ``steps + 1`` in all.

    ``history`` is the first state and then every other. A round finishes the gradient of one of them with
    what came back through the coupling, and then pulls it through the step that made that state. Each
    block of rows has its own slice of ``d_constants``, so sums are formed in a fixed order.
    """
    row = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    real_row = row < batch
    width = PLANES * units
    sums = d_constants + tl.program_id(0).to(tl.int64) * CONSTANTS * units
    for done in range(start, stop):
        after = batch.to(tl.int64) * (steps - done)
        before = after - batch
        for tile in range(tiles):
            unit = (tl.program_id(1) * tiles + tile) * TILE + tl.arange(0, TILE)
            real_unit = unit < units
            mask = real_row[:, None] & real_unit[None, :]
            here = row[:, None] * width + unit[None, :]

            gx, gy = _load(carry + here, mask, units, PLANES)
            if done > 0:
                later = d_drives + after * width
                sx, sy = _couple(
                    later, matrix, row, real_row, unit, real_unit, units, None, PLANES, ROWS, TILE
                )
                nx, ny = _load(history + after * width + here, mask, units, PLANES)
                gx, gy = gx + EMIT_BACKWARD(nx, sx), gy + EMIT_BACKWARD(ny, sy)
            if done < steps:
                if HAS_D_STATES:
                    ox, oy = _load(d_states + before * width + here, mask, units, PLANES)
                    gx, gy = gx + ox, gy + oy
                single = (before + row[:, None]) * units + unit[None, :]
                x, y = _load(history + before * width + here, mask, units, PLANES)
                dx, dy = _load(drives + before * width + here, mask, units, PLANES)
                modulation = tl.load(modulations + single, mask=mask, other=0.0)
                duration = tl.load(h + before + row, mask=real_row, other=0.0)[:, None]
                gx, gy, gdx, gdy, g_modulation, g_duration = STEP_BACKWARD(
                    x, y, dx, dy, modulation, duration, constants + unit, units, real_unit,
                    gx, gy, sums + unit, real_row,
                )  # fmt: skip
                _store(d_drives + before * width + here, gdx, gdy, mask, units, PLANES)
                tl.store(d_modulations + single, g_modulation, mask=mask)
                if WANT_H:
                    tl.store(d_h + single, g_duration, mask=mask)
            tl.debug_barrier()  # threads may hold the tile in different layouts: all read before any writes
            _store(carry + here, gx, gy, mask, units, PLANES)
        tl.debug_barrier()
