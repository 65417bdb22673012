"""Each channel's baseline and size, which the other families do not see."""

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.family import Family, Origins


class Levels(Family):
    width = 1.0

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        pass

    def forward(self, batch: Batch) -> Tensor:
        return batch.levels

    def origins(self, channels: int) -> Origins:
        return Origins(torch.full((2 * channels,), torch.nan), torch.arange(channels).repeat(2)[:, None])
