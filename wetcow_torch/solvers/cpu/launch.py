"""Run the recurrent kernels on tensors. On a short sequence this is most of a call, so it does little.

Each tensor is checked as its address is taken, and ``operands.Unreadable`` is raised before anything runs. It
must be on the CPU, have the input's dtype and the right shape, and be contiguous, except that ``h`` may have
any strides, and ``input`` and ``d_states`` need only have adjacent columns. ``input`` is (steps, batch,
inputs), or (batch, inputs) for one step.
"""

from collections.abc import Sequence

from torch import Tensor

from wetcow_torch.solvers import operands
from wetcow_torch.solvers.cpu import memory, threads
from wetcow_torch.solvers.cpu.plan import CALL, TILE, Prepared, Sizes
from wetcow_torch.solvers.cpu.records import MOST_STORED
from wetcow_torch.solvers.kinds import RULES
from wetcow_torch.solvers.operands import address, address_of_rows, addresses
from wetcow_torch.solvers.physics import Weights

Maybe = Tensor | None
_NO_GRADIENTS, _NO_MIXING, _NOTHING_STORED = (0,) * 8, (0,) * 6, (0,) * MOST_STORED
_SETUP = 8  # a job lays out the weights in the time that it takes to step about this many samples


def forward(
    kind: str, physics: str | None, reverse: bool, input: Tensor, h: Maybe, first: Maybe, weights: Weights,
    states: Maybe, drives: Maybe, last: Tensor,
) -> None:  # fmt: skip
    """Fill ``last``, and ``states`` and ``drives`` if given. No ``h`` is all ones, and no ``first`` zeros."""
    for sequence in states, drives:
        if sequence is not None:
            memory.prefer_huge_pages(sequence)
    _launch(kind, physics, reverse, input, h, (first, states, drives, last), weights, None)


def backward(
    kind: str, physics: str | None, reverse: bool, input: Tensor, h: Maybe, first: Maybe, weights: Weights,
    states: Maybe, drives: Tensor, d_states: Maybe, d_last: Maybe, d_given: Sequence[Maybe],
    d_weights: Weights,
) -> None:  # fmt: skip
    """Fill the gradients that are given: ``d_given`` for the input, ``h`` as (steps, batch) and ``first``.

    Those of the first two ``weights`` must be given. ``states`` is not needed for one step.
    """
    tensors = first, states, drives, d_last
    _launch(kind, physics, reverse, input, h, tensors, weights, (d_states, d_given, d_weights))


def _launch(
    kind: str, physics: str | None, reverse: bool, input: Tensor, h: Maybe, tensors: Sequence[Maybe],
    weights: Weights, wanted: tuple[Maybe, Sequence[Maybe], Weights] | None,
) -> None:  # fmt: skip
    dtype, coupling, one_step = operands.precision("input", input), weights[1], input.dim() == 2
    shape = operands.sizes("input", input, 2 if one_step else 3)
    if one_step:
        steps, step, (batch, inputs), row = 1, 0, shape, input.stride(0)
    else:
        (steps, batch, inputs), (step, row, _) = shape, input.stride()
    units = weights[0].shape[1] if weights[0].dim() > 1 else 0
    edges = coupling.shape[1] if coupling.dim() == 2 and weights[2] is not None else None
    rule = RULES[kind]
    terms = operands.sizes("factor_weight", weights[-3], 3)[1] if rule.terms else 0
    slots = operands.weight_slots(kind, physics, inputs, units, edges, terms)
    stored = addresses(weights, slots, dtype)
    if edges is not None:
        operands.require_within("edges", weights[2], units)

    samples, durations, shared_h = address_of_rows("input", input, shape, dtype), (0, 0, 0), True
    if h is not None:
        shared_h = h.shape[-1:] == (1,)
        start = address("dt", h, (steps, 1 if shared_h else batch), dtype)
        durations = start, h.stride(0), 0 if shared_h else h.stride(1)
    width = rule.planes * units
    state, sequence = ("the state", (batch, width)), ("the output", (*shape[:-1], width))
    kept = ("the output", (*shape[:-1], width + rule.terms.factors * terms)) if rule.terms else sequence
    given = addresses(tensors, (state, sequence, kept, state), dtype)

    gradients: Sequence[int] = _NO_GRADIENTS
    d_stored: Sequence[int] = _NOTHING_STORED
    if wanted is not None:
        d_states, d_given, d_weights = wanted
        source = 0, 0, 0
        if d_states is not None:
            start = address_of_rows("the output's gradient", d_states, sequence[1], dtype)
            source = start, d_states.stride(0), d_states.stride(1)
        found = addresses(d_given, (("input", shape), ("dt", (steps, batch)), state), dtype)
        d_weight, d_coupling, _, *d_stored = addresses(d_weights, slots, dtype)
        gradients = *source, *found, d_weight, d_coupling

    mixing: Sequence[int] = _NO_MIXING
    if rule.terms:
        mixing, stored, d_stored = (*stored[-3:], *d_stored[-3:]), stored[:-3], d_stored[:-3]

    work = steps * batch * (coupling.numel() + units * (3 * inputs + 4 * terms + 200))
    jobs = threads.worth_waking(min(batch, steps * batch // _SETUP), work)
    rows = min(TILE, 1 << (-(-batch // jobs) - 1).bit_length())  # a power of two, so that few sizes serve all
    once, backward = steps * batch == 1, wanted is not None
    want_h = gradients[4] != 0
    cell = kind, physics, input.element_size(), inputs, units, edges, terms
    sizes = *cell, shared_h, rows, jobs, once, backward, want_h

    spares = memory.spares(*sizes)
    prepared = memory.take(spares) or Prepared(Sizes(*sizes))
    CALL.pack_into(
        prepared.call, 0, 0, prepared.plan, steps, batch, reverse, samples, step, row, *durations,
        *given, *gradients, *mixing, edges or 0, *stored, *prepared.unused,
        *d_stored, *_NOTHING_STORED[len(d_stored) :],
    )  # fmt: skip
    threads.run_native(prepared.kernel, prepared.address, jobs)
    if backward:
        prepared.finish(prepared.address)
    if prepared.worth_keeping:
        spares.append(prepared)
