"""Take a sequence through the Triton kernels, a chunk of steps at a time so that scratch space is bounded.

Products that span a chunk's steps are left to torch.
"""

import torch
from torch import Tensor

from wetcow_torch.solvers import operands
from wetcow_torch.solvers.cuda import layout, pointwise
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.reference import TorchOps
from wetcow_torch.solvers.rules import Network

_SCRATCH_BYTES = 8 * 2**20
_FEWEST_STEPS = 8  # in a chunk, however large the batch: each chunk loads the coupling again


def _chunks(input: Tensor, width: int) -> tuple[list[slice], Tensor]:
    """Runs of steps, and room for ``width`` numbers for each sample in any one of them."""
    steps, batch, _ = input.shape
    longest = max(_FEWEST_STEPS, _SCRATCH_BYTES // (batch * width * input.element_size()))
    count = -(-steps // longest)
    length = -(-steps // count)
    chunks = [slice(start, min(start + length, steps)) for start in range(0, steps, length)]
    return chunks, input.new_empty(length * batch, width)


def _check(
    kind: str, input: Tensor, h: Tensor, network: Network, states: list[Tensor], sequences: list[Tensor]
) -> None:
    """All that the launches read is made from these. A sequence with no steps is not read."""
    (steps, batch, inputs), units = operands.sizes("input", input, 3), network.constants.shape[-1]
    weight, coupling, _, bias, constants = operands.weight_slots(kind, None, inputs, units, None)
    state = batch, RULES[kind].planes * units
    slots = [
        *zip(network, (weight, bias, coupling, constants), strict=True),
        (h, ("dt", (steps, 1 if h.shape[-1:] == (1,) else batch))),
        *((x, ("the state", state)) for x in states),
        *((x, ("the output", (steps, *state))) for x in sequences if len(x)),
    ]
    for tensor, (name, shape) in [(input, ("input", (steps, batch, inputs))), *slots]:
        operands.require(name, tensor, shape, torch.float32, input.device)


def forward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor
) -> None:
    """Fill ``states``, and ``drives`` too unless it has no steps."""
    _check(kind, input, h, network, [state], [states, drives])
    rule, functions = RULES[kind], pointwise.functions(kind)
    (steps, batch, _), units = input.shape, network.constants.shape[1]
    plan, h, constants = layout.for_units(units), h.expand(steps, batch), network.constants.contiguous()
    matrix, weight, bias = (
        plan.padded(network.coupling.mT),
        network.weight.flatten(0, 1),
        network.bias.ravel(),
    )
    chunks, scratch = _chunks(input, len(weight))
    with torch.cuda.device_of(states), torch.autocast(input.device.type, enabled=False):
        for chunk in chunks:
            length = chunk.stop - chunk.start
            first = states[chunk.start - 1] if chunk.start else state.contiguous()
            projected = torch.addmm(bias, input[chunk].flatten(0, 1), weight.T, out=scratch[: length * batch])
            plan.launch(
                "forward", batch, range(length),
                first, states[chunk], drives[chunk], projected, h[chunk], matrix, constants,
                length, batch, *h.stride(), int(len(drives) > 0),
                EMIT=functions.emit, STEP=functions.step, FORCED=int(rule.forced),
                UNITS=units, PLANES=rule.planes, CONSTANTS=rule.constants,
            )  # fmt: skip


def backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    d_states: Tensor, d_state: Tensor, d_input: Tensor, d_h: Tensor,
) -> Network:  # fmt: skip
    """The network's gradient. ``d_state`` goes from the last state's to the first's in place.

    ``d_input`` and ``d_h`` are filled. These two and ``d_states`` are skipped if they have no steps.
    """
    _check(kind, input, h, network, [state, d_state], [states, drives, d_states])
    rule, functions, ops = RULES[kind], pointwise.functions(kind), TorchOps(state.dtype)
    (steps, batch, _), units, width = input.shape, network.constants.shape[1], state.shape[1]
    plan, h, constants = layout.for_units(units), h.expand(steps, batch), network.constants.contiguous()
    matrix, weight = plan.padded(network.coupling), network.weight.flatten(0, 1)
    states, drives = states.contiguous(), drives.contiguous()
    chunks, scratch = _chunks(input, 3 * units)
    d_durations = input.new_empty(chunks[0].stop if len(d_h) else 0, batch, plan.tiles)
    d_weight, d_bias = input.new_zeros(weight.shape), input.new_zeros(len(weight))
    d_matrix = input.new_zeros(width, width)
    d_constants = input.new_zeros(plan.grid(batch)[0], *constants.shape)
    with torch.cuda.device_of(states), torch.autocast(input.device.type, enabled=False):
        for chunk in reversed(chunks):
            length = chunk.stop - chunk.start
            first = states[chunk.start - 1] if chunk.start else state.contiguous()
            samples, pulled = input[chunk].flatten(0, 1), scratch[: length * batch]
            torch.addmm(network.bias[-1], samples, network.weight[-1].T, out=pulled[:, -units:])
            plan.launch(
                "backward", batch, range(length - 1, -2, -1),
                first, states[chunk], drives[chunk], pulled, h[chunk], matrix, constants,
                d_states[chunk], d_state, d_durations, d_constants,
                length, batch, *h.stride(), *d_states.stride(), int(len(d_states) > 0), int(len(d_h) > 0),
                EMIT=functions.emit, EMIT_BACKWARD=functions.emit_backward,
                STEP_BACKWARD=functions.step_backward,
                UNITS=units, PLANES=rule.planes, CONSTANTS=rule.constants,
            )  # fmt: skip

            d_drives, d_projected = pulled[:, :width], pulled[:, -len(weight) :]
            d_weight.addmm_(d_projected.T, samples)
            d_bias += d_projected.sum(0)
            if rule.planes == 1:
                sent = pulled[:, units:-units]
            else:
                sent = rule.emit(ops, states[max(chunk.start - 1, 0) : chunk.stop - 1].flatten(0, 1))
                if not chunk.start:  # the first state is not among the others
                    d_matrix.addmm_(d_drives[:batch].T, rule.emit(ops, first))
                    d_drives = d_drives[batch:]
            d_matrix.addmm_(d_drives.T, sent)
            if len(d_input):
                torch.mm(d_projected, weight, out=d_input[chunk].view(samples.shape))
            if len(d_h):
                torch.sum(d_durations[:length], -1, out=d_h[chunk])
    return Network(
        d_weight.view(network.weight.shape),
        d_bias.view(network.bias.shape),
        _in_planes(d_matrix, units),
        d_constants.sum(0),
    )


def _in_planes(d_matrix: Tensor, units: int) -> Tensor:
    """The coupling's gradient, from that of its ``reference.real_matrix``."""
    if len(d_matrix) == units:
        return d_matrix[None]
    (xx, xy), (yx, yy) = (half.split(units, 1) for half in d_matrix.split(units))
    return torch.stack([xx + yy, yx - xy])
