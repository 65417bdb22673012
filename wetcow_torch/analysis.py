"""Measurements on complex trajectories, with time on the first axis and nodes on the last."""

import torch
from torch import Tensor

__all__ = ["order_parameter"]


def order_parameter(z: Tensor) -> Tensor:
    """Kuramoto's ``r = |mean(exp(iφ))|`` over the last axis: 1 in synchrony, near 0 without it."""
    return torch.sgn(z).mean(-1).abs()
