"""The short way to the CPU's kernels, for plain tensors in eager mode.

Deriving a cell's constants in torch and dispatching a custom op take many times as long as a short sequence
does. Here the kernels get the stored weights as they are, and autograd sees one node. Whatever this way
cannot serve goes through ``physics.network`` and ``backends.scan``, with the same results.
"""

import contextlib
import functools
import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from wetcow_torch.solvers import fused, physics, torch_state
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.layout import in_time_order, with_adjacent_columns
from wetcow_torch.solvers.operands import Unreadable
from wetcow_torch.solvers.physics import Weights

_PLAIN = frozenset({Tensor, nn.Parameter, type(None)})


class Settings(NamedTuple):
    kind: str  # the rule
    physics: str
    reverse: bool


@functools.cache
def _launch() -> Any:
    return importlib.import_module("wetcow_torch.solvers.cpu.launch")  # imports numba


def _plain(*tensors: Tensor | None) -> bool:
    """A subclass may give operations a meaning of its own. The launch checks all else about a tensor."""
    return _PLAIN.issuperset(map(type, tensors))


def readable(*tensors: Tensor) -> bool:
    """Whether NumPy may see these tensors, as float32."""
    if torch_state.being_traced() or torch_state.being_transformed() or not _plain(*tensors):
        return False
    return all(x.is_cpu and x.dtype == torch.float32 and not x.is_neg() and _addressable(x) for x in tensors)


def scan(
    settings: Settings, input: Tensor, h: Tensor | None, first: Tensor | None, weights: Weights
) -> tuple[Tensor, Tensor] | None:
    """Every state and the last one, or None if this call must go the long way.

    ``input`` is (steps, batch, inputs), or (batch, inputs) for one step, whose state is returned twice.
    No ``h`` is all ones, and no ``first`` is the zero state.
    """
    if torch_state.being_traced() or torch_state.being_transformed():
        return None
    if not (_plain(input, h, first, *weights) and input.is_cpu and input.numel() and weights[0].dim() == 3):
        return None
    try:
        if torch.is_grad_enabled() and any(
            x is not None and x.requires_grad for x in (*weights, input, h, first)
        ):
            found = _Scan.apply(settings, input, h, first, *_with_own_buffers(settings, weights))
            return found if input.dim() == 3 else (found, found)
        states, _, last = _forward(settings, input, h, first, weights, keep=False)
    except Unreadable:
        return None
    return last if states is None else states, last


def _with_own_buffers(settings: Settings, weights: Weights) -> Weights:
    """Copy the mask and the defaults, for the reason that ``physics.derive`` gives. Edges are made anew."""
    weight, coupling, wiring, *rest, defaults = own = physics.without_mixing(settings.kind, weights)
    if wiring is not None and coupling.dim() == 3:
        wiring = wiring.detach().clone()
    return weight, coupling, wiring, *rest, defaults.clone(), *weights[len(own) :]


def _forward(
    settings: Settings, input: Tensor, h: Tensor | None, first: Tensor | None, weights: Weights, keep: bool
) -> tuple[Tensor | None, Any, Tensor]:
    *axes, _ = input.shape
    rule = RULES[settings.kind]
    width = rule.planes * weights[0].shape[1]
    kept = width + weights[-3].shape[:2].numel() if rule.terms else width
    states = input.new_empty((*axes, width)) if len(axes) == 2 else None
    drives, last = input.new_empty((*axes, kept)) if keep else None, input.new_empty((axes[-1], width))
    first = None if first is None else first.contiguous()
    _launch().forward(*settings, with_adjacent_columns(input), h, first, weights, states, drives, last)
    return states, drives, last


class _Scan(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, settings: Settings, input: Tensor, h: Tensor | None, first: Tensor | None, *weights: Any
    ) -> Any:
        states, drives, last = _forward(settings, input, h, first, weights, keep=True)
        ctx.settings, ctx.detector = settings, None if states is None else torch_state.ChangeDetector(states)
        ctx.save_for_backward(None if states is None else states.data, drives, input, h, first, *weights)
        ctx.set_materialize_grads(False)  # a loss on the last state alone needs no sequence of zeros
        return last if states is None else (states, last)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor | None) -> tuple[Tensor | None, ...]:
        states, drives, *given = ctx.saved_tensors
        settings, wanted = ctx.settings, ctx.needs_input_grad[1:]
        d_states, d_last = cotangents if len(cotangents) == 2 else (None, *cotangents)
        if (
            not (torch.is_grad_enabled() or torch_state.being_traced())
            and _plain(states, drives, d_states, d_last, *given)
            and _addressable(d_states)
            and _addressable(d_last)
        ):
            with contextlib.suppress(Unreadable):
                if states is not None and ctx.detector.changed():
                    input, h, first, *weights = given
                    states = _forward(settings, input, h, first, weights, keep=False)[0]
                return None, *_backward(settings, given, wanted, states, drives, d_states, d_last)
        return None, *_through_the_op(settings, given, wanted, d_states, d_last)


def _backward(
    settings: Settings, given: list[Any], wanted: Sequence[bool], states: Tensor | None, drives: Tensor,
    d_states: Tensor | None, d_last: Tensor | None,
) -> list[Tensor | None]:  # fmt: skip
    input, h, first, *weights = given
    empty = input.new_empty
    d_input = empty(input.shape) if wanted[0] else None
    d_h = empty((h.shape[0], input.shape[-2])) if wanted[1] else None
    d_first = empty(first.shape) if wanted[2] else None
    d_weights = [torch.empty_like(x) if i < 2 or wanted[3 + i] else None for i, x in enumerate(weights)]
    _launch().backward(
        *settings, with_adjacent_columns(input), h, None if first is None else first.contiguous(), weights,
        None if states is None else states.contiguous(), drives.contiguous(),
        None if d_states is None else with_adjacent_columns(d_states),
        None if d_last is None else d_last.contiguous(), (d_input, d_h, d_first), d_weights,
    )  # fmt: skip
    return [d_input, None if d_h is None else d_h.sum_to_size(h.shape), d_first, *d_weights]


def _addressable(gradient: Tensor | None) -> bool:
    """A batch of gradients looks like a plain tensor, but has no memory of its own. Nor has a sparse one."""
    try:
        return gradient is None or gradient.data_ptr() != 0
    except RuntimeError:
        return False


def _through_the_op(
    settings: Settings,
    given: list[Any],
    wanted: Sequence[bool],
    d_states: Tensor | None,
    d_last: Tensor | None,
) -> list[Tensor | None]:
    """The gradients by the long way, for a pass that is batched, traced or itself differentiated."""
    differentiated = torch.is_grad_enabled()
    with torch.enable_grad():
        # Fresh views, so that a tensor given twice, or derived from another, gets only its own share.
        given = [x.view_as(x) if want else x for x, want in zip(given, wanted, strict=True)]
        input, h, first, *weights = given
        network, edges, mixing = physics.network(settings.physics, weights)
        width = len(network.coupling) * network.constants.shape[1]
        solve = functools.partial(fused.scan, settings.kind, network=network, edges=edges, mixing=mixing)
        results = in_time_order(solve, input, h, first, width, settings.reverse)
    pairs = [(x, d) for x, d in zip(results, (d_states, d_last), strict=True) if d is not None]
    if not pairs:
        return [None] * len(given)
    outputs, cotangents = zip(*pairs, strict=True)
    leaves = [x for x, want in zip(given, wanted, strict=True) if want]
    found = iter(torch.autograd.grad(outputs, leaves, cotangents, create_graph=differentiated))
    return [next(found) if want else None for want in wanted]
