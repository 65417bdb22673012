"""The ways to read an image."""

from typing import Literal, get_args

import torch
from torch import Tensor
from torch.nn import functional as F

from ..errors import InputError

ScanOrder = Literal["rows", "pixels", "permuted", "image"]


def scan(images: Tensor, order: ScanOrder, size: int | None) -> Tensor:
    """Turn `(n, height, width)` into `(n, steps, features)`, after averaging down to `size` × `size`.

    The order `image` gives `(n, 1, height, width)`.
    """
    if order not in get_args(ScanOrder):
        raise InputError(f"data.order is {order!r}; expected one of {', '.join(get_args(ScanOrder))}.")
    if size is not None:
        if not 1 <= size <= (largest := min(images.shape[1:])):
            raise InputError(f"data.size is {size}; expected 1 to {largest}, or null for the full size.")
        images = F.adaptive_avg_pool2d(images, size)
    if order == "image":
        return images[:, None]
    if order == "rows":
        return images
    pixels = images.flatten(1)
    if order == "permuted":
        pixels = pixels[:, torch.randperm(pixels.shape[1], generator=torch.Generator().manual_seed(0))]
    return pixels.unsqueeze(-1)
