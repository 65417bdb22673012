"""What the two families that measure coherence share."""

import torch
from torch import Tensor

CONTRAST = 0.6  # how much of the broad band around a narrow one is taken off it


def main_components(changes: Tensor, most: int) -> Tensor:
    """``(channels, components)`` for ``(steps, channels)``. Few enough channels are their own components."""
    if changes.shape[1] <= most:
        return torch.eye(changes.shape[1], dtype=torch.float32)
    return torch.linalg.eigh(changes.T @ changes)[1][:, -most:].contiguous()


def usual_axes(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Each band's eigenvalues and axes, for the mean of real ``(series, bands, size, size)`` matrices.

    A loud series counts no more than a typical one, so that artefacts do not set them.
    """
    loudness = matrices.diagonal(0, -2, -1).sum(-1)
    weights = (loudness.median(0).values / loudness).nan_to_num().clamp(max=1)
    return torch.linalg.eigh((matrices * weights[..., None, None]).mean(0).double())
