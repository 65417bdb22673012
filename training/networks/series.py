"""What the networks for series share: times, padding and gaps."""

import torch
from torch import Tensor

from ..data.examples import Part, Series
from .standardised import Standardised


class SeriesNetwork(Standardised):
    """Called with `(batch, steps, channels)`, each series' length, and how long each sample lasts."""

    usual_dt: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self.register_buffer("usual_dt", torch.ones(()))

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        if isinstance(part, Series) and part.dt is not None and len(gaps := part.dt[part.dt > 0]):
            self.usual_dt.fill_(gaps.median().item())

    def relative(self, dt: Tensor) -> Tensor:
        """`dt` in units of the training series' usual one, which NaN stands for."""
        return (dt / self.usual_dt).nan_to_num(1.0).to(self.usual_dt.dtype)


def present_steps(sequences: Tensor, lengths: Tensor) -> Tensor:
    return torch.arange(sequences.shape[1], device=sequences.device) < lengths[:, None]


def hold_over_gaps(inputs: Tensor) -> Tensor:
    """A missing value becomes its channel's last one or, before the first, the mean of 0."""
    if not (missing := inputs.isnan()).any():
        return inputs
    steps = torch.arange(inputs.shape[1], device=inputs.device)[:, None]
    held = inputs.gather(1, steps.where(~missing, 0).cummax(1).values)
    return held.where(~held.isnan(), 0)
