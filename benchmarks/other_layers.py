"""Other packages' layers, each built from (inputs, width) and called as nn.GRU is.

A package is imported only when its layer is built.
"""

import os

import torch
from torch import Tensor, nn


class RLeaky(nn.Module):
    """snntorch's recurrent LIF neurons, in the loop that its users write."""

    def __init__(self, inputs: int, hidden: int) -> None:
        import snntorch

        super().__init__()
        self.linear = nn.Linear(inputs, hidden)
        self.neurons = snntorch.RLeaky(beta=0.9, linear_features=hidden, learn_beta=True)

    def forward(self, input: Tensor) -> tuple[Tensor, Tensor]:
        spikes, potential = self.neurons.reset_mem()
        outputs = []
        for current in self.linear(input):
            spikes, potential = self.neurons(current, spikes, potential)
            outputs.append(spikes)
        return torch.stack(outputs), potential


class Projected(nn.Module):
    """A batch-first layer with as many inputs as outputs, behind the linear map that lets it be wider."""

    def __init__(self, inputs: int, width: int, layer: nn.Module) -> None:
        super().__init__()
        self.linear, self.layer = nn.Linear(inputs, width), layer

    def forward(self, input: Tensor) -> tuple[Tensor]:
        return (self.layer(self.linear(input.transpose(0, 1))),)


class Mamba(Projected):
    """One block, with mambapy's parallel scan."""

    def __init__(self, inputs: int, width: int) -> None:
        from mambapy import mamba

        self.config = mamba.MambaConfig(d_model=width, n_layers=1)
        super().__init__(inputs, width, mamba.Mamba(self.config))

    def forward(self, input: Tensor) -> tuple[Tensor]:
        steps, batch, _ = input.shape
        padded = 2 ** (steps - 1).bit_length()
        _check_memory(input, 10 * padded * batch * self.config.d_inner * self.config.d_state)
        return super().forward(input)


class UnICORNN(nn.Module):
    """torchrecurrent's. Its oscillators are uncoupled, so at equal parameters it can be thousands wide."""

    def __init__(self, inputs: int, width: int) -> None:
        import torchrecurrent

        super().__init__()
        self.width, self.layer = width, torchrecurrent.UnICORNN(inputs, width)

    def forward(self, input: Tensor) -> tuple[Tensor, ...]:
        steps, batch, _ = input.shape
        _check_memory(input, 12 * steps * batch * self.width)
        return self.layer(input)


def _check_memory(input: Tensor, numbers: int) -> None:
    """Refuse a training step that holds too many numbers: on a CPU the whole benchmark would be killed."""
    needed = numbers * input.element_size()
    if input.is_cpu and hasattr(os, "sysconf"):
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if needed > installed / 2:
            raise MemoryError(f"it needs about {needed / 1e9:.0f} GB, over half of this machine's memory")


def s5(inputs: int, width: int) -> nn.Module:
    from s5 import S5

    return Projected(inputs, width, S5(width))


def min_gru(inputs: int, width: int) -> nn.Module:
    from minGRU_pytorch import minGRU

    return Projected(inputs, width, minGRU(width))


def cfc(inputs: int, width: int) -> nn.Module:
    from ncps.torch import CfC

    return CfC(inputs, width, batch_first=False)
