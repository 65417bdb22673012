"""The scaling that a network applies to its input, and saves with its weights."""

import torch
from torch import Tensor, nn


class Standardised(nn.Module):
    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("std", torch.ones(shape))

    def standardise_on(self, inputs: Tensor) -> None:
        """Take the scaling from `inputs`.

        The features are pixels and share one scale: a border column's own deviation is nearly zero.
        """
        std, mean = torch.std_mean(inputs)
        self.mean.fill_(mean.item())
        self.std.fill_(std.item() or 1.0)

    def standardise(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean) / self.std
