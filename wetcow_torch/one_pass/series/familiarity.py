"""Whether a series looks like the training series, by a few signs of each channel and with no labels."""

from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.fitted import Fitted

_LAGS, _PARTS = (1, 2, 4, 8, 16, 32, 64), 8
_MOST_SERIES, _MOST_VALUES = 512, 2**17  # that are remembered
_LEAST_SPREAD = 0.05  # of a sign, so that one which never varied may vary a little


def _signs(series: Tensor) -> Tensor:
    """Of ``(series, channels, steps)``: level, size, skew, change over lags, outline, and what is flat."""
    mean, steps = series.mean(-1, keepdim=True), series.shape[-1]
    size = (series - mean).square().mean(-1, keepdim=True).sqrt() + 1e-6
    x = (series - mean) / size
    lags = [min(lag, steps // 2) for lag in _LAGS]
    moves = [((x[..., lag:] - x[..., : steps - lag]).abs().mean(-1) + 1e-4).log() for lag in lags]
    changes = x.diff(prepend=x[..., :1])
    changes = changes / (changes.square().mean(-1, keepdim=True).sqrt() + 1e-6)
    flat, places = series.diff(prepend=series[..., :1]) == 0, torch.arange(steps)
    longest = (places - torch.where(flat, 0, places).cummax(-1).values).amax(-1)
    clipped = ((series == series.amax(-1, keepdim=True)) | (series == series.amin(-1, keepdim=True))).sum(-1)
    signs = [
        mean[..., 0],
        size[..., 0].log(),
        moves[0],
        *(b - a for a, b in pairwise(moves)),
    ]
    signs += [
        f(each)
        for each in (x, changes)
        for f in (lambda v: (v**3).mean(-1).asinh(), lambda v: v.abs().mean(-1))
    ]
    signs += [5 * each / steps for each in (flat.sum(-1) - 1, longest, (clipped - 2).clamp(min=0))]
    return torch.cat([torch.stack(signs, -1), functional.adaptive_avg_pool1d(x, _PARTS)], -1).flatten(1)


def signs_of(batch: Batch) -> Tensor:
    found, starts = [], batch.starts
    for steps in batch.lengths.unique().tolist():
        places = starts[batch.lengths == steps, None] + torch.arange(steps)
        found.append(_signs(batch.values[places].mT.contiguous()))
    return torch.cat(found)[batch.lengths.argsort(stable=True).argsort()].nan_to_num(1e6).clamp(-1e6, 1e6)


class Familiarity(Fitted):
    """A series' distance from the nearest training series, ranked among theirs from each other."""

    stored = later = "signs", "groups", "usual"
    signs: Tensor
    groups: Tensor  # of series that may not vouch for each other
    usual: Tensor  # the distances, in order

    def _distances(self, signs: Tensor) -> Tensor:
        """Fourth powers, so that one odd sign among hundreds is heard."""
        spread = self.signs.double().std(0, correction=0) + _LEAST_SPREAD
        a, b = ((each.double() - self.signs.mean(0)) / spread for each in (signs, self.signs))
        crossed = 6 * a**2 @ b.T**2 - 4 * a**3 @ b.T - 4 * a @ b.T**3
        return ((a**4).sum(1, keepdim=True) + crossed + (b**4).sum(1)).clamp(min=0) ** 0.25

    def add(self, batch: Batch, groups: Tensor, generator: torch.Generator) -> None:
        signs, groups = signs_of(batch), groups[: len(batch.lengths)]
        if len(self.signs):
            signs, groups = torch.cat([self.signs, signs]), torch.cat([self.groups, groups])
        most = min(max(_MOST_VALUES // signs.shape[1], 64), _MOST_SERIES)
        kept = torch.randperm(len(signs), generator=generator)[:most]
        self.signs, self.groups = signs[kept], groups[kept]
        apart = self.groups if len(self.groups.unique()) > 1 else kept
        nearest = self._distances(self.signs).masked_fill(apart == apart[:, None], torch.inf).amin(1)
        self.usual = nearest.sort().values

    def forward(self, batch: Batch) -> Tensor:
        distances = self._distances(signs_of(batch)).amin(1)
        farther = len(self.usual) - torch.searchsorted(self.usual, distances - 1e-6)
        # Beyond the farthest, a few series could never give a small value by rank alone.
        beyond = ((self.usual[-1] + 0.5) / distances).clamp(max=1) ** 4
        return ((1 + farther) / (1 + len(self.usual)) * beyond).float()
