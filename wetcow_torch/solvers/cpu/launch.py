"""Run the recurrent kernels on tensors. On a short sequence this is most of a call, so it does little.

The kernels take addresses and check nothing. The callers see to it that every tensor is on the CPU, has the
input's dtype and the right shape, and is contiguous, except that ``input``, ``h`` and ``d_states`` need only
have adjacent columns. ``input`` is (steps, batch, inputs), or (batch, inputs) for one step.
"""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from wetcow_torch.solvers.cpu import memory, threads
from wetcow_torch.solvers.cpu.plan import CALL, TILE, Prepared, Sizes
from wetcow_torch.solvers.cpu.records import MOST_STORED
from wetcow_torch.solvers.physics import Weights

Maybe = Tensor | None
_NO_GRADIENTS, _NOTHING_STORED = (0,) * 8, (0,) * MOST_STORED
_SETUP = 8  # a job lays out the weights in the time that it takes to step about this many samples


def forward(
    kind: str, physics: str | None, reverse: bool, input: Tensor, h: Maybe, first: Maybe, weights: Weights,
    states: Maybe, drives: Maybe, last: Tensor,
) -> None:  # fmt: skip
    """Fill ``last``, and ``states`` and ``drives`` if given. No ``h`` is all ones, and no ``first`` zeros."""
    for sequence in states, drives:
        if sequence is not None:
            memory.prefer_huge_pages(sequence)
    _launch(kind, physics, reverse, input, h, (first, states, drives, last), weights, None, _NOTHING_STORED)


def backward(
    kind: str, physics: str | None, reverse: bool, input: Tensor, h: Maybe, first: Maybe, weights: Weights,
    states: Maybe, drives: Tensor, d_states: Maybe, d_last: Maybe, d_given: Sequence[Maybe],
    d_weights: Weights,
) -> None:  # fmt: skip
    """Fill the gradients that are given: ``d_given`` for the input, ``h`` as (steps, batch) and ``first``.

    Those of the first two ``weights`` must be given. ``states`` is not needed for one step.
    """
    source = (0, 0, 0) if d_states is None else (d_states.data_ptr(), *d_states.stride()[:2])
    gradients = *source, *_addresses((*d_given, d_weights[0], d_weights[1]))
    tensors = first, states, drives, d_last
    _launch(kind, physics, reverse, input, h, tensors, weights, gradients, _addresses(d_weights[3:]))


def _addresses(tensors: Sequence[Maybe]) -> list[int]:
    return [0 if tensor is None else tensor.data_ptr() for tensor in tensors]


def _launch(
    kind: str, physics: str | None, reverse: bool, input: Tensor, h: Maybe, tensors: Sequence[Maybe],
    weights: Weights, gradients: Any, d_stored: Sequence[int],
) -> None:  # fmt: skip
    if input.dim() == 3:
        (steps, batch, inputs), (step, row, _) = input.shape, input.stride()
    else:
        steps, step, (batch, inputs), row = 1, 0, input.shape, input.stride(0)
    shared_h = h is None or h.shape[1] == 1
    durations = (0, 0, 0) if h is None else (h.data_ptr(), h.stride(0), 0 if shared_h else h.stride(1))
    units, coupling = weights[0].shape[1], weights[1]
    edges = coupling.shape[1] if coupling.dim() == 2 else None
    work = steps * batch * (coupling.numel() + units * (3 * inputs + 200))
    jobs = threads.worth_waking(min(batch, steps * batch // _SETUP), work)
    rows = min(TILE, 1 << (-(-batch // jobs) - 1).bit_length())  # a power of two, so that few sizes serve all
    once, backward = steps * batch == 1, gradients is not None
    want_h = backward and gradients[4] != 0
    cell = kind, physics, input.element_size(), inputs, units, edges
    sizes = *cell, shared_h, rows, jobs, once, backward, want_h

    spares = memory.spares(*sizes)
    prepared = memory.take(spares) or Prepared(Sizes(*sizes))
    CALL.pack_into(
        prepared.call, 0, 0, prepared.plan, steps, batch, reverse, input.data_ptr(), step, row, *durations,
        *_addresses(tensors), *(gradients or _NO_GRADIENTS), edges or 0, *_addresses(weights),
        *prepared.unused,
        *d_stored, *_NOTHING_STORED[len(d_stored) :],
    )  # fmt: skip
    threads.run_native(prepared.kernel, prepared.address, jobs)
    if backward:
        prepared.finish(prepared.address)
    if prepared.worth_keeping:
        spares.append(prepared)
