"""Chains of modes that compete at each step.

The idea is from Dempster, Schmidt and Webb, "HYDRA: Competing convolutional kernels for fast and accurate
time series classification".
"""

import math

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.family import Family, Origins
from wetcow_torch.one_pass.series.families.modes import LANES, LINKS, TAPS, Draws, frequencies_of, spans_of

_MEMBERS = 8  # of a contest
_SHARE = 0.5  # of the chains that the user allows
_MEASURED = 32  # series, on which the chains' usual sizes are taken


class Winners(Family):
    """Contests of chains that share a time scale, and hear the first or the second difference.

    At each step the largest response adds its value to its chain's sum, and the smallest adds one to a count.
    """

    stored = "channels", "constants"
    channels: Tensor
    constants: Tensor

    def _samples(self, batch: Batch) -> Tensor:
        changes = batch.changes()
        return torch.cat([changes.values, changes.changes().values], 1)

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        from wetcow_torch.one_pass.series.pooling import pooled

        groups, channels, draw = (
            math.ceil(_SHARE * size / LANES / _MEMBERS),
            batch.values.shape[1],
            Draws(generator),
        )
        self.channels = draw.channels(groups, channels) + channels * (torch.arange(groups)[:, None] // 2 % 2)
        omega = draw.frequencies(groups, batch.typical_steps).repeat_interleave(_MEMBERS, 0)
        chains = draw.chains(omega, channels)
        if channels == 1:  # One tap is enough, and quicker.
            chains[:, 2], chains[:, 3 : 2 + TAPS] = chains[:, 2 : 2 + TAPS].sum(1), 0
        # Each chain is scaled by its mean excess over 0, or the loudest would always win.
        sums = pooled(
            self._samples(batch), spans_of(batch)[:_MEASURED], self.channels.repeat_interleave(_MEMBERS, 0),
            torch.cat([torch.zeros_like(chains[:, :1]), chains], 1),
            torch.zeros(len(chains), dtype=torch.bool),
        ).sum(0)  # fmt: skip
        usual = sums[:, 1] / sums[:, 0].clamp(min=1)
        chains[:, :2] *= torch.where(usual > 1e-20, 1 / usual, 0)[:, None]
        chains = chains if channels > 1 else torch.cat([chains[:, :3], chains[:, 2 + TAPS :]], 1)
        self.constants = chains.unflatten(0, (groups, _MEMBERS))

    def forward(self, batch: Batch) -> Tensor:
        from wetcow_torch.one_pass.series.pooling import contested

        sums = contested(self._samples(batch), spans_of(batch), self.channels, self.constants, LINKS)
        return sums.flatten(1).clamp_(min=0).div_(batch.lengths[:, None]).sqrt_()

    def origins(self, channels: int) -> Origins:
        weights = self.constants[:, :, 2 : -2 * LINKS].abs()
        loudest = (self.channels % channels).gather(1, weights.argmax(2).flatten(1))
        return Origins(
            frequencies_of(self.constants).flatten(1).repeat(1, 2).flatten(), loudest.repeat(1, 2).view(-1, 1)
        )
