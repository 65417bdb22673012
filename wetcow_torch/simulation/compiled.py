"""Integrate on the CPU with no gradient, in double precision, with the stepping loop compiled.

What the loop cannot do well alone it gets through a callback: a forcing that is a Python function, a
large dense product from BLAS, or a large sparse one shared among threads.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.integrate import RK23, RK45
from torch import Tensor

from wetcow_torch.dynamics.adjacency import parts, receive
from wetcow_torch.simulation import kernels
from wetcow_torch.simulation.problem import MAX_STEPS, Problem
from wetcow_torch.solvers.cpu import threads

Array = NDArray[Any]
# Adds to a drive, given the time and the state. Both are (2, size) real arrays.
Term = Callable[[float, Array, Array], object]

_PAIRS = {"dopri5": RK45, "bosh3": RK23}  # SciPy has their coefficients
_SMALL_PRODUCT = 100_000  # multiplications that take about as long as calling back to share them
_WORK_BETWEEN_PAUSES = 10_000_000  # a pause lets progress be shown and Ctrl-C be heard


def _tableau(solver: str) -> kernels.Tableau:
    pair = _PAIRS[solver]
    a = np.zeros((pair.n_stages + 1, pair.n_stages))
    a[:-1, : pair.A.shape[1]], a[-1] = pair.A, pair.B
    return kernels.Tableau(a, np.append(pair.C, 1.0), pair.E, pair.P, 1 / (pair.error_estimator_order + 1))


def _planes(z: Tensor) -> Array:
    z = z.detach().flatten().to(torch.complex128).resolve_conj().resolve_neg()
    return torch.view_as_real(z).numpy().T.copy()


def _csr(weights: Tensor, places: Tensor, nodes: int) -> tuple[Array, Array, Array]:
    """``conj(r)`` in as few bytes as hold it, since a large product waits on memory."""
    rows, columns = places.numpy()
    real = not weights.is_complex() or not weights.imag.any()
    values = weights.real.double().numpy(force=True)[None] if real else _planes(weights.conj())
    starts = np.searchsorted(rows, np.arange(nodes + 1)).astype(np.uint64)
    return starts, columns.astype(np.uint16 if nodes <= 2**16 else np.uint32), np.ascontiguousarray(values)


def _coupling(problem: Problem) -> tuple[tuple[Array, Array, Array], list[Term], int]:
    """The CSR matrix for the loop's own use, the term to call back in its place, and the work of either."""
    empty = np.zeros(1, np.uint64), np.zeros(0, np.uint16), np.zeros((1, 0))
    if problem.adjacency is None:
        return empty, [], 0
    adjacency, shape = problem.adjacency.detach(), problem.z0.shape
    nodes, batch = shape[-1], shape[:-1].numel()
    if not adjacency.is_sparse:
        edges = int(adjacency.count_nonzero())
        if adjacency.dim() > 2 or (edges * batch > _SMALL_PRODUCT and edges > nodes**2 / 4):
            matrix = adjacency.to(torch.complex128)

            def dense(time: float, z: Array, drive: Array) -> None:
                drive += _planes(receive(matrix, None, torch.from_numpy(z[0] + 1j * z[1]).view(shape)))

            return empty, [dense], batch * nodes**2
        adjacency = adjacency.to_sparse()
    weights, places = parts(adjacency)
    assert places is not None
    csr, work = _csr(weights, places, nodes), batch * len(weights)
    jobs = min(torch.get_num_threads(), work // _SMALL_PRODUCT)
    if jobs < 2:
        return csr, [], work
    bounds = [*np.searchsorted(csr[0], np.arange(jobs) * len(weights) // jobs).tolist(), nodes]

    def shared(time: float, z: Array, drive: Array) -> None:
        threads.run(lambda job: kernels.couple(*csr, z, drive, bounds[job], bounds[job + 1]), jobs)

    return empty, [shared], work


def integrate(
    problem: Problem, solver: str, rtol: float, atol: float, max_step: float | None,
    report: Callable[[float], None], extra: Term | None = None,
) -> Tensor:  # fmt: skip
    csr, terms, work = _coupling(problem)
    z, times = _planes(problem.z0), problem.t.double().contiguous().numpy(force=True)
    steady = np.zeros_like(z)
    if callable(problem.forcing):
        terms.append(lambda time, z, drive: np.add(drive, _forcing(problem, time), out=drive))
    elif problem.forcing is not None:
        steady = _planes(problem.forcing_at(problem.t[0]))
    terms += [extra] if extra else []

    trial, drive, clock = z.copy(), steady.copy(), np.zeros(5)
    clock[[kernels.TIME, kernels.STEP, kernels.KEPT]] = times[0], 1e-3 * (times[1] - times[0]), 1
    errors: list[BaseException] = []

    @ctypes.CFUNCTYPE(ctypes.c_int)
    def callback() -> bool:
        try:
            drive[...] = steady
            for term in terms:
                term(clock[kernels.ASKED], trial, drive)
        except BaseException as error:  # ctypes would print it and carry on
            errors.append(error)
        return bool(errors)

    out = problem.z0.new_empty(len(times), *problem.z0.shape)
    out[0] = problem.z0.detach()
    tableau = _tableau(solver)
    slopes = np.zeros((len(tableau.a), *z.shape))
    constants = torch.stack(problem.constants).detach().double().reshape(7, -1).numpy()
    address = ctypes.cast(callback, ctypes.c_void_p).value if terms else 0
    budget = max(20, _WORK_BETWEEN_PAUSES // (work + 20 * z.size + 1000))
    progress = kernels.Progress(clock, z, trial, slopes, out.view(len(times), -1).numpy())
    equation = kernels.Equation(constants, problem.phase_only, csr, drive, address or 0)
    accuracy = kernels.Accuracy(rtol, atol, max_step or np.inf)
    while status := kernels.advance(progress, times, equation, tableau, accuracy, budget):
        if errors:
            raise errors[0]
        kept = int(clock[kernels.KEPT])
        allowed = MAX_STEPS + (times[kept] - times[kept - 1]) / (max_step or np.inf)
        # Bounded modes may take as many steps as they need. Others can spin ever faster as they grow.
        runaway = clock[kernels.TRIES] > allowed and (
            problem.unbounded().any() or clock[kernels.TRIES] > 100 * allowed
        )
        if status == kernels.STALLED or runaway:
            symptom = "it needs too many steps" if runaway else "the step shrank to nothing"
            state = torch.from_numpy(z[0] + 1j * z[1]).view(problem.z0.shape)
            raise problem.failure(clock[kernels.TIME], state, symptom)
        report(clock[kernels.TIME])
    return out


def _forcing(problem: Problem, time: float) -> Array:
    with torch.no_grad():
        return _planes(problem.forcing_at(torch.tensor(time, dtype=problem.z0.real.dtype)))
