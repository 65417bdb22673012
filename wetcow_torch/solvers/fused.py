"""The fused split step as a ``torch.library`` custom op, so that autograd and the compiler see one node.

Beside its output the forward pass keeps one tensor of the same size, each step's drive. The backward
pass redoes the pointwise arithmetic from it.
"""

import importlib
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.solvers.rules import Network


def _kernels(device: torch.device) -> Any:
    return importlib.import_module(f"wetcow_torch.solvers.{device.type}.scan")


def _empty_outputs(input: Tensor, state: Tensor, keep: bool) -> tuple[Tensor, Tensor]:
    steps = input.shape[0]
    return state.new_empty(steps, *state.shape), state.new_empty(steps if keep else 0, *state.shape)


@torch.library.custom_op("wetcow::scan", mutates_args=())
def _scan(
    kind: str, input: Tensor, h: Tensor, state: Tensor,
    weight: Tensor, bias: Tensor, coupling: Tensor, constants: Tensor, keep: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """Every state, the last state, and the drives if ``keep``."""
    states, drives = _empty_outputs(input, state, keep)
    if states.numel():
        network = Network(weight, bias, coupling, constants)
        _kernels(input.device).forward(kind, input, h, state, network, states, drives)
    return states, states[-1].clone(), drives


@_scan.register_fake
def _(
    kind: str, input: Tensor, h: Tensor, state: Tensor,
    weight: Tensor, bias: Tensor, coupling: Tensor, constants: Tensor, keep: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    states, drives = _empty_outputs(input, state, keep)
    return states, state.new_empty(state.shape), drives


def _sequence_gradients(input: Tensor, want_input: bool, want_h: bool) -> tuple[Tensor, Tensor]:
    steps, batch, inputs = input.shape
    return input.new_empty(steps if want_input else 0, batch, inputs), input.new_empty(
        steps if want_h else 0, batch
    )


@torch.library.custom_op("wetcow::scan_backward", mutates_args=())
def _scan_backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor,
    weight: Tensor, bias: Tensor, coupling: Tensor, constants: Tensor,
    states: Tensor, drives: Tensor, d_states: Tensor, d_last: Tensor, want_input: bool, want_h: bool,
) -> list[Tensor]:  # fmt: skip
    """The gradients of ``input`` to ``constants``. Those that are not wanted have no steps."""
    network = Network(weight, bias, coupling, constants)
    d_input, d_h = _sequence_gradients(input, want_input, want_h)
    d_state = d_last.clone(memory_format=torch.contiguous_format)
    if not states.numel():
        return [d_input, d_h, d_state, *(tensor.new_zeros(tensor.shape) for tensor in network)]
    kernels = _kernels(input.device)
    d_network = kernels.backward(
        kind, input, h, state, network, states, drives, d_states, d_state, d_input, d_h
    )
    return [d_input, d_h, d_state, *d_network]


@_scan_backward.register_fake
def _(kind: str, input: Tensor, h: Tensor, *rest: Any) -> list[Tensor]:
    return [*_sequence_gradients(input, *rest[-2:]), *(tensor.new_empty(tensor.shape) for tensor in rest[:5])]


def _save(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor, Tensor]) -> None:
    ctx.kind, *tensors, ctx.kept = inputs
    states, _, drives = output
    ctx.witness = None
    if (
        type(states) is Tensor and not torch._C._len_torch_dispatch_stack()
    ):  # a traced graph needs none of this
        # Users may change nn.GRU's output in place. To allow that without a copy, save the states outside
        # autograd's check on versions, and keep an empty tensor that shares their version counter.
        ctx.witness = states.detach()
        ctx.witness.data = states.new_empty(0)
        ctx.version, states = ctx.witness._version, states.data
    ctx.save_for_backward(*tensors, states, drives)
    ctx.mark_non_differentiable(drives)
    ctx.set_materialize_grads(False)  # a loss on the last state alone needs no sequence of zeros


def _pull_back(ctx: Any, d_states: Tensor | None, d_last: Tensor | None, _: Any) -> tuple[Any, ...]:
    *tensors, states, drives = ctx.saved_tensors
    h, state = tensors[1:3]
    overwritten = ctx.witness is not None and ctx.witness._version != ctx.version
    if overwritten or not ctx.kept:  # the second is a graph traced for inference, and trained after all
        with torch.no_grad():
            states, _, drives = _scan(ctx.kind, *tensors, True)
    want_input, want_h = ctx.needs_input_grad[1:3]
    d_states = states.new_empty(0, *state.shape) if d_states is None else d_states
    d_last = torch.zeros_like(state) if d_last is None else d_last
    d_input, d_h, *rest = _scan_backward(
        ctx.kind, *tensors, states, drives, d_states, d_last, want_input, want_h
    )
    return None, d_input if want_input else None, d_h.sum_to_size(h.shape) if want_h else None, *rest, None


def refuse_second_derivative(ctx: Any, *gradients: Any) -> None:
    raise RuntimeError(
        'The fused kernel has first derivatives only. For higher ones, use backend="reference".'
    )


_scan.register_autograd(_pull_back, setup_context=_save)
_scan_backward.register_autograd(refuse_second_derivative)


def scan(kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network) -> tuple[Tensor, Tensor]:
    """As ``reference.scan``."""
    keep = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (input, h, state, *network))
    states, last, _ = _scan(kind, input, h, state, *network, keep and not torch.jit.is_tracing())
    return states, last
