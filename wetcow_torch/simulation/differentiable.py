"""Integrate with torchdiffeq: any method, any device, and gradients."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import torch
import torchdiffeq
from torch import Tensor, nn

from wetcow_torch.dynamics.adjacency import parts, receive
from wetcow_torch.dynamics.field import mode_field, phase_field
from wetcow_torch.simulation.problem import MAX_STEPS, Problem
from wetcow_torch.solvers import ode
from wetcow_torch.solvers.rules import TINY


def _steps(gap: float, max_step: float) -> int:
    return max(1, math.ceil(abs(gap) / max_step - 1e-6))


def _grid(t: Tensor, max_step: float) -> Tensor:
    """Equal steps between neighbouring times. torchdiffeq's own grid would miss them and interpolate."""
    times = t.tolist()
    pieces = [t[:1]]
    for i in range(len(t) - 1):
        steps = _steps(times[i + 1] - times[i], max_step)
        pieces.append(torch.lerp(t[i], t[i + 1], torch.arange(1, steps + 1).to(t) / steps))
    return torch.cat(pieces)


def _even_stretches(t: Tensor, max_step: float) -> list[Tensor]:
    """``t``, cut wherever the step changes. The Adams methods' coefficients hold only for equal steps."""
    times = t.tolist()
    steps = [(end - start) / _steps(end - start, max_step) for start, end in itertools.pairwise(times)]
    rounding = 2 * torch.finfo(t.dtype).eps * max(abs(times[0]), abs(times[-1]))
    cuts = [0]
    for i, step in enumerate(steps):
        if abs(step - steps[cuts[-1]]) > min(rounding, 1e-2 * step):
            cuts.append(i)
    return [t[start : end + 1] for start, end in itertools.pairwise([*cuts, len(steps)])]


def _options(solver: str, max_step: float | None, t: Tensor) -> dict[str, Any]:
    if solver in ode.ADAPTIVE:
        # torchdiffeq's own choice of a first step has NaN gradients at the zero state.
        first_step = min(1e-3 * float((t[1] - t[0]).detach()), max_step or math.inf)
        limits: dict[str, Any] = {"max_step": max_step or math.inf, "max_num_steps": MAX_STEPS}
        if solver == "dopri8":  # its interpolation is of order 4, too coarse for its long steps
            limits["step_t"] = t.detach()
        return {"norm": ode.max_norm, "first_step": first_step, **limits}
    return ode.fixed_options(solver, lambda t: _grid(t, max_step or math.inf), max_step or math.inf)


def integrate(
    problem: Problem, solver: str, rtol: float, atol: float, max_step: float | None, adjoint: bool,
    report: Callable[[float], None],
) -> Tensor:  # fmt: skip
    # The adjoint would count a gradient twice if one of its tensors were derived from another.
    constants = torch.stack(problem.constants)
    weights, places = (constants[:0], None) if problem.adjacency is None else parts(problem.adjacency)
    weights = weights.to(problem.z0.dtype)
    weights = torch.stack([weights.real, weights.imag])
    steady = torch.zeros_like(problem.z0)
    if problem.forcing is not None and not callable(problem.forcing):
        steady = problem.forcing_at(problem.t[0])
    steady = torch.stack([steady.real, steady.imag])
    latest = [problem.t[0], problem.z0]

    def field(time: Tensor, state: Tensor) -> Tensor:
        x, y = state.unbind()
        z = torch.complex(x, y)
        drive = torch.complex(*steady.unbind())
        if problem.adjacency is not None:
            drive = drive + receive(torch.complex(*weights.unbind()), places, z)
        if callable(problem.forcing):
            drive = drive + problem.forcing_at(time)
        if problem.phase_only:
            return torch.stack(phase_field(x, y, constants[1], drive.real, drive.imag))
        dx, dy = mode_field(x, y, torch.sqrt(x * x + y * y + TINY), *constants.unbind())
        return torch.stack([dx + drive.real, dy + drive.imag])

    def before_step(time: Tensor, state: Tensor, step: Tensor) -> None:
        latest[:] = time.detach(), torch.complex(*state.detach().unbind())
        if not state.isfinite().all():
            raise AssertionError("the state is no longer finite")
        report(float(latest[0]))

    stretches = [problem.t]
    function: ode.Field = field
    if solver == "scipy_solver":
        # torchdiffeq rounds SciPy's times to float32, so they are counted from the start.
        origin = problem.t[0].detach()
        stretches = [problem.t - origin]

        def from_origin(time: Tensor, state: Tensor) -> Tensor:
            time = origin.to(time.dtype) + time
            if not torch.is_grad_enabled():  # SciPy has no callback, so the forward solve's calls stand in
                before_step(time, state, time)
            return field(time, state)

        fewest = float(stretches[0][-1].detach()) / (max_step or math.inf)
        function = ode.with_failure_checks(from_origin, fewest + MAX_STEPS * (len(problem.t) - 1))
    else:
        field.callback_step = before_step  # type: ignore[attr-defined]
        if solver in ode.MULTISTEP:
            stretches = _even_stretches(problem.t, max_step or math.inf)
    solve, extra = torchdiffeq.odeint, {}
    if adjoint:
        solve = torchdiffeq.odeint_adjoint
        tensors = constants, weights, steady, *_forcing_parameters(problem)
        extra["adjoint_params"] = tuple(x for x in tensors if x.numel())  # it fails on an empty one
    elif problem.needs_gradient():
        ode.require_backpropagation(solver)
    pieces = [torch.stack([problem.z0.real, problem.z0.imag])[None]]
    try:
        for t in stretches:
            options = _options(solver, max_step, t)
            found = solve(
                function, pieces[-1][-1], t, rtol=rtol, atol=atol, method=solver, options=options, **extra
            )
            pieces.append(ode.require_complete(found, t)[1:])
        states = torch.cat(pieces)
        before_step(problem.t[-1], states[-1], problem.t[-1])
    except AssertionError as error:
        raise problem.failure(float(latest[0]), latest[1], ode.symptom(error)) from None
    return torch.complex(*states.unbind(1))


def _forcing_parameters(problem: Problem) -> list[nn.Parameter]:
    if isinstance(problem.forcing, nn.Module):
        return list(problem.forcing.parameters())
    if callable(problem.forcing) and problem.forcing_needs_gradient():
        raise ValueError(
            "With adjoint=True, a forcing that needs gradients must be an nn.Module that holds its "
            "parameters. Make it one, or pass adjoint=False."
        )
    return []
