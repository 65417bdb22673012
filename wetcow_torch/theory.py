"""Closed forms from the papers. They take numbers or tensors, broadcast, and are differentiable."""

import math

import numpy as np
import torch
from torch import Tensor

from wetcow_torch._types import MatrixLike, TensorLike
from wetcow_torch.dynamics.adjacency import as_adjacency, parts, receive, row_sums
from wetcow_torch.dynamics.mode import Mode, as_tensor, cartesian

__all__ = [
    "critical_gamma",
    "critical_state",
    "criticality",
    "dispersion",
    "duration_density",
    "effective_mode",
    "firing_frequency",
    "hamiltonian",
    "size_density",
]


def dispersion(k: TensorLike, conductivity: TensorLike, gradient: TensorLike) -> tuple[Tensor, Tensor]:
    """The damping rate ``Σ_ij·k_i·k_j / k²`` and the frequency ``−∂_iΣ_ij·k_j / k²`` of a linear wave.

    The papers call the first γ, but it damps: a ``Mode``'s ``gamma`` is the excitation less this rate.

    >>> from wetcow_torch import theory
    >>> damping, frequency = theory.dispersion([2.0], conductivity=[[0.1]], gradient=[[[-1.0]]])
    >>> damping.item(), frequency.item()
    (0.1, 0.5)

    Args:
        k: wave vectors, ``(..., d)``.
        conductivity: Σ, the conductivity tensor over the permittivity, ``(..., d, d)``.
        gradient: ``gradient[..., l, i, j]`` is ``∂Σ_ij/∂x_l``.
    """
    k, sigma, slope = (
        as_tensor("k", k),
        as_tensor("conductivity", conductivity),
        as_tensor("gradient", gradient),
    )
    d = k.shape[-1:]
    if not d or sigma.shape[-2:] != d * 2 or slope.shape[-3:] != d * 3:
        raise ValueError(
            "k, conductivity and gradient must have shapes (..., d), (..., d, d) and (..., d, d, d), but got "
            f"{tuple(k.shape)}, {tuple(sigma.shape)} and {tuple(slope.shape)}."
        )
    squared = k.square().sum(-1)
    if not squared.all():
        raise ValueError("k must not be the zero vector: the frequency grows as 1/|k|.")
    damping = (k[..., :, None] * sigma * k[..., None, :]).sum((-2, -1)) / squared
    return damping, -(slope.diagonal(dim1=-3, dim2=-2).sum(-1) * k).sum(-1) / squared


def hamiltonian(mode: Mode, z: TensorLike, adjacency: MatrixLike | None = None) -> Tensor:
    """The complex ``H`` whose derivative ``∂H/∂conj(z)`` is the field: each mode's, or a network's sum.

    ``H = |z|²·(γ + iω + b·z + c·conj(z)/2 − 2α|z|/3) + Σ_{j≠i} conj(z_i)·conj(r_ij)·z_j``. The papers
    rename the factors 1/2 and 2/3 away, and their double sum counts each edge twice.

    >>> from wetcow_torch import Mode, theory
    >>> mode = Mode(gamma=3, omega=1, alpha=3, beta_a=0, beta_adag=0)
    >>> theory.hamiltonian(mode, z=1.0).item()
    (1+1j)
    """
    z = as_tensor("z", z, real=False)
    z = z.to(torch.promote_types(z.dtype, torch.complex64))
    nonlinear = mode.beta_a * z + mode.beta_adag * z.conj() / 2 - 2 * mode.alpha * z.abs() / 3
    alone = z.abs().square() * (mode.gamma + 1j * mode.omega + nonlinear)
    if adjacency is None:
        return alone
    return (alone + z.conj() * receive(*parts(as_adjacency(adjacency)), z)).sum(-1)


def critical_gamma(mode: Mode) -> Tensor:
    """The excitation γ_c past which a lone, bounded mode stops oscillating.

    It is the positive root of ``γ²(m² + n²) − 2γω(pm + qn) + ω²(p² + q² − α²) = 0``, and infinite for a
    mode whose frequency does not depend on its amplitude.

    >>> from wetcow_torch import Mode, theory
    >>> round(theory.critical_gamma(Mode.standard(1.5)).item(), 6)
    2.0
    """
    _, omega, alpha, p, q, m, n = cartesian(mode)
    margin, cross = alpha**2 - p**2 - q**2, p * m + q * n
    return margin * omega.abs() / (torch.sqrt(cross**2 + (m**2 + n**2) * margin) - cross * omega.sign())


def criticality(mode: Mode) -> Tensor:
    """``γ / γ_c``. A mode is damped below 0, spikes ever more slowly towards 1, and rests above 1.

    >>> from wetcow_torch import Mode, theory
    >>> theory.criticality(Mode.standard([-1, 1, 3])).round(decimals=6).tolist()
    [-0.5, 0.5, 1.5]
    """
    return mode.gamma / critical_gamma(mode)


def critical_state(mode: Mode) -> Tensor:
    """The complex ``z`` at which a lone mode comes to rest when its excitation is γ_c.

    >>> from wetcow_torch import Mode, theory
    >>> round(theory.critical_state(Mode.standard(1.5)).abs().item(), 3)
    0.5
    """
    _, omega, alpha, p, q, m, n = cartesian(mode)
    gamma = critical_gamma(mode)
    cos, sin = (omega * p - gamma * m) / (omega * alpha), (omega * q - gamma * n) / (omega * alpha)
    return gamma / (alpha - p * cos - q * sin) * (cos + 1j * sin)


def firing_frequency(mode: Mode) -> Tensor:
    """The papers' estimate ``ω·sqrt(1 − (γ/γ_c)²)`` of the angular firing frequency: 0 past γ_c, ω below 0.

    It is only an estimate: for the papers' standard mode it is 6% low at γ_c/2, and 12% low near γ_c.

    >>> from wetcow_torch import Mode, theory
    >>> theory.firing_frequency(Mode.standard([0, 1.6, 3])).round(decimals=6).tolist()
    [1.0, 0.6, 0.0]
    """
    return mode.omega * torch.sqrt(1 - criticality(mode).clamp(0, 1) ** 2)


def effective_mode(mode: Mode, adjacency: MatrixLike) -> Mode:
    """Each node, when all are in the same state: ``γ + Σ_j w_ij·cos δ_ij`` and ``ω − Σ_j w_ij·sin δ_ij``.

    >>> from wetcow_torch import Mode, theory, wiring
    >>> ring = 0.25 * wiring.ring(4)  # Each node has two inputs.
    >>> theory.effective_mode(Mode.standard(1.0), ring).gamma.tolist()
    [1.5, 1.5, 1.5, 1.5]
    """
    adjacency = as_adjacency(adjacency)
    nodes = adjacency.shape[-1]
    if mode.shape[-1:] not in ((), (1,), (nodes,)):
        raise ValueError(f"mode has shape {tuple(mode.shape)}, but the adjacency has {nodes} nodes.")
    total = row_sums(*parts(adjacency), nodes) + 0j
    return Mode(mode.gamma + total.real, mode.omega - total.imag, mode.alpha, mode.beta_a, mode.beta_adag)


def duration_density(ratio: TensorLike, mode: Mode | None = None, *, half_width: float = 1.5) -> Tensor:
    """The density of avalanche durations at ``ratio = T/T_c``, up to a constant. It is 0 from ``T_c`` on.

    With no ``mode`` it is ``ratio⁻²·sqrt(1 − ratio²)``, for spikes of a fixed share of the linear period.
    With one, spikes last while the phase is within ``half_width`` of their peak: eq. 32 of "Neuronal
    avalanches and critical dynamics of brain waves". Both tend to ``ratio⁻²`` for short avalanches. The
    paper asks for about π/2 or less; the bump that it shows for Φ = π/2 is absent at 1.4, and at π/2
    itself swallows the fall-off.

    >>> from wetcow_torch import theory
    >>> theory.duration_density([0.1, 0.5, 1.0]).round(decimals=1).tolist()
    [99.5, 3.5, 0.0]
    """
    ratio = as_tensor("ratio", ratio)
    if not (ratio > 0).all():
        raise ValueError(f"ratio must be positive, but goes down to {ratio.min():g}.")
    inside = torch.where(ratio < 1, ratio, 0)
    density = (ratio < 1) * torch.sqrt(1 - inside**2) / ratio**2
    if mode is None:
        return density
    if not 0 < half_width <= math.pi:
        raise ValueError(f"half_width must be above 0 and at most π, but got {half_width}.")
    _, _, alpha, p, q, m, n = (value[..., None] for value in cartesian(mode))
    nodes, weights = (torch.from_numpy(x).to(ratio) for x in np.polynomial.legendre.leggauss(400))
    offset, peak = half_width * nodes, torch.atan2(q, p) - torch.atan2(n, m)
    # 1 − R·(cos Φ + cos(φ − Φ)), less a factor that the scaling below cancels.
    weights = weights * (alpha - torch.hypot(p, q) * offset.cos())
    return density * (weights / (1 + inside[..., None] * (peak + offset).cos())).sum(-1) / weights.sum(-1)


def size_density(ratio: TensorLike, mode: Mode | None = None, *, half_width: float = 1.5) -> Tensor:
    """As ``duration_density``, for the area ``ratio = S/S_c``.

    With no ``mode`` it is ``ratio^(−3/2)·sqrt(1 − ratio)``.

    >>> from wetcow_torch import theory
    >>> theory.size_density([0.1, 0.5, 1.0]).round(decimals=1).tolist()
    [30.0, 2.0, 0.0]
    """
    length = as_tensor("ratio", ratio).clamp(min=0).sqrt()
    return duration_density(length, mode, half_width=half_width) / length
