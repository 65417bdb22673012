"""The split step in plain PyTorch: any device, any order of derivative, and the kernels' yardstick."""

import torch
from torch import Tensor
from torch._higher_order_ops import scan as loop
from torch.nn import functional

from wetcow_torch.solvers.rules import RULES, Network


class TorchOps:
    """The operations that a rule may use, on tensors."""

    abs = staticmethod(torch.abs)
    cos = staticmethod(torch.cos)
    exp = staticmethod(torch.exp)
    reciprocal = staticmethod(torch.reciprocal)
    rsqrt = staticmethod(torch.rsqrt)
    sin = staticmethod(torch.sin)
    sqrt = staticmethod(torch.sqrt)
    where = staticmethod(torch.where)

    def __init__(self, dtype: torch.dtype) -> None:
        self.dtype = dtype
        self.double = dtype == torch.float64

    def indicator(self, condition: Tensor) -> Tensor:
        return condition.to(self.dtype)

    @staticmethod
    def surrogate(value: Tensor, stand_in: Tensor) -> Tensor:
        return value + (stand_in - stand_in.detach())


def real_matrix(coupling: Tensor) -> Tensor:
    """The coupling as one real matrix that acts on a state's planes laid side by side."""
    if coupling.shape[0] == 1:
        return coupling[0]
    real, imag = coupling[0], coupling[1]
    return torch.cat([torch.cat([real, -imag], 1), torch.cat([imag, real], 1)])


def project(input: Tensor, network: Network) -> Tensor:
    """The forcing's planes, if any, and then the modulation, side by side on the last axis."""
    return functional.linear(input, network.weight.flatten(0, 1), network.bias.flatten())


def coupling_weights(network: Network, edges: Tensor | None) -> Tensor:
    """The coupling as ``receive`` takes it."""
    return real_matrix(network.coupling) if edges is None else network.coupling


def receive(sent: Tensor, weights: Tensor, edges: Tensor | None) -> Tensor:
    """What arrives at each unit. Both it and ``sent`` are (batch, planes * units)."""
    if edges is None:
        return functional.linear(sent, weights)
    planes = sent.chunk(weights.shape[0], -1)
    if len(planes) == 1:
        carried = [weights[0] * sent.index_select(-1, edges[1])]
    else:
        real, imag = weights.unbind()
        x, y = (plane.index_select(-1, edges[1]) for plane in planes)
        carried = [real * x - imag * y, real * y + imag * x]
    # index_add would become ONNX's ScatterND, whose threads race where edges share a target.
    zeros, targets = torch.zeros_like(planes[0]), edges[0].expand_as(carried[0])
    return torch.cat([zeros.scatter_add(-1, targets, values) for values in carried], -1)


def _advance(
    kind: str, projected: Tensor, h: Tensor, state: Tensor,
    weights: Tensor, constants: Tensor, edges: Tensor | None,
) -> Tensor:  # fmt: skip
    rule, ops, units = RULES[kind], TorchOps(state.dtype), constants.shape[1]
    planes = state.split(units, -1)
    drive = receive(rule.emit(ops, state), weights, edges)
    if rule.forced:
        drive = drive + projected[:, :-units]
    stepped = rule.step(
        ops, planes, drive.split(units, -1), projected[:, -units:], constants.unbind(), h[:, None]
    )
    return torch.cat(list(stepped), -1)


def scan(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, edges: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Every state and the last one, for ``input`` (steps, batch, inputs) and ``h`` (steps, batch or 1).

    With ``edges``, which is int64 (2, E), ``network.coupling`` is (planes, E), and edge e goes to unit
    ``edges[0, e]`` from unit ``edges[1, e]``.
    """
    if torch.onnx.is_in_onnx_export():  # the exporter fails on a loop node that requires a gradient
        input, h, state = input.detach(), h.detach(), state.detach()
        network = Network(*(tensor.detach() for tensor in network))
    if not torch.compiler.is_compiling() or input.shape[0] == 1:
        return unrolled(kind, input, h, state, network, edges)

    # One loop node, where tracing would copy the step for each sample.
    weights = coupling_weights(network, edges)

    def body(state: Tensor, sample: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        state = _advance(kind, *sample, state, weights, network.constants, edges)
        return state, state.clone()

    last, states = loop(
        body, state.clone(memory_format=torch.contiguous_format), (project(input, network), h)
    )
    return states, last


def unrolled(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, edges: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """``scan`` as a Python loop."""
    weights, states = coupling_weights(network, edges), []
    for projected, duration in zip(project(input, network).unbind(), h.unbind(), strict=True):
        state = _advance(kind, projected, duration, state, weights, network.constants, edges)
        states.append(state)
    return torch.stack(states), state
