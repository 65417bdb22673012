"""Lay out weights and scratch space for the kernels, and share the batch among threads.

Samples do not interact, so each thread takes its own rows through the whole sequence and never waits.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.solvers.cpu import kernels, memory, pointwise, threads
from wetcow_torch.solvers.cpu.memory import Array, in_planes, padded, repeated
from wetcow_torch.solvers.rules import Network

_TILE = 64  # rows that go through the sequence together
_DEPTH = 128  # rows in each product that forms a weight's gradient


class _Sizes(NamedTuple):
    dtype: Any
    inputs: int
    units: int
    planes: int  # of the state
    products: int  # real matrices in the coupling
    projections: int  # planes of the input's weight

    def block(self, planes: int, rows: int) -> Array:
        return memory.scratch(self.dtype, planes, rows, self.units)

    def samples(self, rows: int) -> Array:
        """Room for samples, with a last column of ones for the bias."""
        samples = memory.scratch(self.dtype, 1, rows, self.inputs + 1)
        samples[..., -1] = 1
        return samples


class _Plan:
    """What the forward and backward passes share."""

    def __init__(self, kind: str, input: Tensor, h: Tensor, network: Network, **like_state: Tensor) -> None:
        weight, bias, coupling, constants = (tensor.detach().numpy() for tensor in network)
        steps, self.batch, inputs = input.shape
        planes, units = coupling.shape[:2]
        self.sizes = _Sizes(weight.dtype, inputs, units, planes, 2 * planes - 1, len(weight))
        self.variant = pointwise.Variant(kind, weight.itemsize, shared_h=h.shape[1] == 1)
        self.batched = {name: in_planes(tensor, planes) for name, tensor in like_state.items()}
        self.batched["input"] = in_planes(input, 1)
        self.batched["h"] = in_planes(h.expand(steps, self.batch)[..., None], 1)
        self.weight = np.concatenate([weight, bias[..., None]], -1)
        self.constants = padded(constants[:, None])
        self.coupling = coupling
        work = steps * self.batch * (coupling.size + weight.size + 100 * units)
        self.jobs = threads.worth_waking(self.batch, work)

    def matrices(self, transposed: bool) -> Array:
        """The coupling as ``pointwise`` wants it."""
        real, *imag = self.coupling.swapaxes(1, 2).copy() if transposed else self.coupling
        matrices = self.sizes.block(self.sizes.products, self.sizes.units)
        matrices[0] = real
        if imag:
            np.subtract(imag[0], real, out=matrices[1])
            np.add(imag[0], real, out=matrices[2])
        return matrices

    def tiles(self, job: int) -> Iterator[tuple[int, dict[str, Array]]]:
        """For each of a job's tiles, how many rows it has and those rows of each batched array."""
        start, stop = self.batch * job // self.jobs, self.batch * (job + 1) // self.jobs
        for first in range(start, stop, _TILE):
            rows = min(_TILE, stop - first)
            yield rows, {name: array[..., first : first + rows, :] for name, array in self.batched.items()}


def _forward_scratch(sizes: _Sizes, rows: int) -> dict[str, Array]:
    sample = sizes.samples(rows)
    return {
        "state": sizes.block(sizes.planes, rows),
        "sample": sample,
        "samples": repeated(sample, sizes.projections),
        "projected": sizes.block(sizes.projections, rows),
        "sent": sizes.block(sizes.products, rows),
        "products": sizes.block(sizes.products, rows),
        "drive": sizes.block(sizes.planes, rows),
    }


def forward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor
) -> None:
    """Fill ``states``, and ``drives`` too unless it has no steps."""
    memory.prefer_huge_pages(states)
    memory.prefer_huge_pages(drives)
    plan = _Plan(kind, input, h, network, first=state, states=states, drives=drives)
    kernel = functools.partial(
        kernels.compiled(kernels.forward, plan.sizes.dtype),
        send=pointwise.send(plan.variant).address,
        step=pointwise.step(plan.variant).address,
        weight=padded(plan.weight.swapaxes(1, 2)),
        matrices=plan.matrices(transposed=True),
        constants=plan.constants,
    )

    def job(index: int) -> None:
        for rows, tile in plan.tiles(index):
            with memory.borrowed(_forward_scratch, plan.sizes, rows) as scratch:
                scratch["state"][...] = tile.pop("first")
                kernel(**tile, **scratch)

    threads.run(job, plan.jobs)


def _backward_scratch(sizes: _Sizes, rows: int) -> dict[str, Array]:
    slots = _DEPTH // rows
    history = {
        "samples": sizes.samples(slots * rows),
        "sent": sizes.block(sizes.products, slots * rows),
        "d_products": sizes.block(sizes.products, slots * rows),
        "d_projected": sizes.block(sizes.projections, slots * rows),
    }
    return {
        **{name: sizes.block(sizes.planes, rows) for name in ("carry", "state", "drive", "d_output")},
        "modulation": repeated(sizes.block(1, rows), sizes.projections),
        "d_sent": sizes.block(sizes.products, rows),
        "d_sample": repeated(memory.scratch(sizes.dtype, 1, rows, sizes.inputs), sizes.projections),
        "d_step": sizes.block(1, rows),
        **{name: x.reshape(len(x), slots, rows, -1).swapaxes(0, 1) for name, x in history.items()},
        "all_samples_t": repeated(history["samples"], sizes.projections).swapaxes(1, 2),
        "all_sent": history["sent"],
        "all_d_products_t": history["d_products"].swapaxes(1, 2),
        "all_d_projected": history["d_projected"],
    }


def backward(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, states: Tensor, drives: Tensor,
    d_states: Tensor, d_state: Tensor, d_input: Tensor, d_h: Tensor,
) -> Network:  # fmt: skip
    """The network's gradient. ``d_state`` goes from the last state's to the first's in place.

    ``d_input`` and ``d_h`` are filled. These two and ``d_states`` are skipped if they have no steps.
    """
    plan = _Plan(
        kind, input, h, network, first=state, states=states, drives=drives, d_states=d_states, d_state=d_state
    )
    plan.batched.update(d_input=in_planes(d_input, 1), d_h=in_planes(d_h.zero_()[..., None], 1))
    sizes = plan.sizes
    kernel = functools.partial(
        kernels.compiled(kernels.backward, sizes.dtype),
        send=pointwise.send(plan.variant).address,
        send_backward=pointwise.send_backward(plan.variant).address,
        step_backward=pointwise.step_backward(plan.variant, want_h=len(d_h) > 0).address,
        modulation_weight=padded(plan.weight[-1:].swapaxes(1, 2)),
        weight_t=padded(plan.weight[..., :-1]),
        matrices_t=plan.matrices(transposed=False),
        constants=plan.constants,
    )

    def job(index: int) -> list[Array]:
        sums = {
            "d_weight": sizes.block(sizes.projections, sizes.inputs + 1),
            "d_matrices": sizes.block(sizes.products, sizes.units),
            "d_constants": sizes.block(len(plan.constants), 1),
        }
        for rows, tile in plan.tiles(index):
            with memory.borrowed(_backward_scratch, sizes, rows) as scratch:
                carried = tile.pop("d_state")
                scratch["carry"][...], scratch["d_output"][...] = carried, 0
                kernel(**tile, **sums, **scratch)
                carried[...] = scratch["carry"]
        return list(sums.values())

    (d_weight, d_matrices, d_constants), *others = threads.run(job, plan.jobs)
    for other in others:
        for total, part in zip((d_weight, d_matrices, d_constants), other, strict=True):
            total += part
    if sizes.planes == 2:
        d_matrices[0] += d_matrices[2] - d_matrices[1]
        d_matrices[1] += d_matrices[2]
    gradients = (
        d_weight[:, :-1].swapaxes(1, 2),
        d_weight[:, -1],
        d_matrices[: sizes.planes],
        d_constants[:, 0],
    )
    return Network(*(torch.from_numpy(gradient.copy()) for gradient in gradients))
