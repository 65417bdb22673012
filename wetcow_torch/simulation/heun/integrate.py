"""Bring a problem with noise or delays to the form that the passes take, in steps that autograd follows."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.dynamics.adjacency import parts
from wetcow_torch.simulation.heun.coupling import Edges, as_complex
from wetcow_torch.simulation.heun.grid import Grid
from wetcow_torch.simulation.heun.passes import Heun, Run
from wetcow_torch.simulation.problem import Problem


def _by_row(values: Tensor, batch: torch.Size, axes: int) -> Tensor:
    """One batch axis before the last ``axes``, of length 1 if all rows share the values."""
    own = values.shape[values.dim() - axes :]
    shared = values.numel() == own.numel()
    return values.reshape(1, *own) if shared else values.expand(*batch, *own).reshape(-1, *own)


def _at_edges(matrix: Tensor, places: Tensor) -> Tensor:
    """The entries at ``places``. A number stands for all, and a sparse matrix has 0 where it has no entry."""
    if not matrix.dim():
        return matrix.expand(places.shape[1])
    wanted = places[0] * matrix.shape[-1] + places[1]
    if not matrix.is_sparse:
        return matrix.flatten(-2).index_select(-1, wanted)
    held = matrix.indices()[0] * matrix.shape[-1] + matrix.indices()[1]
    found = torch.searchsorted(held, wanted)
    present = torch.cat([held, held.new_full((1,), -1)])[found] == wanted
    return torch.cat([matrix.values(), matrix.values().new_zeros(1)])[found] * present


def _weights(problem: Problem, grid: Grid) -> tuple[Tensor | None, Edges | None]:
    """``conj(r)`` as a dense matrix, or as the taps with which each edge interpolates its sender's past."""
    if problem.adjacency is None:
        return None, None
    (weights, places), batch = parts(problem.adjacency.cpu()), problem.z0.shape[:-1]
    if weights.is_complex() and not weights.requires_grad and not weights.imag.any():
        weights = weights.real
    weights = weights.conj().to(problem.z0.dtype if weights.is_complex() else problem.z0.real.dtype)
    if places is None and problem.delays is None:
        return _by_row(weights, batch, 2), None
    if places is None:
        present = (weights != 0).reshape(-1, *weights.shape[-2:]).any(0)
        if weights.requires_grad:  # an absent edge has a gradient too
            present = ~torch.eye(len(present), dtype=torch.bool)
        places = present.nonzero().T
        weights = _at_edges(weights, places)
    if not places.numel():
        return None, None
    delays = _at_edges(torch.zeros(()) if problem.delays is None else problem.delays.cpu(), places)
    in_steps = (delays.double() / grid.step).clamp(max=grid.steps + 1)  # any longer one also reads only z0
    lags = in_steps.detach().floor()
    shares = torch.stack([1 - (in_steps - lags), in_steps - lags], -2).to(problem.z0.real.dtype)
    taps = _by_row(weights[..., None, :] * shares, batch, 2)
    return taps, Edges(places[0], places[1], _by_row(lags.long(), batch, 1).expand(len(taps), -1))


def _key(seed: int | None) -> int:
    seed = int(torch.randint(2**62, (), device="cpu")) if seed is None else seed
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])


def integrate(problem: Problem, grid: Grid, seed: int | None, report: Callable[[float], None]) -> Tensor:
    shape, (weights, edges) = problem.z0.shape, _weights(problem, grid)
    nodes = shape.numel() if weights is None else shape[-1]  # lone modes fill vectors best as one row

    def by_row(values: Tensor) -> Tensor:
        return values.cpu().reshape(-1, nodes)

    def forcing_from(first: int, steps: int) -> Tensor:
        times = [problem.z0.real.new_tensor(grid.time(step)) for step in range(first, first + steps)]
        return torch.stack([by_row(problem.forcing_at(time)) for time in times], 1)

    def watch(first: int, states: Tensor) -> None:
        if not states[:, -1].isfinite().all():
            step = int(states.isfinite().all(3).all(2).all(0).int().argmin())
            last = as_complex(states[:, max(step - 1, 0)], nodes).reshape(shape)
            symptom = f"the state is no longer finite, with steps of {grid.step:.3g}"
            raise problem.failure(grid.time(first + step), last, symptom)
        report(grid.time(first + states.shape[1] - 1))

    z0 = by_row(problem.z0).resolve_conj().contiguous()
    kick = (
        torch.zeros_like(problem.z0.real) if problem.noise is None else problem.noise * math.sqrt(grid.step)
    )
    constants = torch.stack([by_row(value) for value in (*problem.constants, kick)], 1)
    forcing, changing = torch.zeros_like(z0[:, None]), callable(problem.forcing)
    if changing and problem.forcing_needs_gradient():
        forcing, changing = forcing_from(0, grid.steps + 1), False
    elif problem.forcing is not None and not changing:
        forcing = forcing_from(0, 1)
    inputs = z0, constants, weights, forcing
    taped = torch.is_grad_enabled() and any(x is not None and x.requires_grad for x in inputs)
    key = _key(seed) if problem.is_noisy() else None
    kept = Heun.apply(Run(grid, edges, key, forcing_from if changing else None, watch, taped), *inputs)
    z = grid.at_times(kept)
    if key is not None and grid.between is not None:
        z = z + by_row(kick) * grid.bridges(z0.shape, key).to(z.dtype)
    return z.reshape(len(problem.t), *shape).to(problem.z0.device)
