"""The fused split step as a ``torch.library`` custom op, so that autograd and the compiler see one node.

Beside its output the forward pass keeps each step's drive, and the factors of any terms. The backward pass
redoes the pointwise arithmetic from them. Exported programs name the op, so its schema may only grow.
"""

import importlib
from typing import Any

import torch
from torch import Tensor

from wetcow_torch.solvers import torch_state
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.rules import Mixing, Network


def _kernels(device: torch.device) -> Any:
    return importlib.import_module(f"wetcow_torch.solvers.{device.type}.scan")


def _present(edges: Tensor | None, *mixing: Tensor | None) -> list[Any]:
    """Only the CPU's kernels take edges and mixing."""
    return [edges, mixing] if mixing[0] is not None else [] if edges is None else [edges]


def _empty_outputs(input: Tensor, state: Tensor, keep: bool, factors: Tensor | None) -> tuple[Tensor, Tensor]:
    steps, kept = input.shape[0], state.shape[-1] + (0 if factors is None else factors.numel())
    return state.new_empty(steps, *state.shape), state.new_empty(
        steps if keep else 0, *state.shape[:-1], kept
    )


@torch.library.custom_op("wetcow::scan", mutates_args=())
def _scan(
    kind: str, input: Tensor, h: Tensor, state: Tensor,
    weight: Tensor, bias: Tensor, coupling: Tensor, constants: Tensor, keep: bool,
    edges: Tensor | None = None, factor_weight: Tensor | None = None, factor_bias: Tensor | None = None,
    term_weight: Tensor | None = None,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """Every state, the last state, and the drives if ``keep``."""
    states, drives = _empty_outputs(input, state, keep, factor_bias)
    if states.numel():
        network = Network(weight, bias, coupling, constants)
        more = _present(edges, factor_weight, factor_bias, term_weight)
        _kernels(input.device).forward(kind, input, h, state, network, states, drives, *more)
    return states, states[-1].clone(), drives


@_scan.register_fake
def _(
    kind: str, input: Tensor, h: Tensor, state: Tensor,
    weight: Tensor, bias: Tensor, coupling: Tensor, constants: Tensor, keep: bool,
    edges: Tensor | None = None, factor_weight: Tensor | None = None, factor_bias: Tensor | None = None,
    term_weight: Tensor | None = None,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    states, drives = _empty_outputs(input, state, keep, factor_bias)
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
    edges: Tensor | None,
    factor_weight: Tensor | None, factor_bias: Tensor | None, term_weight: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    """The gradients of ``input`` to ``constants``, and of the mixing. Those that are not wanted are empty."""
    network, mixing = Network(weight, bias, coupling, constants), (factor_weight, factor_bias, term_weight)
    d_input, d_h = _sequence_gradients(input, want_input, want_h)
    d_state = d_last.clone(memory_format=torch.contiguous_format)
    if states.numel():
        found = _kernels(input.device).backward(
            kind, input, h, state, network, states, drives, d_states, d_state, d_input, d_h,
            *_present(edges, *mixing),
        )  # fmt: skip
    else:
        found = [x.new_zeros(x.shape) for x in (*network, *mixing) if x is not None]
    # Not a list, which batched gradients cannot loop over.
    gradients: Any = d_input, d_h, d_state, *found, *(state.new_empty(0) for _ in range(7 - len(found)))
    return gradients


@_scan_backward.register_fake
def _(kind: str, input: Tensor, h: Tensor, *rest: Any) -> tuple[Tensor, ...]:
    shapes = (0 if tensor is None else tensor.shape for tensor in (*rest[:5], *rest[-3:]))
    return *_sequence_gradients(input, *rest[-6:-4]), *map(input.new_empty, shapes)


def _save(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor, Tensor]) -> None:
    ctx.kind, ctx.kept, (states, _, drives) = inputs[0], inputs[8], output
    ctx.detector = None
    if type(states) is Tensor and not torch_state.being_traced():  # a traced graph needs none of this
        ctx.detector, states = torch_state.ChangeDetector(states), states.data
    ctx.save_for_backward(*inputs[1:8], *inputs[9:], states, drives)
    ctx.mark_non_differentiable(drives)
    ctx.set_materialize_grads(False)  # a loss on the last state alone needs no sequence of zeros


def _pull_back(ctx: Any, d_states: Tensor | None, d_last: Tensor | None, _: Any) -> tuple[Any, ...]:
    *saved, states, drives = ctx.saved_tensors
    tensors, optional = saved[:7], saved[7:]
    h, state = tensors[1:3]
    overwritten = ctx.detector is not None and ctx.detector.changed()
    if overwritten or not ctx.kept:  # the second is a graph traced for inference, and trained after all
        with torch.no_grad():
            states, _, drives = _scan(ctx.kind, *tensors, True, *optional)
    want_input, want_h = ctx.needs_input_grad[1:3]
    d_states = states.new_empty(0, *state.shape) if d_states is None else d_states
    d_last = torch.zeros_like(state) if d_last is None else d_last
    d_input, d_h, *rest = _scan_backward(
        ctx.kind, *tensors, states, drives, d_states, d_last, want_input, want_h, *optional
    )
    found = [None, d_input if want_input else None, d_h.sum_to_size(h.shape) if want_h else None, *rest[:5]]
    found += [None, None, *(None if x is None else d for x, d in zip(optional[1:], rest[5:], strict=True))]
    return tuple(found[: len(ctx.needs_input_grad)])


def refuse_second_derivative(ctx: Any, *gradients: Any) -> None:
    raise RuntimeError(
        'The fused kernel has first derivatives only. For higher ones, use backend="reference".'
    )


_scan.register_autograd(_pull_back, setup_context=_save)
_scan_backward.register_autograd(refuse_second_derivative)


def _flops(kind: str, input: Tensor, h: Tensor, state: Tensor, *network: Any, **_: Any) -> int:
    """Two for each real multiplication in the products of the reference, as torch counts."""
    weight, coupling = network[0], network[2]
    mixing = sum(x.numel() for x in network[-3::2]) if RULES[kind].terms else 0
    return 2 * input.shape[0] * input.shape[1] * (weight.numel() + len(coupling) * coupling.numel() + mixing)


_FLOPS: dict[Any, Any] = {
    torch.ops.wetcow.scan: _flops,
    torch.ops.wetcow.scan_backward: lambda *arguments, **_: 2 * _flops(*arguments),
}


def scan(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network,
    edges: Tensor | None = None, mixing: Mixing | None = None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """As ``reference.scan``."""
    torch_state.teach_flop_counters(_FLOPS)
    given, more = (input, h, state, *network), mixing or ()
    keep = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (*given, *more))
    states, last, _ = _scan(kind, *given, keep and not torch.jit.is_tracing(), edges, *more)
    return states, last
