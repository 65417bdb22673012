"""Closed forms for a lone mode."""

import torch
from torch import Tensor

from wetcow_torch.dynamics.mode import Mode, cartesian

__all__ = ["critical_gamma", "criticality"]


def critical_gamma(mode: Mode) -> Tensor:
    """The excitation γ_c past which a lone, bounded mode stops oscillating.

    It is the positive root of ``γ²(m² + n²) − 2γω(pm + qn) + ω²(p² + q² − α²) = 0``, and infinite for a
    mode whose frequency does not depend on its amplitude.
    """
    _, omega, alpha, p, q, m, n = cartesian(mode)
    margin, cross = alpha**2 - p**2 - q**2, p * m + q * n
    return margin * omega.abs() / (torch.sqrt(cross**2 + (m**2 + n**2) * margin) - cross * omega.sign())


def criticality(mode: Mode) -> Tensor:
    """``γ / γ_c``. A mode is damped below 0, spikes ever more slowly towards 1, and rests above 1."""
    return mode.gamma / critical_gamma(mode)
