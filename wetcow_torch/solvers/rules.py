"""The split step of each kind of unit, written once for every backend.

A rule is plain arithmetic on values that it knows nothing about. The reference backend passes
tensors. The fused backends pass symbols (see ``program``), differentiate the recorded arithmetic and
compile it. Anything beyond ``+ - * <`` comes from ``ops``.

A state is a list of planes: ``[x, y]`` for the oscillators, ``[potential]`` for LIF neurons. Time is
counted in units of the layer's ``dt``, so ``h`` is 1 for a usual sample.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor

Value = Any
Planes = Sequence[Value]
AddDrive = Callable[[Any, Planes, Planes, Value, Value], Planes]

# Added under square roots, so that two derivatives stay finite in float32 at the zero state.
TINY = 1e-20
# The largest log of the growth in one step. Past it the logistic solution has long since saturated.
_MAX_GROWTH = 30.0
_SERIES_RADIUS = 0.1
_SLOWEST_TURN = 1e-3  # below it, the gradient of sin(kω) / sin(ω) would be lost to rounding
_SURROGATE_SLOPE = 8.0


class Network(NamedTuple):
    """What a solver needs to know about a cell, as real tensors."""

    weight: Tensor  # (input planes, units, inputs): the forcing's planes, if any, then the modulation
    bias: Tensor  # (input planes, units)
    coupling: Tensor  # (planes, units, units): real and imaginary part of conj(r), or real weights
    constants: Tensor  # (rule.constants, units)


class Rule(NamedTuple):
    """One kind of unit.

    ``emit(ops, plane)`` is what a plane of its state sends through the coupling. ``step(ops, state,
    drive, modulation, constants, h)`` is its next state, where ``drive`` is what arrives plus the forcing.
    """

    planes: int
    forced: bool
    constants: int
    emit: Callable[[Any, Value], Value]
    step: Callable[[Any, Planes, Planes, Value, Planes, Value], Planes]

    @property
    def input_planes(self) -> int:
        return self.planes * self.forced + 1


def squash(ops: Any, value: Value) -> Value:
    """A smooth, odd map onto (-1, 1): however large the input, its modulation is bounded."""
    return value * ops.rsqrt(1.0 + value * value)


def spike(ops: Any, potential: Value) -> Value:
    """1 above the threshold of 1 and 0 below, with the gradient of a fast sigmoid."""
    excess = potential - 1.0
    soft = excess * ops.reciprocal(1.0 + _SURROGATE_SLOPE * ops.abs(excess))
    return ops.surrogate(ops.indicator(excess > 0.0), soft)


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


def _rotate(x: Value, y: Value, cos: Value, sin: Value) -> list[Value]:
    return [x * cos - y * sin, x * sin + y * cos]


def _itself(ops: Any, plane: Value) -> Value:
    return plane


def _add_drive(ops: Any, state: Planes, drive: Planes, omega: Value, h: Value) -> Planes:
    """Take in a whole step's drive at its start."""
    return [state[0] + h * drive[0], state[1] + h * drive[1]]


def _add_drive_over_long_step(ops: Any, state: Planes, drive: Planes, omega: Value, h: Value) -> Planes:
    """``_add_drive`` for a step that may be longer than a usual one, and the same for any other.

    A mode turns while the drive is held, so h usual steps take in Σ exp(-ikω) times the drive, over k from
    0 to h - 1. Adding h times the drive at once would ring the fast modes. The sum has a closed form
    for any h.
    """
    excess = ops.where(h > 1.0, h - 1.0, 0.0 * h)
    turn = ops.where(ops.abs(omega) < _SLOWEST_TURN, _SLOWEST_TURN, ops.abs(omega))
    # A mode past half a turn a step is aliased. Treating it as at half a turn keeps the ratio finite.
    size = ops.sin((0.5 * excess) * turn) * ops.reciprocal(
        ops.sin(0.5 * ops.where(turn > math.pi, math.pi, turn))
    )
    lag = (0.5 * h) * omega
    x, y = _rotate(drive[0], drive[1], (h - excess) + size * ops.cos(lag), -size * ops.sin(lag))
    return [state[0] + x, state[1] + y]


def _wetcow_step(
    add_drive: AddDrive,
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
    x, y = add_drive(ops, state, drive, omega, h)

    growth, exposure = _logistic_factors(ops, gamma + depth * squash(ops, modulation), h)
    saturation = alpha * ops.sqrt(x * x + y * y + TINY) - p * x - q * y
    scale = growth * ops.reciprocal(1.0 + exposure * saturation)
    x, y = scale * x, scale * y

    # A Cayley transform turns by the state-dependent part of the angle with no sine.
    half_angle = (0.5 * h) * (m * x + n * y)
    chord = 2.0 * ops.reciprocal(1.0 + half_angle * half_angle)
    x, y = _rotate(x, y, chord - 1.0, half_angle * chord)
    return _rotate(x, y, ops.cos(h * omega), ops.sin(h * omega))


def _kuramoto_step(
    add_drive: AddDrive,
    ops: Any,
    state: Planes,
    drive: Planes,
    modulation: Value,
    constants: Planes,
    h: Value,
) -> Planes:
    """Couple and force, return to the unit circle, then rotate."""
    omega, depth = constants
    x, y = add_drive(ops, state, drive, omega, h)
    scale = ops.rsqrt(x * x + y * y + TINY)
    angle = h * (omega + depth * squash(ops, modulation))
    return _rotate(scale * x, scale * y, ops.cos(angle), ops.sin(angle))


def _lif_step(ops: Any, state: Planes, drive: Planes, current: Value, constants: Planes, h: Value) -> Planes:
    """Reset by subtraction and take in the last step's spikes, then relax exactly towards the current.

    The state is the potential before its reset, so it alone says which neurons have just fired. The
    reset passes no gradient, as is usual with surrogates.
    """
    (potential,), (leak,) = state, constants
    start = potential - ops.indicator(potential > 1.0) + drive[0]
    decay = ops.exp(-h * leak)
    return [decay * ops.where(h > 0.0, start, potential) + (1.0 - decay) * current]


def _oscillator(constants: int, step: Callable[..., Planes], add_drive: AddDrive) -> Rule:
    return Rule(planes=2, forced=True, constants=constants, emit=_itself, step=partial(step, add_drive))


RULES = {
    "wetcow": _oscillator(8, _wetcow_step, _add_drive),
    "kuramoto": _oscillator(2, _kuramoto_step, _add_drive),
    "lif": Rule(planes=1, forced=False, constants=1, emit=spike, step=_lif_step),
    # For steps of any length. They cost more, so they run only when the caller gives ``dt``.
    "wetcow_held": _oscillator(8, _wetcow_step, _add_drive_over_long_step),
    "kuramoto_held": _oscillator(2, _kuramoto_step, _add_drive_over_long_step),
}
