"""The check on real signals, which the measures of connectivity and BOLD share."""

from typing import Any

import torch
from torch import Tensor

from wetcow_torch.dynamics.mode import as_tensor


def real_signal(x: Any) -> Tensor:
    """``x`` as a finite tensor, in single precision or better."""
    x = as_tensor("x", x, real=False)
    if x.is_complex():
        raise TypeError(f"x must be real, but got {x.dtype}. Pass z.real, or z.abs() for the amplitudes.")
    if x.numel() and not all(bound.isfinite() for bound in x.detach().aminmax()):
        place = tuple(int(index) for index in (~x.isfinite()).nonzero()[0])
        raise ValueError(f"x must be finite, but is {x[place]} at index {place}. Drop or fill that sample.")
    return x.to(torch.promote_types(x.dtype, torch.float32))
