"""What the solvers must be told about a kind of unit.

Like a rule, a kind's physics is plain arithmetic, on tensors or on symbols. It turns the numbers that a cell
stores into the constants of its equation. Adam moves every stored number at about the same speed, so its
gains set how fast each constant learns. Saved weights depend on them.

A stored zero is always a good value. Where that value differs from unit to unit, the parameter is an offset
from a row of the cell's ``defaults`` buffer, which neither an optimiser nor an init loop touches.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor

from wetcow_torch.solvers.rules import Planes, Rule, Value

MAX_LOG = 20.0  # keeps a stored logarithm's exponential away from zero and infinity
RATE_GAIN = 10.0  # lets Adam move a rate tenfold within a short run


class Derived(NamedTuple):
    """Each entry has one value for each unit. Gains are positive."""

    constants: Planes  # the rule's
    input_gains: Planes  # for each plane of the input's weight and bias
    coupling_gain: Value


class Physics(NamedTuple):
    """``derive(ops, *rows)`` takes every row of the ``stored`` tensors, in order."""

    stored: dict[str, int]  # each per-unit tensor's name, and how many rows it has; "defaults" is last
    derive: Callable[..., Derived]


class Kind(NamedTuple):
    """One kind of unit. Only a rule and its physics are needed."""

    rule: Rule
    physics: Physics
    # A costlier rule for steps that may be longer than usual. It runs only when the caller gives ``dt``.
    long_step_rule: Rule | None = None
    # For torchdiffeq: ``field(*state, *drive, modulation, constants)`` is each plane's slope.
    field: Callable[..., list[Tensor]] | None = None
    # For torchdiffeq: brings a state back to the values that it may take, after each sample.
    constrain: Callable[[Tensor], Tensor] | None = None


def bounded_exp(ops: Any, value: Value) -> Value:
    value = ops.where(value > MAX_LOG, MAX_LOG, value)
    return ops.exp(ops.where(value < -MAX_LOG, -MAX_LOG, value))
