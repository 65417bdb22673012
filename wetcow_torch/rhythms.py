"""Two extensions of the lone mode, from "Universal mechanism of low-frequency brain rhythm formation".

Both run compiled on the CPU and have no gradients. They return ``z = a·exp(iωt)`` in the laboratory
frame, as ``simulate`` does, so the paper's potential is the real part.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch import _checks
from wetcow_torch._types import TensorLike
from wetcow_torch.dynamics.mode import Mode, as_tensor
from wetcow_torch.simulation.problem import as_times, checked_problem

__all__ = ["bursting", "resonant_chain"]

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def resonant_chain(
    z0: TensorLike,
    t: TensorLike,
    gamma: float,
    coupling: float,
    *,
    omega: float = 1.0,
    k0: float = 1.0,
    alpha: float = 1.0,
    beta: float = 1.0,
    delta_a: float = 0.0,
    delta_b: float = 0.0,
    rtol: float = 1e-8,
    reading: str = "printed",
) -> Tensor:
    """Integrate the paper's eq. 24, for ``len(z0)`` modes with ``k_n = k0·1.618ⁿ``.

    To mode n of ``Mode.from_wave_number``, whose arguments these are, it adds with λ for ``coupling``::

        λ/k_n² · (a_{n−2}·conj(a_{n−1}) + a_{n−1}·a_{n+1} + conj(a_{n+1})·a_{n+2})

    The terms are in the rotating frame, and those that reach past an end of the chain are left out.

    ``reading="polar"`` is not the printed equation. With that sum called T and ``a_n = A·exp(iB)``, it adds
    ``Re T`` to ``dA/dt`` and ``Im T / A`` to ``dB/dt``, which leaves out a factor ``exp(−iB)``. It gives the
    groups of spikes that the paper describes for its Fig. 4, and ``"printed"`` does not.

    >>> from wetcow_torch import rhythms
    >>> z = rhythms.resonant_chain(z0=[0.1, 0.1, 0.1], t=[0, 1, 2, 3], gamma=1.5, coupling=0.05)
    >>> z.shape  # times, modes
    torch.Size([4, 3])
    """
    polar = _checks.choice("reading", reading, ("printed", "polar")) == "polar"
    z0 = as_tensor("z0", z0, real=False)
    if z0.dim() != 1 or not len(z0):
        raise ValueError(
            f"z0 must hold one value for each mode of the chain, but has shape {tuple(z0.shape)}."
        )
    k = _checks.positive("k0", k0) * _GOLDEN_RATIO ** np.arange(len(z0))
    turning, strength = 1j * omega / k, coupling / k**2
    a = np.zeros(len(z0) + 4, complex)  # with two absent modes at each end

    def triads(time: float, z: np.ndarray, drive: np.ndarray) -> None:
        frame, state = np.exp(turning * time), z[0] + 1j * z[1]
        a[2:-2] = state / frame
        conj, direction = a.conj(), np.exp(1j * np.angle(state)) if polar else frame
        term = strength * direction * (a[:-4] * conj[1:-3] + a[1:-3] * a[3:-1] + conj[3:-1] * a[4:])
        drive[0], drive[1] = term.real, term.imag

    return _integrate(
        Mode.from_wave_number(gamma, omega, k, alpha, beta, delta_a, delta_b), z0, t, triads, rtol
    )


def bursting(
    mode: Mode,
    z0: TensorLike,
    t: TensorLike,
    *,
    k_range: tuple[float, float] = (50.0, 1000.0),
    rtol: float = 1e-8,
) -> Tensor:
    """Integrate a lone mode with the paper's ``exp(−iωt)`` replaced by the sum of its integrals, eq. 17.

    The paper gives no scale for the sum, so it is taken to be 1 at t = 0, like the term that it replaces.
    Half of it then dephases, which raises the critical point and carries the mode across it and back.

    >>> from wetcow_torch import Mode, rhythms
    >>> mode = Mode.from_wave_number(1.5, 1, k=1, alpha=1, beta=1, delta_a=0, delta_b=0)
    >>> rhythms.bursting(mode, z0=0.1, t=[0, 1, 2, 3]).shape
    torch.Size([4])

    Args:
        mode: one mode, usually from ``Mode.from_wave_number``.
        k_range: the limits of the integrals, in units of the mode's own wave number.
    """
    if mode.shape or as_tensor("z0", z0, real=False).dim():
        raise ValueError("bursting takes one mode and one number for z0. Call it once for each.")
    if not 3 <= k_range[0] < k_range[1] < math.inf:
        raise ValueError(f"k_range must rise from 3 or more, clear of the resonances, but got {k_range}.")
    omega, b, c = mode.omega.item(), mode.beta_a.item(), mode.beta_adag.item()
    # In 1/k the phases are nearly linear, so the nodes needed follow from the longest time.
    low, high = 1 / k_range[1], 1 / k_range[0]
    nodes, weights = np.polynomial.legendre.leggauss(16 + int(high * abs(omega) * as_times(t).abs().max()))
    k = 1 / (low + (high - low) * (nodes + 1) / 2)
    shifts = np.concatenate([sign / (k + side) - 1 / k for sign in (1, -1) for side in (1, -1)])
    weights = np.concatenate([weights / (k + side) ** 2 for side in (1, -1, 1, -1)]) / (1 + shifts) ** 2
    weights, turning = weights / weights.sum(), -1j * omega * shifts

    def dephasing(time: float, state: np.ndarray, drive: np.ndarray) -> None:
        z, change = complex(*state[:, 0]), complex(np.exp(turning * time) @ weights) - 1
        term = z * (b * change.conjugate() * z + c * change * z.conjugate())
        drive[:, 0] = term.real, term.imag

    return _integrate(mode, z0, t, dephasing, rtol)


@torch.no_grad()
def _integrate(mode: Mode, z0: Any, t: Any, term: Any, rtol: float) -> Tensor:
    from wetcow_torch.simulation import compiled

    problem = checked_problem(mode, z0, t, None, None, False)
    if len(problem.t) == 1:
        return problem.z0[None].clone()
    rtol = _checks.positive("rtol", rtol)
    return compiled.integrate(problem, "dopri5", rtol, rtol / 100, None, lambda time: None, term)
