"""What the networks for series share: times, padding and gaps."""

import torch
from torch import Tensor
from torch.nn import functional

from ..data.examples import Part, Series
from .design import Design
from .network import Network


class SeriesNetwork(Network):
    """Called with `(batch, steps, channels)`, each series' length, and how long each sample lasts."""

    usual_dt: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.register_buffer("usual_dt", torch.ones(()))

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        if isinstance(part, Series) and part.dt is not None and len(gaps := part.dt[part.dt > 0]):
            self.usual_dt.fill_(gaps.median().item())

    def relative(self, dt: Tensor) -> Tensor:
        """`dt` in units of the training series' usual one, which NaN stands for."""
        return (dt / self.usual_dt).nan_to_num(1.0).to(self.usual_dt.dtype)


def present_steps(sequences: Tensor, lengths: Tensor) -> Tensor:
    return torch.arange(sequences.shape[1], device=sequences.device) < lengths.to(sequences.device)[:, None]


def may_be(condition: Tensor) -> bool:
    """Whether it holds anywhere. A graph that is being traced must allow for it."""
    return torch.compiler.is_compiling() or bool(condition.any())


def hold_over_gaps(inputs: Tensor) -> Tensor:
    """A missing value becomes its channel's last one or, before the first, the mean of 0."""
    if not may_be(missing := inputs.isnan()):
        return inputs
    # The values are packed together and then spread out again, since ONNX has no running maximum.
    places = (~missing).long().cumsum(1)
    packed = functional.pad(torch.zeros_like(inputs), (0, 0, 0, 1))
    return packed.scatter_add(1, places, inputs.where(~missing, 0)).gather(1, places)


def in_frames(sequence: Tensor, size: int) -> Tensor:
    """Each `size` steps of `(steps, batch, features)` side by side as one. Zeros fill up the last."""
    if size == 1:
        return sequence
    # A view would tie an exported graph to what the length divides by.
    starts = size * torch.arange((sequence.shape[0] + size - 1) // size, device=sequence.device)
    steps = starts[:, None] + torch.arange(size, device=sequence.device)
    return torch.cat(functional.pad(sequence, (0, 0, 0, 0, 0, size))[steps].unbind(1), -1)
