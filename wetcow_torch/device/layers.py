"""One step of a recurrent layer, added to a program."""

from typing import Any

import torch
from torch import nn

from wetcow_torch.device.program import OPS, Program, Unsupported, Vector, constant
from wetcow_torch.solvers import physics
from wetcow_torch.solvers.kinds import KINDS, LONG_STEP_RULE_NAMES, RULES
from wetcow_torch.solvers.reference import coupling_weights, receive
from wetcow_torch.solvers.rules import TINY

_MOST_UNITS = 2048  # whose coupling is stored dense


@torch.no_grad()
def add_cell(program: Program, cell: Any, sample: Vector, state: Vector, h: Any = None) -> tuple[Vector, Any]:
    """Bring the state up to date. It returns the output, and any mixing terms."""
    rule = RULES[cell._kind if h is None else LONG_STEP_RULE_NAMES[cell._kind]]
    if cell.solver != "split":
        raise Unsupported(f'the solver "{cell.solver}" needs torchdiffeq. Fit it with solver="split".')
    if cell._units > _MOST_UNITS:
        raise Unsupported(f"it has {cell._units:,} units, and a program holds {_MOST_UNITS:,}. Use ONNX.")
    network, edges, mixing = physics.network(cell._kind, cell._for_solvers(cell._stored()))
    each_alone = torch.eye(state.size).to(network.bias)
    coupling = receive(each_alone, coupling_weights(network, edges), edges).T
    planes, terms = state.parts(rule.planes), None
    if KINDS[cell._kind].constrain:  # A phase is 0 where there is no amplitude.
        x, y = planes
        program.assign((x, OPS.where(x * x + y * y < TINY, 1.0, x)))
    output = state if rule.forced else program.stored(0, state.size)
    for _ in range(cell.substeps):
        heard = program.linear(network.weight.flatten(0, 1), network.bias.flatten(), sample)
        drive = heard[: state.size] if rule.forced else program.stored(0, state.size)
        sent = rule.emit(OPS, state)
        program.add_product(drive, coupling, state if sent is state else program.stored(sent, state.size))
        if mixing and rule.terms:
            weight, bias = mixing.factor_weight.flatten(0, 1), mixing.factor_bias.flatten()
            factors = program.linear(weight, bias, state, sample).parts(rule.terms.factors)
            terms = program.stored(rule.terms.combine(OPS, *factors), cell.mixing)
            program.add_product(drive, mixing.term_weight.flatten(0, 1), terms)
        modulation, constants = rule.modulation(heard.parts(rule.input_planes)), network.constants
        length = constant(1 / cell.substeps) * (1.0 if h is None else h)
        after = rule.step(
            OPS, planes, drive.parts(rule.planes), modulation, [*map(constant, constants)], length
        )
        program.assign(*zip(planes, after, strict=True))
        if not rule.forced:  # Spikes are counted.
            program.assign((output, output + rule.emit(OPS, state)))
    return output, terms


def _sigmoid(value: Any) -> Any:
    return OPS.reciprocal(1.0 + OPS.exp(-value))


def _tanh(value: Any) -> Any:
    return 2.0 * _sigmoid(2.0 * value) - 1.0


def add_gated(program: Program, layer: Any, samples: list[Vector], state: Vector) -> Vector:
    """The same for an ``nn.GRU``, or an ``nn.LSTM`` whose two states lie side by side."""
    if layer.proj_size:
        raise Unsupported("an LSTM with proj_size has no program. Fit it without.")
    output, biases = state[: layer.hidden_size], [getattr(layer, f"bias_{x}h_l0", None) for x in "ih"]
    gates = len(layer.weight_ih_l0) // layer.hidden_size
    new = program.linear(layer.weight_ih_l0, biases[0], *samples).parts(gates)
    old = program.linear(layer.weight_hh_l0, biases[1], output).parts(gates)
    first, second, *rest = (a + b for a, b in zip(new, old, strict=True))
    if isinstance(layer, nn.LSTM):
        kept = _sigmoid(second) * state[layer.hidden_size :] + _sigmoid(first) * _tanh(rest[0])
        program.assign((output, _sigmoid(rest[1]) * _tanh(kept)), (state[layer.hidden_size :], kept))
    else:
        wanted = _tanh(new[2] + _sigmoid(first) * old[2])
        program.assign((output, wanted + _sigmoid(second) * (output - wanted)))
    return output


def program_of(layer: Any) -> Program:
    """Of a stack of cells, with its last one's output."""
    if layer.bidirectional:
        raise Unsupported("a bidirectional layer looks at later samples. Build it with bidirectional=False.")
    program = Program(layer.input_size, layer.hidden_size)
    values = program.input
    for cell in layer.cells:
        values = add_cell(program, cell, values, program.new(layer.hidden_size, "state"))[0]
    program.assign((program.output, values))
    return program
