"""Random changes to training images, from torchvision."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor
from torchvision.transforms import InterpolationMode, v2

from ..errors import InputError

_LIMITS = {"degrees": 180.0, "shift": 1.0, "zoom": 0.9, "flip": 1.0}
_GROUP = 8  # images that share one draw; a call for each image would cost more than the model


def augmentation(options: Mapping[str, float]) -> Callable[[Tensor], Tensor]:
    """A function of a batch. `degrees`, `shift` and `zoom` are the largest changes; `flip` is a chance."""
    for name, value in options.items():
        if name not in _LIMITS:
            raise InputError(f"model.augment names {name!r}; expected some of {', '.join(_LIMITS)}.")
        if not 0 <= value <= _LIMITS[name]:
            raise InputError(f"model.augment.{name} is {value}; expected 0 to {_LIMITS[name]:g}.")
    degrees, shift, zoom, flip = (options.get(name, 0.0) for name in _LIMITS)
    steps = [v2.RandomHorizontalFlip(flip)] if flip else []
    if degrees or shift or zoom:
        scale = 1 - zoom, 1 + zoom
        steps.append(
            v2.RandomAffine(degrees, (shift, shift), scale, interpolation=InterpolationMode.BILINEAR)
        )
    if not steps:
        return lambda images: images
    transform = v2.Compose(steps)
    return lambda images: torch.cat([transform(group) for group in images.split(_GROUP)])
