"""Chains of modes, each compared with a threshold and pooled over time."""

import math

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.family import Family, Origins
from wetcow_torch.one_pass.series.families.modes import LANES, TAPS, Draws, frequencies_of, spans_of

# The shares of groups that hear changes, that hear their roots, which spikes do not swamp, and that report
# |z|.
_DIFFERENCED, _ROOTED, _AMPLITUDES = 0.6, 0.25, 0.3
_SHARE = 0.5  # of the chains that the user allows


def pooled_features(
    samples: Tensor, batch: Batch, channels: Tensor, constants: Tensor, amplitudes: Tensor
) -> Tensor:
    """For each chain, the share of time above its threshold, how far above, how early, and its peak."""
    from wetcow_torch.one_pass.series.pooling import pooled  # imports numba

    above, excess, positions, peak, _ = pooled(
        samples, spans_of(batch), channels, constants, amplitudes
    ).unbind(2)
    steps = batch.lengths[:, None, None]
    earliness = (2 * positions - above * (steps + 1)) / steps**2
    return torch.stack([above / steps, excess / above.clamp(min=1), earliness, peak], 1).flatten(1)


class Chains(Family):
    """A random mix of a few channels, or of their changes, forces each chain, forwards or backwards in time.

    The last mode's amplitude, or ``z`` along a random direction, is compared with a threshold that is drawn
    from its own values on the training series.
    """

    stored = "channels", "constants", "amplitudes"
    channels: Tensor
    constants: Tensor
    amplitudes: Tensor

    def _samples(self, batch: Batch) -> Tensor:
        changes = batch.changes().values
        return torch.cat([batch.values, changes, changes.sign() * changes.abs().sqrt()], 1)

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        from wetcow_torch.one_pass.series.pooling import pooled

        groups, channels, draw = math.ceil(_SHARE * size / LANES), batch.values.shape[1], Draws(generator)
        kinds = draw.uniform(groups, 1)
        self.channels = draw.channels(groups, channels) + channels * (
            (kinds < _DIFFERENCED).long() + (kinds < _ROOTED)
        )
        self.amplitudes = torch.arange(groups) // 2 < _AMPLITUDES * groups / 2
        chains = draw.chains(draw.frequencies(groups, batch.typical_steps), channels)
        self.constants = torch.cat([torch.zeros(groups, 1, LANES, dtype=torch.float32), chains], 1)

        # A lane's threshold is its last response to a series that is cut at a random step.
        first, length = spans_of(batch)[(len(batch.lengths) * draw.uniform(LANES, groups)).long(), 0].unbind(
            -1
        )
        kept = (length * draw.uniform(LANES, groups)).long() + 1
        spans = torch.stack([first + (length - kept) * (torch.arange(groups) % 2), kept], -1)
        responses = pooled(self._samples(batch), spans, self.channels, self.constants, self.amplitudes)[
            :, :, -1
        ]
        self.constants[:, 0] = responses.diagonal(dim1=0, dim2=2)

    def forward(self, batch: Batch) -> Tensor:
        return pooled_features(self._samples(batch), batch, self.channels, self.constants, self.amplitudes)

    def origins(self, channels: int) -> Origins:
        weights = self.constants[:, 3 : 3 + TAPS].abs()
        loudest = (self.channels % channels).gather(1, weights.argmax(1))
        return Origins(
            frequencies_of(self.constants).flatten().repeat(4), loudest.flatten().repeat(4)[:, None]
        )
