"""Series as the families of features take them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

_MOST_STEPS_A_SAMPLE = 16  # on average, so that one long pause cannot fill the memory


class Batch(NamedTuple):
    """Evenly sampled series, end to end, with no value missing."""

    values: Tensor  # (steps, channels)
    lengths: Tensor
    levels: Tensor = torch.zeros(0)  # (series, 2 * channels): the mean and the log size that were taken out

    @classmethod
    def of(cls, series: Sequence[Tensor]) -> "Batch":
        return cls(torch.cat(list(series)), torch.tensor([len(each) for each in series]))

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        return cls(torch.cat([each.values for each in parts]), torch.cat([each.lengths for each in parts]))

    @property
    def starts(self) -> Tensor:
        return self.lengths.cumsum(0) - self.lengths

    @property
    def typical_steps(self) -> int:
        return int(self.lengths.median())

    def means(self, values: Tensor) -> Tensor:
        """Over each series."""
        return torch.segment_reduce(values.double(), "mean", lengths=self.lengths).float()

    def spread(self, values: Tensor) -> Tensor:
        """Each series' row, at each of its steps."""
        return values.repeat_interleave(self.lengths, 0)

    def changes(self) -> "Batch":
        """From each step to the next. The first is 0."""
        changes = self.values.diff(dim=0, prepend=self.values[:1])
        return self._replace(values=changes.index_fill_(0, self.starts, 0))

    def stretched(self, steps: int) -> Tensor:
        """``(series, channels, steps)``, interpolated from first step to last."""
        if (self.lengths == steps).all():
            return self.values.view(-1, steps, self.values.shape[1]).mT.contiguous()
        times = torch.linspace(0, 1, steps, dtype=torch.float64) * (self.lengths[:, None] - 1)
        before, after = (
            self.values[self.starts[:, None] + each.long()] for each in (times.floor(), times.ceil())
        )
        return before.lerp(after, times.frac().float()[..., None]).mT.contiguous()

    def padded(self, least: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Some rows, and their ``(series, steps, channels)`` with zeros up to a power of two."""
        sizes = 2 ** self.lengths.clamp(min=least).log2().ceil().long()
        for size in sizes.unique().tolist():
            rows, steps = (sizes == size).nonzero()[:, 0], torch.arange(size)
            places = (self.starts[rows, None] + steps).clamp(max=len(self.values) - 1)
            yield rows, self.values[places] * (steps < self.lengths[rows, None])[..., None]


def evenly(series: Tensor, gaps: Tensor) -> Tensor:
    """Linear interpolation at steps of 1. The longest pauses are shortened if they would take too many."""
    gaps = gaps.double()
    while gaps.sum() > _MOST_STEPS_A_SAMPLE * len(series):
        gaps = gaps.clamp(max=gaps.max() / 2)
    times = functional.pad(gaps.cumsum(0), (1, 0))
    wanted = torch.arange(round(times[-1].item()) + 1, dtype=torch.float64)
    before = torch.searchsorted(times, wanted, right=True) - 1
    after = (before + 1).clamp(max=len(series) - 1)
    share = (wanted - times[before]) / (times[after] - times[before]).clamp(min=1e-9)
    return series[before].lerp(series[after], share.clamp(max=1)[:, None].float())
