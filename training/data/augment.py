"""Random changes to training images, from torchvision, and to training series."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from ..errors import InputError
from ..randomness import drawn

_LIMITS = {"degrees": 180.0, "shift": 1.0, "zoom": 0.9, "flip": 1.0}
_KNOTS = 5
_GROUP = 8  # images that share one draw; a call for each image would cost more than the model


def augmentation(options: Mapping[str, float]) -> Callable[[Tensor], Tensor]:
    """A function of a batch. `degrees`, `shift` and `zoom` are the largest changes; `flip` is a chance."""
    for name, value in options.items():
        if name not in _LIMITS:
            raise InputError(f"model.augment names {name!r}; expected some of {', '.join(_LIMITS)}.")
        if not 0 <= value <= _LIMITS[name]:
            raise InputError(f"model.augment.{name} is {value}; expected 0 to {_LIMITS[name]:g}.")
    from torchvision.transforms import InterpolationMode, v2  # which takes seconds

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


def time_warp(
    values: Tensor, lengths: Tensor | None, dt: Tensor | None, amount: float
) -> tuple[Tensor, Tensor | None]:
    """Play half of the `(batch, steps, channels)` series at a speed that drifts by about `amount`.

    Their ends also move in or out, by up to a quarter of `amount` of their length. Lengths stay the same.
    """
    (batch, steps, _), device = values.shape, values.device
    last = (
        torch.full((batch, 1), steps - 1, device=device)
        if lengths is None
        else lengths.to(device)[:, None] - 1
    )

    even = torch.arange(steps, device=device).minimum(last).float()
    # The log of the speed is a line through random knots, spread evenly over each series.
    knots, place = amount * drawn(torch.randn, values, batch, _KNOTS, 1), even / last.clamp(min=1)
    speed = at_times(knots, place * (_KNOTS - 1))[..., 0].exp()
    travelled = speed.cumsum(1) - speed[:, :1]
    start, stop = amount / 4 * (2 * drawn(torch.rand, values, 2, batch, 1) - 1)
    warped = start + (1 + stop - start) * travelled / travelled.gather(1, last).clamp(min=1e-6)
    times = torch.where(drawn(torch.rand, values, batch, 1) < 0.5, warped.clamp(0, 1) * last, even)
    return at_times(values, times), None if dt is None else dt.gather(1, times.round().long())


def at_times(values: Tensor, times: Tensor) -> Tensor:
    """Linear interpolation along the second axis."""
    before, after = (
        each.long()[..., None].expand(-1, -1, values.shape[2]) for each in (times.floor(), times.ceil())
    )
    return values.gather(1, before).lerp(values.gather(1, after), times.frac()[..., None].to(values))
