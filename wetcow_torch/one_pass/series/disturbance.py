"""Copies of training series as a worse sensor would give them: noisier, or at half the rate."""

from collections.abc import Iterator

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.features import Batches

MOST_COPIES = 48
WEIGHT = 0.1  # of all the copies, beside 1 for the series
_NOISES = 0.03, 0.0, 0.06, 0.03  # of a channel's usual size, in turn. 0 stands for half the rate.


def with_copies(batches: Batches, count: int, copied: Tensor, sizes: Tensor, seed: int) -> Batches:
    """Series ``count + i`` is a disturbed copy of series ``copied[i]``."""

    def disturbed(series: Tensor, number: int) -> Tensor:
        if number < 0:
            return series
        if noise := _NOISES[number % len(_NOISES)]:
            generator = torch.Generator().manual_seed(seed + number)
            return series + noise * sizes * torch.randn(series.shape, generator=generator, dtype=series.dtype)
        series = series.clone()
        series[1:-1:2] = (series[:-2:2] + series[2::2]) / 2
        return series

    def both(rows: Tensor) -> Iterator[Batch]:
        numbers, start = rows - count, 0
        for batch in batches(torch.where(numbers < 0, rows, copied[numbers.clamp(min=0)])):
            own = numbers[start : (start := start + len(batch.lengths))].tolist()
            series = batch.values.split(batch.lengths.tolist())
            yield batch if max(own) < 0 else Batch.of(list(map(disturbed, series, own)))

    return both
