"""A network for series that is fitted in closed form: banks of fixed modes under a ridge read-out."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.one_pass.bank import ModeBank
from wetcow_torch.one_pass.ridge import MOST_CENTRES, KernelRidge

from ..data.examples import Series
from ..data.loaders import in_batches
from .ranked import RankedNetwork

USUAL_CHAINS = 4096
_RANKED_SHARE = 0.25  # of the chains
_MOST_STEPS_A_SAMPLE = 16  # on average, so that one long pause cannot fill the memory


class OnePassNetwork(RankedNetwork):
    """Series with times are interpolated to the usual spacing, which is what the banks' constants are for."""

    def __init__(self, channels: int, chains: int) -> None:
        super().__init__(channels)
        ranked = math.ceil(_RANKED_SHARE * chains)
        self.value_bank, self.rank_bank = ModeBank(max(chains - ranked, 1)), ModeBank(ranked)
        self.read_out = KernelRidge()

    @property
    def fitted_count(self) -> int:
        """The read-out's weights, which stand for parameters in a report."""
        return self.read_out.weight.numel() + self.read_out.bias.numel()

    def _series(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> list[list[Tensor]]:
        """For each bank, the evenly sampled series without their padding."""
        both = torch.cat(self.views(inputs), -1).float().cpu()
        counts = [both.shape[1]] * len(both) if lengths is None else lengths.tolist()
        series = [each[:count] for each, count in zip(both, counts, strict=True)]
        if dt is not None:
            series = [
                _evenly(x, h[: len(x) - 1]) for x, h in zip(series, self.relative(dt).cpu(), strict=True)
            ]
        return [list(view) for view in zip(*(each.chunk(2, -1) for each in series), strict=True)]

    def _features(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Tensor:
        values, ranks = self._series(inputs, lengths, dt)
        return torch.cat([self.value_bank(values), self.rank_bank(ranks)], 1)

    @torch.no_grad()
    def fit(self, part: Series, targets: Tensor, seed: int) -> Tensor:
        """Fit `(series, outputs)` targets, and return each series' prediction by a fit to the others."""
        generator = torch.Generator().manual_seed(seed)
        order = _mixed(part.labels, generator)

        def features(rows: Tensor) -> Iterator[Tensor]:
            return (self._features(x.inputs, x.lengths, x.dt) for x in in_batches(part, rows))

        some = next(in_batches(part, order))
        for bank, series in zip(
            (self.value_bank, self.rank_bank), self._series(some.inputs, some.lengths, some.dt), strict=True
        ):
            bank.fit(series, generator)
        centres = torch.cat(list(features(order[:MOST_CENTRES])))
        return self.read_out.fit(centres, features(order[MOST_CENTRES:]), targets[order])[order.argsort()]

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.read_out(self._features(inputs, lengths, dt))


def _mixed(labels: Tensor, generator: torch.Generator) -> Tensor:
    """A random order in which every class comes early, however rare."""
    order = torch.randperm(len(labels), generator=generator)
    if labels.is_floating_point():
        return order
    order = order[labels[order].argsort(stable=True)]
    sizes = labels.bincount()
    turn = torch.arange(len(order)) - (sizes.cumsum(0) - sizes)[labels[order]]
    return order[(turn / sizes[labels[order]].sqrt()).argsort(stable=True)]


def _evenly(series: Tensor, gaps: Tensor) -> Tensor:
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
