"""The leaky integrate-and-fire neuron."""

from typing import Any

from wetcow_torch.solvers.kinds.kind import RATE_GAIN, Derived, Kind, Physics, bounded_exp
from wetcow_torch.solvers.rules import Planes, Rule, Value

_SURROGATE_SLOPE = 8.0


def spike(ops: Any, potential: Value) -> Value:
    """1 above the threshold of 1 and 0 below, with the gradient of a fast sigmoid."""
    excess = potential - 1.0
    soft = excess * ops.reciprocal(1.0 + _SURROGATE_SLOPE * ops.abs(excess))
    return ops.surrogate(ops.indicator(excess > 0.0), soft)


def _step(ops: Any, state: Planes, drive: Planes, current: Value, constants: Planes, h: Value) -> Planes:
    """Reset by subtraction and take in the last step's spikes, then relax exactly towards the current.

    The state is the potential before its reset, so it alone says which neurons have just fired. The
    reset passes the surrogate gradient too. It then offsets the gradient through the other neurons' spikes,
    which would otherwise grow with every step until it overflows.
    """
    (potential,), (leak,) = state, constants
    start = potential - spike(ops, potential) + drive[0]
    decay = ops.exp(-h * leak)
    return [decay * ops.where(h > 0.0, start, potential) + (1.0 - decay) * current]


def _derive(ops: Any, rate_offset: Value, usual_rate: Value) -> Derived:
    rate = bounded_exp(ops, RATE_GAIN * (usual_rate + rate_offset))
    return Derived([rate], [4.0 * ops.rsqrt(rate)], 8.0 * ops.sqrt(rate))


KIND = Kind(
    rule=Rule(planes=1, forced=False, constants=1, emit=spike, step=_step),
    physics=Physics({"rate_offset": 1, "defaults": 1}, _derive),
)
