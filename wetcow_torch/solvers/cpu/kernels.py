"""The loops over time, forward and backward, for a tile of the batch that stays in cache.

They serve every rule: the pointwise work comes as addresses of compiled functions, so numba compiles
and caches each loop once for a dtype. They are serial and release the GIL. numba's own ``parallel=True``
would reset torch's thread count and kill forked DataLoader workers.

Sequences are (steps, planes, rows, columns) views of the caller's tensors; the rest is scratch space.
numba's cache watches this file alone: after editing ``primitives`` or ``vectors``, touch it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba

from wetcow_torch.solvers.cpu.primitives import apply, copy, flush_denormals, product, restore_mode


def _forward(
    send: int, step: int, input: Any, h: Any, states: Any, drives: Any,
    weight: Any, matrices: Any, constants: Any,
    state: Any, sample: Any, samples: Any, projected: Any, sent: Any, products: Any, drive: Any,
) -> None:  # fmt: skip
    """Advance ``state`` in place. ``samples`` is ``sample`` repeated for each plane of ``weight``."""
    mode = flush_denormals()
    for t in range(len(input)):
        copy(input[t], sample)
        product(samples, weight, projected, False)
        apply(send, (state, sent))
        product(sent, matrices, products, False)
        apply(step, (state, products, projected, constants, h[t], drive))
        copy(state, states[t])
        if len(drives):
            copy(drive, drives[t])
    restore_mode(mode)


def _backward(
    send: int, send_backward: int, step_backward: int,
    input: Any, h: Any, first: Any, states: Any, drives: Any, d_states: Any, d_input: Any, d_h: Any,
    modulation_weight: Any, weight_t: Any, matrices_t: Any, constants: Any,
    d_weight: Any, d_matrices: Any, d_constants: Any,
    carry: Any, state: Any, drive: Any, modulation: Any, d_output: Any, d_sent: Any, d_sample: Any, d_step: Any,
    samples: Any, sent: Any, d_products: Any, d_projected: Any,
    all_samples_t: Any, all_sent_t: Any, all_d_products: Any, all_d_projected: Any,
) -> None:  # fmt: skip
    """Pull ``carry`` back to the first state in place, and add to the parameters' gradients.

    ``samples`` to ``d_projected`` hold the last few steps. The ``all_`` arrays view the same memory with
    those steps' rows end to end, so that the weights' gradients are formed in deep products.
    """
    mode = flush_denormals()
    rows, units = state.shape[1:]
    slot = 0
    for t in range(len(input) - 1, -1, -1):
        copy(states[t - 1] if t else first, state)
        copy(drives[t], drive)
        if len(d_states):
            copy(d_states[t], d_output)
        copy(input[t], samples[slot])
        product(samples[slot], modulation_weight, modulation, False)
        apply(send, (state, sent[slot]))
        apply(step_backward, (state, drive, modulation, constants, h[t], d_output, carry,
                              d_products[slot], d_projected[slot], d_constants, d_step))  # fmt: skip
        product(d_products[slot], matrices_t, d_sent, False)
        apply(send_backward, (state, d_sent, carry))
        if len(d_input):
            product(d_projected[slot], weight_t, d_sample, True)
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
            product(all_sent_t[:, :, : slot * rows], all_d_products, d_matrices, True)
            product(all_samples_t[:, :, : slot * rows], all_d_projected, d_weight, True)
            slot = 0
    restore_mode(mode)


def _compile(loop: Callable[..., None], dtype: str, functions: int, ranks: str) -> Callable[..., None]:
    """One signature with any strides, so that no layout of the input causes another compilation."""
    arrays = [numba.types.Array(getattr(numba, dtype), int(rank), "A") for rank in ranks.replace(" ", "")]
    signature = numba.void(*[numba.int64] * functions, *arrays)
    try:
        return numba.njit(signature, nogil=True, cache=True)(loop)
    except RuntimeError:  # numba found no folder that it may write its cache to
        return numba.njit(signature, nogil=True)(loop)


@functools.cache
def forward(dtype: str) -> Callable[..., None]:
    return _compile(_forward, dtype, 2, "4444 333 3333333")


@functools.cache
def backward(dtype: str) -> Callable[..., None]:
    return _compile(_backward, dtype, 3, "44344444 3333 333 33333333 4444 3333")
