"""Lay out weights and scratch space for the kernels, and share the batch among threads.

Samples do not interact, so each thread takes its own rows through the whole sequence and never waits.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from torch import Tensor

from wetcow_torch.solvers.cpu import kernels, pointwise, threads
from wetcow_torch.solvers.cpu.vectors import LINE
from wetcow_torch.solvers.rules import Network

Array = NDArray[Any]

_TILE = 32  # rows that go through the sequence together
_DEPTH = 128  # rows in each product that forms a weight's gradient
_MIN_WORK = 500_000  # multiplications that make another thread worth waking


def _scratch(dtype: Any, *shape: int) -> Array:
    """Zeros whose rows start on cache lines, an odd number apart so that columns spread over the cache."""
    itemsize = np.dtype(dtype).itemsize
    width = (math.ceil(shape[-1] * itemsize / LINE) | 1) * LINE // itemsize
    size = math.prod(shape[:-1]) * width
    memory = np.zeros(size + LINE, dtype)
    start = -memory.ctypes.data % LINE // itemsize
    return memory[start : start + size].reshape(*shape[:-1], width)[..., : shape[-1]]


def _padded(values: Array) -> Array:
    padded = _scratch(values.dtype, *values.shape)
    padded[...] = values
    return padded


def _repeated(array: Array, planes: int) -> Array:
    return as_strided(array, (planes, *array.shape[1:]), (0, *array.strides[1:]))


def _planes(tensor: Tensor, planes: int) -> Array:
    """View (..., rows, planes * columns) as (..., planes, rows, columns), with adjacent columns."""
    array = tensor.detach().numpy()
    if array.shape[-1] > 1 and tensor.stride(-1) != 1:
        # The gradient of a sum is one number expanded: keep what is expanded from filling memory.
        compact = array[tuple(slice(None if stride else 1) for stride in array.strides[:-1])].copy()
        strides = [new if old else 0 for new, old in zip(compact.strides[:-1], array.strides, strict=False)]
        array = as_strided(compact, array.shape, (*strides, array.itemsize))
    return array.reshape(*array.shape[:-1], planes, array.shape[-1] // planes).swapaxes(-2, -3)


class _Plan:
    """What the forward and backward passes share."""

    def __init__(self, kind: str, input: Tensor, h: Tensor, network: Network) -> None:
        weight, bias, coupling, constants = (tensor.detach().numpy() for tensor in network)
        self.dtype = weight.dtype
        self.planes, self.units = coupling.shape[:2]
        self.steps, self.batch, self.inputs = input.shape
        self.variant = pointwise.Variant(kind, self.dtype.itemsize, shared_h=h.shape[1] == 1)
        self.input, self.h = _planes(input, 1), _planes(h.expand(self.steps, self.batch)[..., None], 1)
        self.weight = np.concatenate([weight, bias[..., None]], -1)  # a sample's last column is 1
        self.constants = _padded(constants[:, None])
        self.matrices = coupling
        if self.planes == 2:
            self.matrices = np.stack([coupling[0], coupling[1] - coupling[0], coupling[0] + coupling[1]])
        work = self.steps * self.batch * (self.matrices.size + self.weight.size + 100 * self.units)
        self.jobs = max(1, min(torch.get_num_threads(), self.batch, work // _MIN_WORK))

    def tiles(self, job: int) -> Iterator[tuple[slice, int]]:
        start, stop = self.batch * job // self.jobs, self.batch * (job + 1) // self.jobs
        for first in range(start, stop, _TILE):
            rows = min(_TILE, stop - first)
            yield slice(first, first + rows), rows

    def scratch(self, *shape: int) -> Array:
        return _scratch(self.dtype, *shape, self.units)

    def samples(self, *shape: int) -> Array:
        samples = _scratch(self.dtype, *shape, self.inputs + 1)
        samples[..., -1] = 1
        return samples


def forward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor
) -> None:
    """Fill ``states``, and ``drives`` too unless it has no steps."""
    plan = _Plan(kind, input, h, network)
    kernel = kernels.forward(plan.dtype.name)
    functions = pointwise.send(plan.variant).address, pointwise.step(plan.variant).address
    weight, matrices = _padded(plan.weight.swapaxes(1, 2)), _padded(plan.matrices.swapaxes(1, 2))
    first = _planes(state, plan.planes)
    sequences = plan.input, plan.h, _planes(states, plan.planes), _planes(drives, plan.planes)

    def job(index: int) -> None:
        for tile, rows in plan.tiles(index):
            sample = plan.samples(1, rows)
            kernel(
                *functions, *(sequence[:, :, tile] for sequence in sequences), weight, matrices, plan.constants,
                _padded(first[:, tile]), sample, _repeated(sample, len(weight)),
                *(plan.scratch(planes, rows) for planes in (len(weight), len(matrices), len(matrices), plan.planes)),
            )  # fmt: skip

    threads.run(job, plan.jobs)


def backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    d_states: Tensor, d_state: Tensor, d_input: Tensor, d_h: Tensor,
) -> Network:  # fmt: skip
    """The network's gradient. ``d_state`` goes from the last state's to the first's in place.

    ``d_input`` is filled and ``d_h`` added to. These two and ``d_states`` are skipped if they have no steps.
    """
    plan = _Plan(kind, input, h, network)
    kernel, variant, planes = kernels.backward(plan.dtype.name), plan.variant, plan.planes
    functions = (
        pointwise.send(variant),
        pointwise.send_backward(variant),
        pointwise.step_backward(variant, len(d_h) > 0),
    )
    projections, products = len(plan.weight), len(plan.matrices)
    weights = _padded(plan.weight[-1:].swapaxes(1, 2)), _padded(plan.weight[..., :-1]), _padded(plan.matrices)
    sequences = [
        plan.input,
        plan.h,
        *(_planes(tensor, planes) for tensor in (state, states, drives, d_states)),
    ]
    sequences += [_planes(d_input, 1), _planes(d_h[..., None], 1)]
    carried = _planes(d_state, planes)

    def job(index: int) -> list[Array]:
        sums = [plan.scratch(projections, plan.inputs + 1), plan.scratch(products, plan.units)]
        sums.append(plan.scratch(len(plan.constants), 1))
        for tile, rows in plan.tiles(index):
            slots = min(plan.steps, _DEPTH // rows)
            history = [plan.samples(1, slots * rows)]
            history += [plan.scratch(count, slots * rows) for count in (products, products, projections)]
            carry = _padded(carried[:, tile])
            kernel(
                *(function.address for function in functions),
                *(sequence[..., tile, :] for sequence in sequences), *weights, plan.constants, *sums,
                carry, plan.scratch(planes, rows), plan.scratch(planes, rows),
                _repeated(plan.scratch(1, rows), projections),
                plan.scratch(planes, rows), plan.scratch(products, rows),
                _repeated(_scratch(plan.dtype, 1, rows, plan.inputs), projections), plan.scratch(1, rows),
                *(array.reshape(len(array), slots, rows, -1).swapaxes(0, 1) for array in history),
                _repeated(history[0], projections).swapaxes(1, 2), history[1].swapaxes(1, 2), *history[2:],
            )  # fmt: skip
            carried[:, tile] = carry
        return sums

    d_weight, d_matrices, d_constants = (
        torch.from_numpy(sum(parts[1:], parts[0])) for parts in zip(*threads.run(job, plan.jobs), strict=True)
    )
    if planes == 2:
        d_matrices = torch.stack(
            [d_matrices[0] - d_matrices[1] + d_matrices[2], d_matrices[1] + d_matrices[2]]
        )
    gradients = d_weight[:, :-1].mT, d_weight[:, -1], d_matrices.mT, d_constants[:, 0]
    return Network(*(gradient.clone(memory_format=torch.contiguous_format) for gradient in gradients))
