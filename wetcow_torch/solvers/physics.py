"""From the numbers that a cell stores to the constants of its equation, written once for every backend.

Like a rule, each function is plain arithmetic, on tensors or on symbols. Adam moves every stored number at
about the same speed, so the gains here set how fast each constant learns. Saved weights depend on them.

A stored zero is always a good value. Where that value differs from unit to unit, the parameter is an offset
from a row of the cell's ``defaults`` buffer, which neither an optimiser nor an init loop touches.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wetcow_torch.dynamics.mode import MAX_ANISOTROPY
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import Network, Planes, Value

MAX_LOG = 20.0  # keeps a stored logarithm's exponential away from zero and infinity
RATE_GAIN = 10.0  # lets Adam move a rate tenfold within a short run
EXCITATION_GAIN = 3.0
SATURATION_GAIN = 5.0
USUAL_SATURATION = 0.1  # α / rate where the stored number is 0


class Derived(NamedTuple):
    """Each entry has one value for each unit. Gains are positive."""

    constants: Planes  # the rule's
    input_gains: Planes  # for each plane of the input's weight and bias
    coupling_gain: Value


class Physics(NamedTuple):
    """``derive(ops, *rows)`` takes every row of the ``stored`` tensors, in order."""

    stored: dict[str, int]  # each per-unit tensor's name, and how many rows it has
    derive: Callable[..., Derived]


def bounded_exp(ops: Any, value: Value) -> Value:
    value = ops.where(value > MAX_LOG, MAX_LOG, value)
    return ops.exp(ops.where(value < -MAX_LOG, -MAX_LOG, value))


def _wetcow(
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


def _kuramoto(
    ops: Any, rate_offset: Value, frequency_offset: Value, depth_offset: Value,
    usual_rate: Value, usual_frequency: Value, usual_depth: Value, frequency_gain: Value,
) -> Derived:  # fmt: skip
    rate = bounded_exp(ops, RATE_GAIN * (usual_rate + rate_offset))
    root = ops.sqrt(rate)
    omega = frequency_gain * (usual_frequency + frequency_offset)
    return Derived([omega, 0.2 * root * (usual_depth + depth_offset)], [root, root, 1.0], 0.3 * rate)


def _lif(ops: Any, rate_offset: Value, usual_rate: Value) -> Derived:
    rate = bounded_exp(ops, RATE_GAIN * (usual_rate + rate_offset))
    return Derived([rate], [4.0 * ops.rsqrt(rate)], 8.0 * ops.sqrt(rate))


PHYSICS = {
    "wetcow": Physics(
        {"rate_offset": 1, "excitation": 1, "frequency_offset": 1, "log_saturation": 1, "anisotropy": 2,
         "shear": 2, "depth_offset": 1, "defaults": 4},
        _wetcow,
    ),
    "kuramoto": Physics(
        {"rate_offset": 1, "frequency_offset": 1, "depth_offset": 1, "defaults": 4}, _kuramoto
    ),
    "lif": Physics({"rate_offset": 1, "defaults": 1}, _lif),
}  # fmt: skip

# A cell's tensors: the input's weight, the coupling, a mask or a list of edges or None, the input's bias or
# None, and then what its physics stores.
Weights = Sequence[Any]


def derive(kind: str, weights: Weights) -> Derived:
    """A cell's constants and gains, as tensors."""
    rows = [row for tensor in weights[4:] for row in (tensor.unbind() if tensor.dim() > 1 else [tensor])]
    return PHYSICS[kind].derive(TorchOps(rows[0].dtype), *rows)


def network(kind: str, weights: Weights) -> tuple[Network, Tensor | None]:
    """What a solver takes: the network, and its edges if it is sparse."""
    weight, coupling, wiring, bias = weights[:4]
    constants, input_gains, coupling_gain = derive(kind, weights)
    gains = torch.stack(
        [gain if isinstance(gain, Tensor) else torch.full_like(coupling_gain, gain) for gain in input_gains]
    )
    edges = wiring if coupling.dim() == 2 else None
    if edges is None:
        present = ~torch.eye(len(coupling_gain), dtype=torch.bool, device=coupling.device)
        present = present if wiring is None else present & (wiring > 0.5)
        coupling = coupling * torch.where(present, coupling_gain[:, None], 0.0)
    else:
        coupling = coupling * coupling_gain[edges[0]]
    bias = torch.zeros_like(gains) if bias is None else bias * gains
    return Network(weight * gains[..., None], bias, coupling, torch.stack(list(constants))), edges
