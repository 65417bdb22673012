"""The scaling that a network applies to its input, and saves with its weights."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..data.examples import Part, Series
from ..precision import FullPrecision

_LARGE_OFFSET = 1000  # deviations, past which a mean needs float64


class Standardised(FullPrecision):
    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("std", torch.ones(shape))

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if getattr(state_dict.get(prefix + "mean"), "dtype", None) == torch.float64:
            self.mean = self.mean.double()
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def standardise_on(self, part: Part) -> None:
        """Scale each channel of series. Pixels share one scale: a border column hardly varies."""
        if not isinstance(part, Series):
            std, mean = torch.std_mean(part.inputs)
            self.mean.fill_(mean.item())
            self.std.fill_(std.item() or 1.0)
            return

        def sum_of(values: Callable[[Tensor], Tensor]) -> Tensor:
            total = torch.zeros(part.channels, dtype=torch.float64)
            for each in part.measured(part.values):
                total += values(each).nansum(0)
            return total

        counts = sum_of(lambda each: ~each.isnan()).clamp(min=1)
        mean = sum_of(Tensor.double) / counts
        std = (sum_of(lambda each: (each - mean).square()) / counts).sqrt()
        # A constant channel's mean is not exact, which leaves it a deviation of rounding.
        self.std.copy_(std.float().where((std > 1e-14 * mean.abs()) & (std.float() > 0), 1))
        if part.values[:1].dtype == torch.float64 and (mean.abs() > _LARGE_OFFSET * self.std.cpu()).any():
            self.mean = self.mean.double()
        self.mean.copy_(mean)

    def standardise(self, inputs: Tensor) -> Tensor:
        """Centred in the inputs' own precision, and only then rounded."""
        return (inputs - self.mean).to(self.std.dtype) / self.std
