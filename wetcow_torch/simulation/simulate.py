"""The simulator's entry point."""

from typing import Any

from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch.dynamics.mode import Mode
from wetcow_torch.simulation import differentiable
from wetcow_torch.simulation.problem import pose
from wetcow_torch.solvers import ode

_COMPILED = ("dopri5", "bosh3")


def simulate(
    mode: Mode,
    z0: Any,
    t: Any,
    adjacency: Any = None,
    *,
    forcing: Any = None,
    phase_only: bool = False,
    solver: str = "dopri5",
    rtol: float = 1e-7,
    atol: float = 1e-9,
    max_step: float | None = None,
    adjoint: bool = False,
    progress: bool = False,
) -> Tensor:
    """Integrate a network of modes, and return the complex states ``(len(t), *shape)``::

        dz_i/dt = z_i·(γ_i + iω_i + b_i·z_i + c_i·conj(z_i) − α_i·|z_i|) + Σ_{j≠i} conj(r_ij)·z_j + u_i(t)

    ``shape`` is what ``z0``, the mode's constants and the adjacency's rows broadcast to. Its last axis is
    the nodes, and any others are a batch. The result has ``z0``'s precision and device. Gradients reach
    every tensor. If none is needed, ``"dopri5"`` and ``"bosh3"`` run compiled on the CPU.

    To integrate in space, pass positions as ``t``, wave numbers as ``omega`` and λ as ``gamma``.

    Args:
        mode: the modes' constants.
        z0: the state at ``t[0]``. Zero is a fixed point, so start away from it or give a forcing.
        t: the increasing times to keep.
        adjacency: ``r = w·exp(iδ)``, real or complex: dense, or sparse from torch or SciPy. Row i
            receives from column j, the diagonal is ignored, and nothing is normalised.
        forcing: ``u``, as a constant or as a function of the time, which it gets as a scalar tensor.
        phase_only: hold each amplitude where it starts and keep only ω and the drive: Kuramoto's model.
        solver: the name of a torchdiffeq method.
        rtol, atol: an adaptive method's tolerances, met at every node.
        max_step: the longest step. Fixed-step methods divide each gap in ``t`` to meet it. If the forcing
            is a function, it defaults to the median gap in ``t``: set it below the shortest pulse.
        adjoint: get gradients from ``odeint_adjoint``, whose memory does not grow with the steps.
        progress: show a progress bar.
    """
    from tqdm.auto import tqdm

    _checks.choice("solver", solver, ode.METHODS)
    rtol, atol = _checks.positive("rtol", rtol), _checks.positive("atol", atol)
    problem = pose(mode, z0, t, adjacency, forcing, _checks.flag("phase_only", phase_only))
    if len(problem.t) == 1 or not problem.z0.numel():
        return problem.z0.expand(len(problem.t), *problem.z0.shape).clone()
    times = problem.t.detach()
    if max_step is not None:
        max_step = _checks.positive("max_step", max_step)
    elif callable(forcing):
        max_step = float(times.diff().median())

    start, span = float(times[0]), float(times[-1] - times[0])
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=100, desc="simulate", disable=not progress, bar_format=layout) as bar:

        def report(time: float) -> None:
            bar.update(max(0, int(100 * (time - start) / span) - bar.n))

        if solver in _COMPILED and problem.z0.is_cpu and not problem.needs_gradient():
            from wetcow_torch.simulation import compiled

            z = compiled.integrate(problem, solver, rtol, atol, max_step, report)
        else:
            z = differentiable.integrate(problem, solver, rtol, atol, max_step, adjoint, report)
        bar.update(100 - bar.n)
    return z
