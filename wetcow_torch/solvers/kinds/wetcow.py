"""The wave mode, which has an amplitude and a phase."""

import math
from functools import partial, reduce
from operator import mul
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.dynamics.field import mode_field
from wetcow_torch.dynamics.mode import MAX_ANISOTROPY
from wetcow_torch.solvers.kinds.kind import RATE_GAIN, Derived, Kind, Physics, bounded_exp
from wetcow_torch.solvers.rules import (
    TINY,
    AddDrive,
    Planes,
    Terms,
    Value,
    add_drive,
    add_drive_over_long_step,
    oscillator,
    rotate,
    squash,
)

EXCITATION_GAIN = 3.0
SATURATION_GAIN = 5.0
USUAL_SATURATION = 0.1  # α / rate where the stored number is 0
# The largest log of the growth in one step. Past it the logistic solution has long since saturated.
_MAX_GROWTH = 30.0
_SERIES_RADIUS = 0.1
_TERM_RANGE, _FACTOR_RANGE = 4.0, 10.0


def _logistic_factors(ops: Any, gamma: Value, h: Value) -> tuple[Value, Value]:
    """``exp(hγ)`` and ``(exp(hγ) - 1) / γ``, the second by its series where it would cancel."""
    exponent = h * gamma
    growth = ops.exp(ops.where(exponent > _MAX_GROWTH, _MAX_GROWTH, exponent))
    small = ops.abs(exponent) < _SERIES_RADIUS
    argument = ops.where(small, exponent, 0.0)
    terms = 10 if ops.double else 5
    series = 1.0 / math.factorial(terms)
    for k in range(terms - 1, 0, -1):
        series = series * argument + 1.0 / math.factorial(k)
    quotient = (growth - 1.0) * ops.reciprocal(ops.where(small, 1.0, gamma))
    return growth, ops.where(small, h * series, quotient)


def _step(
    take_in: AddDrive,
    ops: Any,
    state: Planes,
    drive: Planes,
    modulation: Value,
    constants: Planes,
    h: Value,
) -> Planes:
    """Couple and force, scale by the exact logistic solution at fixed phase, then rotate.

    While ``α > hypot(p, q)`` the scaling bounds the amplitude, whatever the drive and the step.
    """
    gamma, omega, alpha, p, q, m, n, depth = constants
    x, y = take_in(ops, state, drive, omega, h)

    growth, exposure = _logistic_factors(ops, gamma + depth * squash(ops, modulation), h)
    saturation = alpha * ops.sqrt(x * x + y * y + TINY) - p * x - q * y
    scale = growth * ops.reciprocal(1.0 + exposure * saturation)
    x, y = scale * x, scale * y

    # A Cayley transform turns by the state-dependent part of the angle with no sine.
    half_angle = (0.5 * h) * (m * x + n * y)
    chord = 2.0 * ops.reciprocal(1.0 + half_angle * half_angle)
    x, y = rotate(x, y, chord - 1.0, half_angle * chord)
    return rotate(x, y, ops.cos(h * omega), ops.sin(h * omega))


def _shifted_step(
    take_in: AddDrive,
    ops: Any,
    state: Planes,
    drive: Planes,
    modulations: Planes,
    constants: Planes,
    h: Value,
) -> Planes:
    gamma, omega, *rest = constants
    return _step(take_in, ops, state, drive, modulations[0], [gamma, omega + modulations[1], *rest], h)


def _gated(ops: Any, value: Value, gate: Value) -> Value:
    """Nearly a product. With a narrower range, it learns state machines far less often."""
    return _TERM_RANGE * squash(ops, (1.0 / _TERM_RANGE) * value * (1.0 + squash(ops, gate)))


def _product(ops: Any, *factors: Value) -> Value:
    """Of standardised factors, it is a polynomial until well past their usual range."""
    return reduce(mul, (_FACTOR_RANGE * squash(ops, (1.0 / _FACTOR_RANGE) * each) for each in factors))


def at_most_one(ops: Any, rate_offset: Value, usual_rate: Value) -> Value:
    """The offset, folded back where it would give a rate above 1 a step."""
    return ops.where(rate_offset > -usual_rate, -2.0 * usual_rate - rate_offset, rate_offset)


def _derive(
    ops: Any, rate_offset: Value, excitation: Value, frequency_offset: Value, log_saturation: Value,
    p: Value, q: Value, m: Value, n: Value, depth_offset: Value,
    usual_rate: Value, usual_frequency: Value, usual_depth: Value, frequency_gain: Value,
) -> Derived:  # fmt: skip
    log_rate = RATE_GAIN * (usual_rate + rate_offset)
    rate = bounded_exp(ops, log_rate)
    alpha = USUAL_SATURATION * bounded_exp(ops, log_rate + SATURATION_GAIN * log_saturation)
    reach = MAX_ANISOTROPY * alpha * ops.rsqrt(p * p + q * q + SATURATION_GAIN**-2)
    # The stored excitation is the most that input can shift γ to, so a deeper shift only damps more.
    depth = EXCITATION_GAIN * rate * (usual_depth + depth_offset)
    gamma = EXCITATION_GAIN * rate * excitation - ops.abs(depth)
    omega = frequency_gain * (usual_frequency + frequency_offset)
    # Noise gives every mode about the same amplitude if what drives it scales as the root of its rate.
    root = ops.sqrt(rate)
    constants = [gamma, omega, alpha, reach * p, reach * q, rate * m, rate * n, depth]
    return Derived(constants, [2.0 * root, 2.0 * root, 3.0], 1.5 * root)


def _derive_extended(damped: bool, shifted: bool, ops: Any, *rows: Value) -> Derived:
    rate_offset, excitation, *rest = rows
    if (
        damped
    ):  # Modes turn chaotic if they sustain themselves, or if a high rate makes their coupling strong.
        rate_offset = at_most_one(ops, rate_offset, rest[-4])
        excitation = ops.where(excitation > 0.0, -excitation, excitation)
    constants, input_gains, coupling_gain = _derive(ops, rate_offset, excitation, *rest)
    return Derived(constants, [*input_gains, *[rest[-1]] * shifted], coupling_gain)


def _field(x: Tensor, y: Tensor, dx: Tensor, dy: Tensor, modulation: Any, constants: Tensor) -> list[Tensor]:
    gamma, omega, *rest, depth = constants.unbind()
    shift, turn = (modulation, 0.0) if isinstance(modulation, Tensor) else modulation
    gamma = gamma + depth * squash(torch, shift)
    local = mode_field(x, y, torch.sqrt(x * x + y * y + TINY), gamma, omega + turn, *rest)
    return [local[0] + dx, local[1] + dy]


_STORED = {
    "rate_offset": 1, "excitation": 1, "frequency_offset": 1, "log_saturation": 1, "anisotropy": 2,
    "shear": 2, "depth_offset": 1, "defaults": 4,
}  # fmt: skip
KIND = Kind(
    rule=oscillator(8, _step, add_drive),
    physics=Physics(_STORED, _derive),
    long_step_rule=oscillator(8, _step, add_drive_over_long_step),
    field=_field,
)
# A layer has the first form. A physical system's fit chooses among the others.
TERMS = {
    "mixed": Terms(2, _gated),
    "squash": Terms(1, squash),
    "pair": Terms(2, _product),
    "triple": Terms(3, _product),
}


def name_of(terms: str | None, shifted: bool) -> str:
    return "_".join(["wetcow", *[terms or ""] * bool(terms), *["shifted"] * shifted])


def extended(terms: str | None, shifted: bool) -> Kind:
    """With our extensions of the papers' equation: mixing, and a frequency that the input shifts."""
    rule, long_step_rule = (
        oscillator(8, _shifted_step if shifted else _step, take_in)._replace(
            modulations=1 + shifted, terms=TERMS[terms] if terms else None
        )
        for take_in in (add_drive, add_drive_over_long_step)
    )
    return Kind(
        rule, Physics(_STORED, partial(_derive_extended, bool(terms), shifted)), long_step_rule, _field
    )
