"""The scaling that a network applies to its input, and saves with its weights."""

import torch
from torch import Tensor, nn

from ..data.examples import Part, Series


class Standardised(nn.Module):
    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("std", torch.ones(shape))

    def standardise_on(self, part: Part) -> None:
        """Scale each channel of series. Pixels share one scale: a border column hardly varies."""
        if not isinstance(part, Series):
            std, mean = torch.std_mean(part.inputs)
            self.mean.fill_(mean.item())
            self.std.fill_(std.item() or 1.0)
            return
        for channel, values in enumerate(part.inputs.T):
            if len(values := values[~values.isnan()].double()):
                std, mean = torch.std_mean(values, correction=0)
                self.mean[channel], self.std[channel] = mean.item(), std.float().item() or 1.0

    def standardise(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean) / self.std
