"""The loops over time, forward and backward, for a tile of the batch that stays in cache.

They serve every rule: the pointwise work comes as addresses of compiled functions, so numba compiles
and caches each loop once for a dtype. They are serial and release the GIL. numba's own ``parallel=True``
would reset torch's thread count and kill forked DataLoader workers.

numba's cache watches this file alone: after editing ``primitives`` or ``vectors``, touch it.
"""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import numba

from wetcow_torch.solvers.cpu.primitives import (
    apply,
    cached_jit,
    copy,
    flush_denormals,
    product,
    restore_mode,
)

Block = Annotated[Any, 3]  # (planes, rows, columns)
Blocks = Annotated[Any, 4]  # one block for each step; with no steps, it is not wanted


def forward(
    send: int,
    step: int,
    input: Blocks,
    h: Blocks,
    states: Blocks,
    drives: Blocks,
    weight: Block,
    matrices: Block,
    constants: Block,
    state: Block,
    # Scratch space. `samples` is `sample`, repeated for each plane of `weight`.
    sample: Block,
    samples: Block,
    projected: Block,
    sent: Block,
    products: Block,
    drive: Block,
) -> None:
    """Advance ``state`` in place, and fill ``states`` and ``drives``."""
    mode = flush_denormals()
    for t in range(len(input)):
        copy(input[t], sample)
        product(samples, weight, projected, False, ())
        apply(send, (state, sent))
        product(sent, matrices, products, False, (states[t], drives[t] if len(drives) else states[t]))
        apply(step, (state, products, projected, constants, h[t], drive))
        copy(state, states[t])
        if len(drives):
            copy(drive, drives[t])
    restore_mode(mode)


def backward(
    send: int,
    send_backward: int,
    step_backward: int,
    input: Blocks,
    h: Blocks,
    first: Block,
    states: Blocks,
    drives: Blocks,
    d_states: Blocks,
    d_input: Blocks,
    d_h: Blocks,
    modulation_weight: Block,
    weight_t: Block,
    matrices_t: Block,
    constants: Block,
    d_weight: Block,
    d_matrices: Block,
    d_constants: Block,
    carry: Block,
    # Scratch space for one step. `modulation` and `d_sample` repeat one plane for each of the weight's.
    state: Block,
    drive: Block,
    modulation: Block,
    d_output: Block,
    d_sent: Block,
    d_sample: Block,
    d_step: Block,
    # Scratch space for the last few steps.
    samples: Blocks,
    sent: Blocks,
    d_products: Blocks,
    d_projected: Blocks,
    # The same memory with those steps' rows end to end, to form the weights' gradients in deep products.
    all_samples_t: Block,
    all_sent: Block,
    all_d_products_t: Block,
    all_d_projected: Block,
) -> None:
    """Pull ``carry`` back from the last state to the first in place, and add to the other gradients."""
    mode = flush_denormals()
    rows, units = state.shape[1:]
    slot = 0
    for t in range(len(input) - 1, -1, -1):
        copy(states[t - 1] if t else first, state)
        copy(drives[t], drive)
        if len(d_states):
            copy(d_states[t], d_output)
        copy(input[t], samples[slot])
        product(samples[slot], modulation_weight, modulation, False, ())
        apply(send, (state, sent[slot]))
        given = state, drive, modulation, constants, h[t], d_output
        found = carry, d_products[slot], d_projected[slot], d_constants, d_step
        apply(step_backward, given + found)
        product(d_products[slot], matrices_t, d_sent, False, (states[max(t - 2, 0)], drives[t - 1]))
        apply(send_backward, (state, d_sent, carry))
        if len(d_input):
            product(d_projected[slot], weight_t, d_sample, True, ())
            for row in range(rows):
                for i in range(d_input.shape[3]):
                    d_input[t, 0, row, i] = d_sample[0, row, i]
                    d_sample[0, row, i] = 0
        if len(d_h):
            for row in range(rows):
                for i in range(units):
                    d_h[t, 0, row, 0] += d_step[0, row, i]
        slot += 1
        if slot == len(sent) or t == 0:
            product(all_d_products_t[:, :, : slot * rows], all_sent, d_matrices, True, ())
            product(all_samples_t[:, :, : slot * rows], all_d_projected, d_weight, True, ())
            slot = 0
    restore_mode(mode)


@functools.cache
def compiled(loop: Callable[..., None], dtype: Any) -> Callable[..., None]:
    """``loop`` for arrays of any strides, so that no layout of the input causes another compilation."""
    arguments = [
        numba.int64 if hint is int else numba.types.Array(numba.from_dtype(dtype), *hint.__metadata__, "A")
        for name, hint in loop.__annotations__.items()
        if name != "return"
    ]
    return cached_jit(numba.void(*arguments))(loop)
