"""The split step of each kind of unit, written once for every backend.

A rule is plain arithmetic on values that it knows nothing about. The reference backend passes
tensors. The fused backends pass symbols (see ``program``), differentiate the recorded arithmetic and
compile it. Anything beyond ``+ - * <`` comes from ``ops``.

A state is a list of planes: ``[x, y]`` for the oscillators, ``[potential]`` for LIF neurons. Time is
counted in units of the layer's ``dt``, so ``h`` is 1 for a usual sample.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from torch import Tensor

Value = Any
Planes = Sequence[Value]

# Added under square roots, so that two derivatives stay finite in float32 at the zero state.
TINY = 1e-20
# The largest log of the growth in one step. Past it the logistic solution has long since saturated.
_MAX_GROWTH = 30.0
_SERIES_RADIUS = 0.1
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


def _wetcow_step(
    ops: Any, state: Planes, drive: Planes, modulation: Value, constants: Planes, h: Value
) -> Planes:
    """Couple and force, scale by the exact logistic solution at fixed phase, then rotate.

    While ``α > hypot(p, q)`` the scaling bounds the amplitude, whatever the drive and the step.
    """
    gamma, omega, alpha, p, q, m, n, depth = constants
    x, y = state[0] + h * drive[0], state[1] + h * drive[1]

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
    ops: Any, state: Planes, drive: Planes, modulation: Value, constants: Planes, h: Value
) -> Planes:
    """Couple and force, return to the unit circle, then rotate."""
    omega, depth = constants
    x, y = state[0] + h * drive[0], state[1] + h * drive[1]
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


RULES = {
    "wetcow": Rule(planes=2, forced=True, constants=8, emit=_itself, step=_wetcow_step),
    "kuramoto": Rule(planes=2, forced=True, constants=2, emit=_itself, step=_kuramoto_step),
    "lif": Rule(planes=1, forced=False, constants=1, emit=spike, step=_lif_step),
}
