"""The whole method: banks of fixed modes on two views of each channel, under a ridge read-out."""

import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch.one_pass.series.bank import ModeBank
from wetcow_torch.one_pass.series.ridge import MOST_CENTRES, KernelRidge

_RANKED_SHARE = 0.25  # of the chains
_MOST_STEPS_A_SAMPLE = 16  # on average, so that one long pause cannot fill the memory


class PooledChains(nn.Module):
    """Its series are ``(steps, 2 * channels)``: the standardised values, and then their ranks."""

    def add_chains(self, chains: int) -> None:
        ranked = math.ceil(_RANKED_SHARE * chains)
        self.value_bank, self.rank_bank = ModeBank(max(chains - ranked, 1)), ModeBank(ranked)
        self.read_out = KernelRidge()

    def features(self, series: Sequence[Tensor]) -> Tensor:
        values, ranks = zip(*(each.chunk(2, -1) for each in series), strict=True)
        return torch.cat([self.value_bank(values), self.rank_bank(ranks)], 1)

    @torch.no_grad()
    def solve(
        self, batches: Callable[[Tensor], Iterator[list[Tensor]]], labels: Tensor, targets: Tensor,
        weights: Tensor | None, seed: int,
    ) -> Tensor:  # fmt: skip
        """Fit ``(series, outputs)`` targets, and return each series' prediction by a fit to the others.

        ``batches`` gives the series with the numbers that it is given.
        """
        generator = torch.Generator().manual_seed(seed)
        order = _mixed(labels, generator)
        views = zip(*(each.chunk(2, -1) for each in next(batches(order))), strict=True)
        for bank, series in zip((self.value_bank, self.rank_bank), views, strict=True):
            bank.fit(series, generator)
        centres = torch.cat(list(map(self.features, batches(order[:MOST_CENTRES]))))
        others = map(self.features, batches(order[MOST_CENTRES:]))
        left_out = self.read_out.fit(
            centres, others, targets[order], None if weights is None else weights[order]
        )
        return left_out[order.argsort()]


def _mixed(labels: Tensor, generator: torch.Generator) -> Tensor:
    """A random order in which every class comes early, however rare."""
    order = torch.randperm(len(labels), generator=generator)
    if labels.is_floating_point():
        return order
    order = order[labels[order].argsort(stable=True)]
    sizes = labels.bincount()
    turn = torch.arange(len(order)) - (sizes.cumsum(0) - sizes)[labels[order]]
    return order[(turn / sizes[labels[order]].sqrt()).argsort(stable=True)]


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
