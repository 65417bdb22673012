"""Integrate with torchdiffeq: any method, any device, and gradients."""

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


def _grid(t: Tensor, max_step: float) -> Tensor:
    """Equal steps between neighbouring times. torchdiffeq's own grid would miss them and interpolate."""
    times = t.tolist()
    pieces = [t[:1]]
    for i in range(len(t) - 1):
        steps = max(1, math.ceil(abs(times[i + 1] - times[i]) / max_step - 1e-6))
        pieces.append(torch.lerp(t[i], t[i + 1], torch.arange(1, steps + 1).to(t) / steps))
    return torch.cat(pieces)


def _options(solver: str, max_step: float | None, t: Tensor) -> dict[str, Any]:
    if solver in ode.ADAPTIVE:
        # torchdiffeq's own choice of a first step has NaN gradients at the zero state.
        first_step = min(1e-3 * float((t[1] - t[0]).detach()), max_step or math.inf)
        limits: dict[str, Any] = {"max_step": max_step or math.inf, "max_num_steps": MAX_STEPS}
        if solver == "dopri8":  # its interpolation is of order 4, too coarse for its long steps
            limits["step_t"] = t.detach()
        return {"norm": ode.max_norm, "first_step": first_step, **limits}
    return ode.fixed_options(solver, lambda t: _grid(t, max_step or math.inf))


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

    if solver != "scipy_solver":
        field.callback_step = before_step  # type: ignore[attr-defined]
    solve, extra = torchdiffeq.odeint, {}
    if adjoint:
        solve = torchdiffeq.odeint_adjoint
        extra["adjoint_params"] = (constants, weights, steady, *_forcing_parameters(problem))
    elif problem.needs_gradient():
        ode.require_backpropagation(solver)
    state = torch.stack([problem.z0.real, problem.z0.imag])
    try:
        options = _options(solver, max_step, problem.t)
        states = solve(field, state, problem.t, rtol=rtol, atol=atol, method=solver, options=options, **extra)
        before_step(problem.t[-1], states[-1], problem.t[-1])
    except AssertionError as error:
        raise problem.failure(float(latest[0]), latest[1], ode.symptom(error)) from None
    return torch.complex(*states.unbind(1))


def _forcing_parameters(problem: Problem) -> list[nn.Parameter]:
    if isinstance(problem.forcing, nn.Module):
        return list(problem.forcing.parameters())
    if callable(problem.forcing) and problem.forcing_at(problem.t[0].detach()).requires_grad:
        raise ValueError(
            "With adjoint=True, a forcing that needs gradients must be an nn.Module that holds its "
            "parameters. Make it one, or pass adjoint=False."
        )
    return []
