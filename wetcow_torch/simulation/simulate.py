"""The simulator's entry point."""

from collections.abc import Callable

import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import MatrixLike, TensorLike
from wetcow_torch.dynamics.mode import Mode
from wetcow_torch.simulation import differentiable
from wetcow_torch.simulation.heun import grid
from wetcow_torch.simulation.problem import Problem, checked_problem
from wetcow_torch.solvers import ode

_COMPILED = ("dopri5", "bosh3")
_SOLVER, _RTOL, _ATOL = "dopri5", 1e-7, 1e-9


def _check_fixed_steps(problem: Problem, solver: str, rtol: float, atol: float, adjoint: bool) -> None:
    """Refuse the options that fixed steps of Heun's method cannot honour."""
    refusals = [
        (solver != _SOLVER, f"solver={solver!r}", "Leave it out, and set the accuracy with max_step."),
        (rtol != _RTOL, f"rtol={rtol:g}", "Leave it out, and set the accuracy with max_step."),
        (atol != _ATOL, f"atol={atol:g}", "Leave it out, and set the accuracy with max_step."),
        (adjoint, "adjoint=True", "Leave it out: gradients come from a compiled backward pass."),
        (problem.phase_only, "phase_only=True", "Leave it out, or leave out the noise and the delays."),
        (problem.t.requires_grad and torch.is_grad_enabled(), "a gradient for t", "Pass t.detach()."),
    ]
    for asked, option, remedy in refusals:
        if asked:
            raise ValueError(
                "With noise or delays, simulate takes fixed steps of Heun's method, which does not "
                f"support {option}. {remedy}"
            )


def simulate(
    mode: Mode,
    z0: TensorLike,
    t: TensorLike,
    adjacency: MatrixLike | None = None,
    *,
    delays: MatrixLike | None = None,
    noise: TensorLike = 0.0,
    seed: int | None = None,
    forcing: TensorLike | Callable[[Tensor], TensorLike] | None = None,
    phase_only: bool = False,
    solver: str = _SOLVER,
    rtol: float = _RTOL,
    atol: float = _ATOL,
    max_step: float | None = None,
    adjoint: bool = False,
    progress: bool = False,
) -> Tensor:
    """Integrate a network of modes, and return the complex states ``(len(t), *shape)``::

        dz_i/dt = z_i·(γ_i + iω_i + b_i·z_i + c_i·conj(z_i) − α_i·|z_i|) + Σ_{j≠i} conj(r_ij)·z_j + u_i(t)

    ``shape`` is what ``z0``, the mode's constants and the adjacency's rows broadcast to. Its last axis is
    the nodes, and any others are a batch. The result has ``z0``'s precision and device. Gradients reach
    every tensor. If none is needed, ``"dopri5"`` and ``"bosh3"`` run compiled on the CPU.

    With ``noise`` or ``delays``, it takes equal steps of Heun's method, compiled on the CPU with or without
    gradients. Only ``max_step`` then sets the accuracy: ``solver``, ``rtol``, ``atol``, ``adjoint``,
    ``phase_only`` and a gradient for ``t`` are refused.

    To integrate in space, pass positions as ``t``, wave numbers as ``omega`` and λ as ``gamma``.

    A lone mode grows until its amplitude is γ/α:

    >>> from wetcow_torch import Mode, simulate
    >>> mode = Mode(gamma=1.0, omega=3.0, alpha=2.0, beta_a=0.0, beta_adag=0.0)
    >>> z = simulate(mode, z0=0.1, t=[0, 1, 20])
    >>> [round(amplitude, 3) for amplitude in z.abs().tolist()]
    [0.1, 0.202, 0.5]

    Args:
        mode: the modes' constants.
        z0: the state at ``t[0]``. Zero is a fixed point, so start away from it or give a forcing.
        t: the increasing times to keep.
        adjacency: ``r = w·exp(iδ)``, real or complex: dense, or sparse from torch or SciPy. Row i
            receives from column j, the diagonal is ignored, and nothing is normalised.
        delays: in ``t``'s unit, as one number or in the adjacency's shape, dense or sparse. Node i receives
            ``conj(r_ij)·z_j(t − d_ij)``, and before ``t[0]`` the state is ``z0``.
        noise: σ, a number or one for each node, which adds ``σ·(dW_x + i·dW_y)``. A linear mode settles
            at ``E|z|² = σ²/|γ|``. Every node of every batch row has noise of its own.
        seed: repeats the noise, given the same steps. Without it, torch's global generator picks one.
        forcing: ``u``, as a constant or as a function of the time, which it gets as a scalar tensor.
        phase_only: hold each amplitude where it starts and keep only ω and the drive: Kuramoto's model.
        solver: the name of a torchdiffeq method.
        rtol, atol: an adaptive method's tolerances, met at every node.
        max_step: the longest step. Fixed-step methods divide each gap in ``t`` to meet it. If the forcing
            is a function, it defaults to the median gap in ``t``: set it below the shortest pulse. With
            noise or delays, it defaults to a tenth of the network's fastest time scale, rounded down to a
            power of two, or to the median gap if that is shorter. The progress bar shows the step.
        adjoint: get gradients from ``odeint_adjoint``, whose memory does not grow with the steps.
        progress: show a progress bar.
    """
    from tqdm.auto import tqdm

    _checks.choice("solver", solver, ode.METHODS)
    rtol, atol = _checks.positive("rtol", rtol), _checks.positive("atol", atol)
    seed = None if seed is None else _checks.count("seed", seed, least=0)
    phase_only = _checks.flag("phase_only", phase_only)
    problem = checked_problem(mode, z0, t, adjacency, forcing, phase_only, noise, delays)
    if fixed_steps := problem.takes_fixed_steps():
        _check_fixed_steps(problem, solver, rtol, atol, adjoint)
    if len(problem.t) == 1 or not problem.z0.numel():
        return problem.z0.expand(len(problem.t), *problem.z0.shape).clone()
    times = problem.t.detach()
    if max_step is not None:
        max_step = _checks.positive("max_step", max_step)
    elif fixed_steps:
        max_step = grid.default_step(problem)
    elif callable(forcing):
        max_step = float(times.diff().median())

    start, span = float(times[0]), float(times[-1] - times[0])
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=100, desc="simulate", disable=not progress, bar_format=layout) as bar:

        def report(time: float) -> None:
            bar.update(max(0, int(100 * (time - start) / span) - bar.n))

        if fixed_steps:
            from wetcow_torch.simulation.heun.integrate import integrate

            assert max_step is not None
            steps = grid.lay_out(times, max_step)
            bar.set_description(f"simulate, in steps of {steps.step:.3g}")
            z = integrate(problem, steps, seed, report)
        elif solver in _COMPILED and problem.z0.is_cpu and not problem.needs_gradient():
            from wetcow_torch.simulation import compiled

            z = compiled.integrate(problem, solver, rtol, atol, max_step, report)
        else:
            z = differentiable.integrate(problem, solver, rtol, atol, max_step, adjoint, report)
        bar.update(100 - bar.n)
    return z
