"""An embedded Runge-Kutta pair with dense output, and the network's field, in numba.

States are ``(2, size)``: the real parts of all nodes of all batch rows, then the imaginary parts.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from wetcow_torch.dynamics import field
from wetcow_torch.solvers.cpu.blocks import call
from wetcow_torch.solvers.cpu.cache import cached_jit

DONE, PAUSED, STALLED, INTERRUPTED = range(4)
TIME, STEP, KEPT, TRIES, ASKED = range(5)  # the entries of `clock`

_mode_field = numba.njit(field.mode_field, inline="always")
_phase_field = numba.njit(field.phase_field, inline="always")
# Sums may be reordered, but NaN and infinity keep their meaning.
_jit = cached_jit(error_model="numpy", fastmath={"contract", "reassoc", "nsz", "arcp"})


class Progress(NamedTuple):
    """The arrays that ``advance`` changes. They carry an integration from one call to the next."""

    clock: Any  # indexed by TIME, STEP, KEPT, TRIES and ASKED
    z: Any  # the state at clock[TIME]
    trial: Any  # the state at the stage that is being tried
    slopes: Any  # one for each stage
    out: Any  # complex, with a row for each of the times to keep


class Equation(NamedTuple):
    """The network whose field is integrated."""

    constants: Any  # (γ, ω, α, p, q, m, n) for each node
    phase_only: bool
    coupling: Any  # a CSR matrix: starts, columns and weights
    drive: Any  # the forcing, and any coupling that is not in the matrix
    callback: int  # 0, or the address of a function that sets `drive` for the state `trial` at clock[ASKED]


class Tableau(NamedTuple):
    """The coefficients of a Runge-Kutta pair."""

    a: Any  # each stage's weights; the last row gives the new state, whose slope starts the next step
    c: Any  # each stage's time, as a fraction of the step
    e: Any  # the weights of the error estimate
    dense: Any  # the polynomials that interpolate within a step
    exponent: float  # how the step's length follows the error


class Accuracy(NamedTuple):
    rtol: float
    atol: float
    max_step: float


@cached_jit(fastmath={"contract"})  # if sums may be reordered, LLVM gathers, which is slower
def couple(starts: Any, columns: Any, weights: Any, z: Any, drive: Any, first: int, stop: int) -> None:
    """Add rows ``first`` up to ``stop`` of a CSR product to ``drive``. ``weights`` has one or two planes."""
    nodes, one = len(starts) - 1, np.uint64(1)
    state = np.empty(nodes, np.complex128)  # both parts of a node in one cache line
    for offset in range(0, z.shape[1], nodes):
        for j in range(nodes):
            state[j] = complex(z[0, offset + j], z[1, offset + j])
        for i in range(first, stop):
            total = 0j
            for plane in range(len(weights)):
                k, end = starts[i], starts[i + 1]
                x = y = other_x = other_y = 0.0  # two sums each, so that one need not wait for the other
                while k + one < end:
                    v, a = weights[plane, k], state[columns[k]]
                    w, b = weights[plane, k + one], state[columns[k + one]]
                    x, y = x + v * a.real, y + v * a.imag
                    other_x, other_y = other_x + w * b.real, other_y + w * b.imag
                    k += one + one
                if k < end:
                    v, a = weights[plane, k], state[columns[k]]
                    x, y = x + v * a.real, y + v * a.imag
                total += complex(-y - other_y, x + other_x) if plane else complex(x + other_x, y + other_y)
            drive[0, offset + i] += total.real
            drive[1, offset + i] += total.imag


@_jit
def _add_local(constants: Any, phase_only: bool, z: Any, slope: Any) -> None:
    """Turn ``slope`` from the drive into the whole field."""
    c = constants
    if phase_only:
        for i in range(z.shape[1]):
            slope[0, i], slope[1, i] = _phase_field(z[0, i], z[1, i], c[1, i], slope[0, i], slope[1, i])
        return
    for i in range(z.shape[1]):
        x, y = z[0, i], z[1, i]
        amplitude = math.sqrt(x * x + y * y)
        dx, dy = _mode_field(x, y, amplitude, c[0, i], c[1, i], c[2, i], c[3, i], c[4, i], c[5, i], c[6, i])
        slope[0, i] += dx
        slope[1, i] += dy


@_jit
def _combine(
    start: Any, factor: float, step: float, weights: Any, slopes: Any, stages: int, out: Any
) -> None:
    """``out = factor * start + step * (weights @ slopes)``, over the first ``stages``."""
    for plane in range(2):
        for i in range(out.shape[1]):
            out[plane, i] = factor * start[plane, i]
        for stage in range(stages):
            weight = step * weights[stage]
            for i in range(out.shape[1]):
                out[plane, i] += weight * slopes[stage, plane, i]


@_jit
def advance(
    progress: Progress, times: Any, equation: Equation, tableau: Tableau, accuracy: Accuracy, budget: int
) -> int:
    """Try up to ``budget`` steps, and fill ``progress.out`` at the ``times`` that they pass."""
    clock, z, trial, slopes, out = progress
    constants, phase_only, (starts, columns, weights), drive, callback = equation
    a, c, e, dense, exponent = tableau
    rtol, atol, max_step = accuracy
    stages, size = len(c), z.shape[1]
    scratch, blend = np.empty_like(z), np.empty(stages)
    for attempt in range(budget):
        t, remaining = clock[TIME], times[-1] - clock[TIME]
        step = min(clock[STEP], max_step, remaining)
        if step < remaining and step < 1e-14 * max(abs(t), 1e-6 * remaining):
            return STALLED
        for stage in range(1 if attempt else 0, stages):
            _combine(z, 1.0, step, a[stage], slopes, stage, trial)
            clock[ASKED] = t + c[stage] * step
            if callback and call(callback):
                return INTERRUPTED
            _combine(drive, 1.0, 0.0, e, slopes, 0, slopes[stage])
            if len(columns):
                couple(starts, columns, weights, trial, slopes[stage], 0, len(starts) - 1)
            _add_local(constants, phase_only, trial, slopes[stage])

        _combine(z, 0.0, step, e, slopes, stages, scratch)
        worst = 0.0  # over the nodes, so that quiet ones do not hide a spike's error
        for i in range(size):
            amplitude = math.sqrt(max(z[0, i] ** 2 + z[1, i] ** 2, trial[0, i] ** 2 + trial[1, i] ** 2))
            ratio = (scratch[0, i] ** 2 + scratch[1, i] ** 2) / (atol + rtol * amplitude) ** 2
            worst = max(worst, ratio if ratio < np.inf and amplitude < np.inf else np.inf)
        clock[STEP] = step * min(5.0, max(0.2, 0.9 * max(worst, 1e-30) ** (-0.5 * exponent)))
        clock[TRIES] += 1
        if worst > 1:
            continue

        clock[TIME] = times[-1] if step == remaining else t + step
        kept = int(clock[KEPT])
        while kept < len(times) and times[kept] <= clock[TIME]:
            fraction = (times[kept] - t) / step
            for stage in range(stages):
                blend[stage] = 0.0
                for power in range(dense.shape[1] - 1, -1, -1):
                    blend[stage] = (blend[stage] + dense[stage, power]) * fraction
            _combine(z, 1.0, step, blend, slopes, stages, scratch)
            for i in range(size):
                out[kept, i] = complex(scratch[0, i], scratch[1, i])
            kept += 1
            clock[KEPT], clock[TRIES] = kept, 0
        _combine(trial, 1.0, 0.0, e, slopes, 0, z)
        _combine(slopes[stages - 1], 1.0, 0.0, e, slopes, 0, slopes[0])
        if kept == len(times):
            return DONE
    return PAUSED
