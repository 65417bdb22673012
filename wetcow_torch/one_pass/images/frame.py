"""Move and rescale images to a common frame."""

import torch
from torch import Tensor
from torch.nn import functional

SIZE = 28
_SPREAD_X, _SPREAD_Y = 0.36, 0.45  # the standard deviations to aim for, in half widths of the frame
_WIDTH_PULL = 0.6  # width tells classes apart, so it is only partly evened out
_FILLING_X, _FILLING_Y = 0.47, 0.54  # the standard deviations at which writing fills the frame


def resized(images: Tensor, side: int = SIZE) -> Tensor:
    if images.shape[-2:] == (side, side):
        return images
    return functional.interpolate(images, (side, side), mode="bicubic", antialias=True)


def lattice_side(downsample: int | None) -> int:
    """Two sites for each pixel that is left, so that a packet spans several, within 14 to 28 a side."""
    return SIZE if downsample is None else min(max(2 * downsample, SIZE // 2), SIZE)


def aligned(images: Tensor, fill: bool = False) -> Tensor:
    """Centre the brightness of each resized image, stand it upright, and give it a common size.

    With ``fill``, it is stretched both ways to fill the frame, so that few pixels go to margins.
    """
    place = (torch.arange(SIZE).to(images) + 0.5) * (2 / SIZE) - 1
    mass = images.sum(1).clamp(min=0) + 1e-9  # a blank image is then evenly bright
    mass = mass / mass.sum((1, 2), keepdim=True)
    columns, rows = mass.sum(1), mass.sum(2)
    x, y = columns @ place, rows @ place
    least = SIZE**-2  # the variance of about one pixel, so that a dot or a line is not blown up
    var_y = (rows @ place**2 - y**2).clamp(min=least)
    slant = ((mass @ place) @ place - x * y) / var_y
    var_x = (columns @ place**2 - x**2 - slant**2 * var_y).clamp(min=least)
    if fill:
        width, height = var_x.sqrt() / _FILLING_X, var_y.sqrt() / _FILLING_Y
    else:
        width, height = (var_x.sqrt() / _SPREAD_X) ** _WIDTH_PULL, var_y.sqrt() / _SPREAD_Y
    affine = torch.stack([width, slant * height, x, torch.zeros_like(x), height, y], 1).view(-1, 2, 3)
    return functional.grid_sample(
        images, functional.affine_grid(affine, list(images.shape), False), align_corners=False
    )
