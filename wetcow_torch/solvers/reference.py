"""The split step in plain PyTorch: any device, any order of derivative, and the kernels' yardstick.

A tracer would copy a Python loop's step for each sample. So ``torch.export`` and ``fullgraph=True`` get
PyTorch's own loop node. That does not compile without ``fullgraph`` or with ``dynamic=True``, so there the
graph gets a custom op that runs the Python loop.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.solvers import torch_state
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.rules import Mixing, Network, Rule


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


def terms_of(rule: Rule, state: Tensor, sample: Tensor, mixing: Mixing) -> Tensor:
    """(batch, terms), from the state before a step and that step's input."""
    assert rule.terms is not None
    weight, bias = mixing.factor_weight.flatten(0, 1), mixing.factor_bias.flatten()
    factors = functional.linear(torch.cat([state, sample], -1), weight, bias).chunk(rule.terms.factors, -1)
    return rule.terms.combine(TorchOps(state.dtype), *factors)


def driven(
    rule: Rule, projected: Tensor, sample: Tensor, state: Tensor,
    weights: Tensor, edges: Tensor | None, mixing: Mixing | None,
) -> tuple[Sequence[Tensor], Any]:  # fmt: skip
    """The planes of what drives the units, and their modulation."""
    # A tracer loses track of sizes that are worked out, so the planes are taken apart by their number.
    heard = list(projected.chunk(rule.input_planes, -1))
    if mixing is not None:
        mixed = functional.linear(terms_of(rule, state, sample, mixing), mixing.term_weight.flatten(0, 1))
        heard[: rule.planes] = map(torch.add, heard, mixed.chunk(rule.planes, -1))
    drive = receive(rule.emit(TorchOps(state.dtype), state), weights, edges).chunk(rule.planes, -1)
    if rule.forced:
        drive = tuple(map(torch.add, drive, heard))
    return drive, rule.modulation(heard[-rule.modulations :])


def _advance(
    kind: str, projected: Tensor, sample: Tensor, h: Tensor, state: Tensor,
    weights: Tensor, constants: Sequence[Tensor], edges: Tensor | None, mixing: Mixing | None,
) -> Tensor:  # fmt: skip
    rule, planes = RULES[kind], state.split(constants[0].shape[0], -1)
    drive, modulation = driven(rule, projected, sample, state, weights, edges, mixing)
    return torch.cat(
        list(rule.step(TorchOps(state.dtype), planes, drive, modulation, constants, h[:, None])), -1
    )


def scan(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network,
    edges: Tensor | None = None, mixing: Mixing | None = None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """Every state and the last one, for ``input`` (steps, batch, inputs) and ``h`` (steps, batch or 1).

    With ``edges``, which is int64 (2, E), ``network.coupling`` is (planes, E), and edge e goes to unit
    ``edges[0, e]`` from unit ``edges[1, e]``.
    """
    if not torch.compiler.is_compiling() or input.shape[0] == 1:
        return unrolled(kind, input, h, state, network, edges, mixing)
    from wetcow_torch.solvers import tracing

    if tracing.exporting():
        return _loop_node(kind, input, h, state, network, edges, mixing)
    if torch_state.being_transformed():
        return unrolled(kind, input, h, state, network, edges, mixing)
    if tracing.loop_node_compiles():
        return _loop_node(kind, input, h, state, network, edges, mixing)
    return _opaque(kind, [input, h, state, *network, *(mixing or ())], edges)


def unrolled(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network,
    edges: Tensor | None = None, mixing: Mixing | None = None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """``scan`` as a Python loop."""
    weights, constants, states = coupling_weights(network, edges), network.constants.unbind(), []
    for projected, sample, duration in zip(
        project(input, network).unbind(), input.unbind(), h.unbind(), strict=True
    ):
        state = _advance(kind, projected, sample, duration, state, weights, constants, edges, mixing)
        states.append(state)
    return torch.stack(states), state


def _loop_node(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network,
    edges: Tensor | None, mixing: Mixing | None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    from torch._higher_order_ops import scan as loop  # it has no public name, so eager use does not import it

    if torch.onnx.is_in_onnx_export():  # the exporter fails on a loop node that requires a gradient
        input, h, state = input.detach(), h.detach(), state.detach()
        network = Network(*(tensor.detach() for tensor in network))
        mixing = mixing and Mixing(*(tensor.detach() for tensor in mixing))
        h = h.expand(-1, state.shape[0])  # which the exporter can't broadcast over a fixed batch
    else:
        # torch 2.10 passes no gradient from step to step unless the first state requires one.
        # A sum of no elements is exactly zero, and requires a gradient if its tensor does.
        for tensor in (input, h, *network, *(mixing or ())):
            state = state + tensor[:0].sum()
    weights = coupling_weights(network, edges)

    def body(state: Tensor, sample: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        # `unbind` fails here if the state and the input together are as wide as there are constants.
        constants = [network.constants[i] for i in range(RULES[kind].constants)]
        state = _advance(kind, sample[0], sample[-1], sample[1], state, weights, constants, edges, mixing)
        return state, state.clone()

    last, states = loop(
        body,
        state.clone(memory_format=torch.contiguous_format),
        (project(input, network), h, *[input] * bool(mixing)),
    )
    return states, last


def _full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """A compiled graph may run under the caller's autocast, without the layer's guard against it."""
    available = torch.amp.is_autocast_available(device.type)
    return torch.autocast(device.type, enabled=False) if available else nullcontext()


def _states(kind: str, tensors: Sequence[Tensor], edges: Tensor | None) -> Tensor:
    input, h, state, *rest = tensors
    network, mixing = Network(*rest[:4]), Mixing(*rest[4:]) if rest[4:] else None
    with _full_precision(state.device):
        return unrolled(kind, input, h, state, network, edges, mixing)[0]


def _gradients(kind: str, tensors: Sequence[Tensor], edges: Tensor | None, d_states: Tensor) -> list[Tensor]:
    """Run the sequence again, and pull ``d_states`` back to each of ``tensors``."""
    again = torch.is_grad_enabled()
    # A custom op runs with autograd switched off, and leaving inference mode switches it on.
    with torch.inference_mode(False), torch.enable_grad(), _full_precision(d_states.device):
        leaves = [x.clone() if again and x.requires_grad else x.detach().requires_grad_() for x in tensors]
        found = torch.autograd.grad(_states(kind, leaves, edges), leaves, d_states, create_graph=again)
    return [gradient.clone(memory_format=torch.contiguous_format) for gradient in found]


@torch.library.custom_op("wetcow::reference_scan", mutates_args=())
def _opaque(kind: str, tensors: list[Tensor], edges: Tensor | None) -> tuple[Tensor, Tensor]:
    """``scan`` of the input, ``h``, the first state and the tensors of the network and any mixing."""
    states = _states(kind, tensors, edges).contiguous()
    # Outside the op, Inductor would drop this copy and might then overwrite the states.
    return states, states[-1].clone()


@torch.library.custom_op("wetcow::reference_scan_backward", mutates_args=())
def _opaque_backward(
    kind: str, tensors: list[Tensor], edges: Tensor | None, d_states: Tensor
) -> list[Tensor]:
    with torch.no_grad():
        return _gradients(kind, tensors, edges, d_states)


def _save(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.kind, tensors, edges = inputs
    ctx.save_for_backward(*tensors, edges)


def _pull_back(ctx: Any, d_states: Tensor, d_last: Tensor) -> tuple[Any, ...]:
    d_states = d_states.select_scatter(d_states[-1] + d_last, 0, -1)
    *tensors, edges = ctx.saved_tensors
    gradients = _gradients if torch.is_grad_enabled() else _opaque_backward  # the first has derivatives
    return None, gradients(ctx.kind, tensors, edges, d_states), None


_opaque.register_fake(
    lambda kind, x, edges: (x[2].new_empty(x[0].shape[0], *x[2].shape), x[2].new_empty(x[2].shape))
)
_opaque.register_autograd(_pull_back, setup_context=_save)
_opaque_backward.register_fake(lambda kind, tensors, edges, d: [x.new_empty(x.shape) for x in tensors])
