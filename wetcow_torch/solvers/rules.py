"""What a rule is, and the arithmetic that the rules in ``kinds`` share.

A rule is the split step of a kind of unit, written once for every backend, as plain arithmetic on values
that it knows nothing about. The reference backend passes tensors. The fused backends pass symbols (see
``program``), differentiate the recorded arithmetic and compile it. Anything beyond ``+ - * <`` comes
from ``ops``.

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
_SLOWEST_TURN = 1e-3  # below it, the gradient of sin(kω) / sin(ω) would be lost to rounding


class Network(NamedTuple):
    """What a solver needs to know about a cell, as real tensors."""

    weight: Tensor  # (input planes, units, inputs): the forcing's planes, if any, then the modulation
    bias: Tensor  # (input planes, units)
    coupling: Tensor  # (planes, units, units): real and imaginary part of conj(r), or real weights
    constants: Tensor  # (rule.constants, units)


class Mixing(NamedTuple):
    """Terms that are made from the state and the input, and then force the units as more inputs do."""

    factor_weight: Tensor  # (factors, terms, state's features + inputs)
    factor_bias: Tensor  # (factors, terms)
    term_weight: Tensor  # (planes, units, terms)


class Terms(NamedTuple):
    """``combine(ops, *factors)`` is a term. It must be bounded."""

    factors: int
    combine: Callable[..., Value]


class Rule(NamedTuple):
    """How one kind of unit takes a step.

    ``emit(ops, plane)`` is what a plane of its state sends through the coupling. ``step(ops, state,
    drive, modulation, constants, h)`` is its next state, where ``drive`` is what arrives plus the forcing.
    A rule with several ``modulations`` gets them as a list.
    """

    planes: int
    forced: bool
    constants: int
    emit: Callable[[Any, Value], Value]
    step: Callable[[Any, Planes, Planes, Value, Planes, Value], Planes]
    modulations: int = 1
    terms: Terms | None = None

    @property
    def input_planes(self) -> int:
        return self.planes * self.forced + self.modulations

    def modulation(self, planes: Planes) -> Value:
        """As ``step`` takes it, from all the input's planes."""
        return planes[-1] if self.modulations == 1 else planes[-self.modulations :]


def squash(ops: Any, value: Value) -> Value:
    """A smooth, odd map onto (-1, 1): however large the input, its modulation is bounded."""
    return value * ops.rsqrt(1.0 + value * value)


def rotate(x: Value, y: Value, cos: Value, sin: Value) -> list[Value]:
    return [x * cos - y * sin, x * sin + y * cos]


def _itself(ops: Any, plane: Value) -> Value:
    return plane


def add_drive(ops: Any, state: Planes, drive: Planes, omega: Value, h: Value) -> Planes:
    """Take in a whole step's drive at its start."""
    return [state[0] + h * drive[0], state[1] + h * drive[1]]


def add_drive_over_long_step(ops: Any, state: Planes, drive: Planes, omega: Value, h: Value) -> Planes:
    """``add_drive`` for a step that may be longer than a usual one, and the same for any other.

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
    x, y = rotate(drive[0], drive[1], (h - excess) + size * ops.cos(lag), -size * ops.sin(lag))
    return [state[0] + x, state[1] + y]


def oscillator(constants: int, step: Callable[..., Planes], take_in: AddDrive) -> Rule:
    """The rule of a forced unit whose state is ``[x, y]``. ``step`` gets ``take_in`` first."""
    return Rule(planes=2, forced=True, constants=constants, emit=_itself, step=partial(step, take_in))
