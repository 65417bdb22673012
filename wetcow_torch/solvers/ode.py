"""Advance a network with torchdiffeq, one sample at a time.

One solve for each sample means that no solver can step over a pulse or read the next sample early.
Each solve runs over [0, 1] with the field scaled by the step, so every row may have its own step.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
import torchdiffeq  # not lazily: a user's default device or fake mode would spoil its tableaus
from torch import Tensor

from wetcow_torch.solvers.kinds import KINDS
from wetcow_torch.solvers.reference import coupling_weights, driven, project
from wetcow_torch.solvers.rules import Mixing, Network

ADAPTIVE = ("adaptive_heun", "bosh3", "dopri5", "dopri8", "fehlberg2")
MULTISTEP = ("explicit_adams", "fixed_adams", "implicit_adams")
METHODS = tuple(sorted((*ADAPTIVE, *MULTISTEP, "euler", "heun2", "heun3", "midpoint", "rk4", "scipy_solver")))
_MAX_STEPS = 2000  # for one sample; a solver that needs more is stuck
_CALLS_PER_STEP = 3  # about what LSODA takes

Field = Callable[[Tensor, Tensor], Tensor]


def max_norm(error: Tensor) -> Tensor:
    """torchdiffeq's own norm averages over the batch, so that idle rows hide a busy row's error."""
    # With inf in place of NaN, a step that overflowed is tried again, shorter.
    return torch.nan_to_num(error.abs().max(), nan=torch.inf)


def _field(
    kind: str, edges: Tensor | None, projected: Tensor, sample: Tensor, h: Tensor, weights: Tensor,
    constants: Tensor, mixing: Mixing | None, _: Tensor, state: Tensor,
) -> Tensor:  # fmt: skip
    rule, field = KINDS[kind].rule, KINDS[kind].field
    assert field is not None  # a cell whose kind has none refuses these solvers
    drive, modulation = driven(rule, projected, sample, state, weights, edges, mixing)
    return h * torch.cat(field(*state.split(constants.shape[1], -1), *drive, modulation, constants), -1)


def _options(method: str, substeps: int, span: Tensor) -> dict[str, Any]:
    if method in ADAPTIVE:
        return {"norm": max_norm, "first_step": 0.25, "step_t": span, "max_num_steps": _MAX_STEPS}
    fractions = torch.linspace(0, 1, substeps + 1, dtype=span.dtype, device=span.device)
    return fixed_options(method, lambda t: torch.lerp(t[0], t[-1], fractions))


def fixed_options(
    method: str, grid: Callable[[Tensor], Tensor], max_step: float = math.inf
) -> dict[str, Any]:
    """The options of a method that is not one of torchdiffeq's own adaptive ones."""
    if method == "scipy_solver":
        return {"solver": "LSODA", "max_step": max_step}
    options: dict[str, Any] = {"grid_constructor": lambda field, state, t: grid(t)}
    if method == "explicit_adams":
        options["max_order"] = 5  # left alone it climbs to order 12, which is unstable for oscillators
    return options


def with_failure_checks(field: Field, max_steps: float) -> Field:
    """``field`` for SciPy, which would carry on with NaN and never give up, made to fail like the others."""
    last: list[Tensor] = []
    calls = 0.0

    def checked(time: Tensor, state: Tensor) -> Tensor:
        nonlocal calls
        if not torch.is_grad_enabled():  # the adjoint's backward solve is not counted
            # A Jacobian takes a call for each element, moving one at a time, and counts as one call.
            column = bool(last) and time == last[0] and 0 < (state != last[1]).sum() <= 2
            calls += 1 / state.numel() if column else 1
            last[:] = time, state
        if calls > _CALLS_PER_STEP * max_steps:
            raise AssertionError("it needs too many steps")
        slope = field(time, state)
        if not slope.isfinite().all():
            raise AssertionError("the state is no longer finite")
        return slope

    return checked


def require_complete(states: Tensor, t: Tensor) -> Tensor:
    """Where SciPy fails, torchdiffeq returns the states so far as if they were all."""
    if len(states) != len(t):
        raise AssertionError("SciPy could not go on")
    return states


def require_backpropagation(method: str) -> None:
    if method == "scipy_solver":
        raise ValueError(
            'solver="scipy_solver" cannot be backpropagated. Pass adjoint=True, or use torch.no_grad().'
        )


def symptom(error: AssertionError) -> str:
    """torchdiffeq fails with bare asserts, some of which print the whole state after a colon."""
    return str(error).split(":")[0]


def scan(
    kind: str, input: Tensor, h: Tensor, state: Tensor, network: Network, edges: Tensor | None = None,
    mixing: Mixing | None = None, *, method: str, substeps: int, adjoint: bool, rtol: float, atol: float,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """As ``reference.scan``."""
    if torch.compiler.is_dynamo_compiling():  # torchdiffeq branches on values, so it would compile in scraps
        from wetcow_torch.solvers import tracing

        return tracing.untraced(
            scan, kind, input, h, state, network, edges, mixing,
            method=method, substeps=substeps, adjoint=adjoint, rtol=rtol, atol=atol,
        )  # fmt: skip
    samples, weights = project(input, network), coupling_weights(network, edges)
    if not state.numel():
        return samples[..., : state.shape[-1]], state
    given = input, h, state, *network, *(mixing or ())
    if not adjoint and torch.is_grad_enabled() and any(x.requires_grad for x in given):
        require_backpropagation(method)
    if not weights.numel():  # the adjoint fails on an empty tensor, which still needs its empty gradient
        samples, weights = samples + weights.sum(), weights.detach()

    span = torch.arange(2, dtype=state.dtype, device=state.device)
    settings = {"method": method, "rtol": rtol, "atol": atol}
    states = []
    steps = zip(samples.unbind(), input.unbind(), h[..., None].unbind(), strict=True)
    for index, (projected, sample, duration) in enumerate(steps):
        tensors = projected, sample, duration, weights, network.constants
        solve = torchdiffeq.odeint
        if adjoint:
            solve = functools.partial(torchdiffeq.odeint_adjoint, adjoint_params=(*tensors, *(mixing or ())))
        try:
            field: Field = functools.partial(_field, kind, edges, *tensors, mixing)
            if method == "scipy_solver":
                field = with_failure_checks(field, _MAX_STEPS)
            ends = solve(field, state, span, options=_options(method, substeps, span), **settings)
            state = require_complete(ends, span)[-1]
        except AssertionError as error:
            raise _failure(method, index, symptom(error), input) from None
        if constrain := KINDS[kind].constrain:
            state = constrain(state)
        states.append(state)

    output = torch.stack(states)
    if type(output) is Tensor and not output.is_meta and not state.isfinite().all():  # not for fake tensors
        index = int((~output.isfinite()).flatten(1).any(1).nonzero()[0])
        raise _failure(method, index, "the state is no longer finite", input)
    return output, state


def _failure(method: str, index: int, symptom: str, input: Tensor) -> RuntimeError:
    if not input.isfinite().all():
        advice = "The input holds NaN or infinity: remove or fill those values."
    else:
        remedy = "loosen rtol and atol" if method in (*ADAPTIVE, "scipy_solver") else "raise substeps"
        advice = (
            f"The likely cause is stiffness, from large input (up to {input.detach().abs().max():.3g} here) "
            f'or a long dt. Standardise the input, {remedy}, or use solver="split", which is always stable.'
        )
    return RuntimeError(f'solver="{method}" failed at step {index}: {symptom}. {advice}')
