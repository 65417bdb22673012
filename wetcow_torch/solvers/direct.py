"""The short way to the CPU's kernels, for plain tensors in eager mode.

Deriving a cell's constants in torch and dispatching a custom op take many times as long as a short sequence
does. Here the kernels get the stored weights as they are, and autograd sees one node. Whatever this way
cannot serve goes through ``physics.network`` and ``backends.scan``, with the same results.
"""

import functools
import importlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from wetcow_torch.solvers import fused, physics, torch_state
from wetcow_torch.solvers.kinds import PHYSICS, RULES
from wetcow_torch.solvers.layout import in_time_order, with_adjacent_columns
from wetcow_torch.solvers.physics import Weights

_PLAIN = Tensor, nn.Parameter
_PRECISIONS = torch.float32, torch.float64


class Settings(NamedTuple):
    kind: str  # the rule
    physics: str
    reverse: bool


@functools.cache
def _launch() -> Any:
    return importlib.import_module("wetcow_torch.solvers.cpu.launch")  # imports numba


@functools.cache
def _sizes(kind: str, inputs: int, units: int, coupling: Sequence[int]) -> tuple[int, ...]:
    """How many numbers the kernels will read from each of a cell's weights."""
    rule, sparse = RULES[kind], len(coupling) == 2
    pairs = math.prod(coupling[1:]) if sparse else units * units
    per_unit = (rows * units for rows in (rule.input_planes, *PHYSICS[kind].stored.values()))
    return rule.input_planes * units * inputs, rule.planes * pairs, (1 + sparse) * pairs, *per_unit


def _readable(tensors: Sequence[Tensor | None], dtype: torch.dtype) -> bool:
    """Whether each tensor's values are simply what lies at its address."""
    for tensor in tensors:
        if tensor is not None and not (
            type(tensor) in _PLAIN and tensor.dtype is dtype and tensor.is_cpu and not tensor.is_neg()
        ):
            return False
    return True


def _weights_readable(kind: str, input: Tensor, weights: Weights) -> bool:
    """Whether the kernels can read ``weights``, which users are free to replace with anything."""
    dtype, coupling = input.dtype, weights[1]
    sizes = _sizes(kind, input.shape[-1], weights[0].shape[1], coupling.shape)
    edges = weights[2] if coupling.dim() == 2 else None  # the cell has just made these, as integers
    for tensor, size in zip(weights, sizes, strict=True):
        if tensor is not None and not (
            type(tensor) in _PLAIN
            and (tensor.dtype is dtype or tensor is edges)
            and tensor.is_cpu
            and tensor.is_contiguous()
            and tensor.numel() == size
        ):
            return False
    return True


def scan(
    settings: Settings, input: Tensor, h: Tensor | None, first: Tensor | None, weights: Weights
) -> tuple[Tensor, Tensor] | None:
    """Every state and the last one, or None if this call must go the long way.

    ``input`` is (steps, batch, inputs), or (batch, inputs) for one step, whose state is returned twice.
    No ``h`` is all ones, and no ``first`` is the zero state.
    """
    if torch_state.being_traced() or torch_state.being_transformed() or input.dtype not in _PRECISIONS:
        return None
    if not (
        _readable((input, h, first), input.dtype)
        and input.numel()
        and _weights_readable(settings.physics, input, weights)
    ):
        return None
    if torch.is_grad_enabled() and any(
        x is not None and x.requires_grad for x in (*weights, input, h, first)
    ):
        found = _Scan.apply(settings, input, h, first, *weights)
        return found if input.dim() == 3 else (found, found)
    states, _, last = _forward(settings, input, h, first, weights, keep=False)
    return last if states is None else states, last


def _forward(
    settings: Settings, input: Tensor, h: Tensor | None, first: Tensor | None, weights: Weights, keep: bool
) -> tuple[Tensor | None, Any, Tensor]:
    *axes, _ = input.shape
    width = weights[1].shape[0] * weights[0].shape[1]
    states = input.new_empty((*axes, width)) if len(axes) == 2 else None
    drives, last = input.new_empty((*axes, width)) if keep else None, input.new_empty((axes[-1], width))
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
        states, drives, input, h, first, *weights = ctx.saved_tensors
        settings, wanted = ctx.settings, ctx.needs_input_grad[1:]
        d_states, d_last = cotangents if len(cotangents) == 2 else (None, *cotangents)
        if (
            torch.is_grad_enabled()
            or torch_state.being_traced()
            or not _readable((states, drives, input, h, first, d_states, d_last), input.dtype)
            or not (
                _addressable(d_states)
                and _addressable(d_last)
                and _weights_readable(settings.physics, input, weights)
            )
        ):
            return None, *_through_the_op(settings, [input, h, first, *weights], wanted, d_states, d_last)
        if states is not None:
            changed = ctx.detector.changed()
            states = (
                _forward(settings, input, h, first, weights, keep=False)[0]
                if changed
                else states.contiguous()
            )

        empty = input.new_empty
        d_input = empty(input.shape) if wanted[0] else None
        d_h = empty((h.shape[0], input.shape[-2])) if wanted[1] else None
        d_first = empty(first.shape) if wanted[2] else None
        d_weights = [torch.empty_like(x) if i < 2 or wanted[3 + i] else None for i, x in enumerate(weights)]
        _launch().backward(
            *settings, with_adjacent_columns(input), h, None if first is None else first.contiguous(),
            weights,
            states, drives.contiguous(), None if d_states is None else with_adjacent_columns(d_states),
            None if d_last is None else d_last.contiguous(), (d_input, d_h, d_first), d_weights,
        )  # fmt: skip
        return None, d_input, None if d_h is None else d_h.sum_to_size(h.shape), d_first, *d_weights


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
        network, edges = physics.network(settings.physics, weights)
        width = len(network.coupling) * network.constants.shape[1]
        solve = functools.partial(fused.scan, settings.kind, network=network, edges=edges)
        results = in_time_order(solve, input, h, first, width, settings.reverse)
    pairs = [(x, d) for x, d in zip(results, (d_states, d_last), strict=True) if d is not None]
    if not pairs:
        return [None] * len(given)
    outputs, cotangents = zip(*pairs, strict=True)
    leaves = [x for x, want in zip(given, wanted, strict=True) if want]
    found = iter(torch.autograd.grad(outputs, leaves, cotangents, create_graph=differentiated))
    return [next(found) if want else None for want in wanted]
