"""Quantiles over halves, quarters and so on of a series, its differences and its spectrum.

The idea is from Dempster, Schmidt and Webb, "QUANT: A minimalist interval method for time series
classification".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.family import Family, Origins
from wetcow_torch.solvers.cpu import threads

_DEPTH, _MOST_QUANTILES, _KNOTS = 6, 16, 15
_FEATURES = 3  # for each chain that the user allows, about


def _sorted(parts: np.ndarray, places: Any) -> np.ndarray:
    """NumPy sorts several times as fast as torch, but on one thread."""
    shares = np.array_split(parts, threads.worth_waking(len(parts), 4 * parts.size))
    return np.concatenate(threads.run(lambda job: np.sort(shares[job])[..., places], len(shares)))


class Intervals(Family):
    """Each quantile is replaced by its rank among the training series.

    Lengths are stretched to the usual one.
    """

    width, stored = 2.0, ("shape", "knots")
    shape: Tensor  # the steps, and how often they are halved
    knots: Tensor

    def _views(self, series: Tensor) -> Iterator[Tensor]:
        changes = series.diff()
        yield from (
            series,
            functional.avg_pool1d(changes, 5, 1, 2),
            changes.diff(),
            torch.fft.rfft(series).abs(),
        )

    def _quantiles(self, series: Tensor, depth: int) -> Iterator[Tensor]:
        """For each view and depth, ``(series, channels, intervals, quantiles)``.

        Every other is less the mean.
        """
        for view in self._views(series):
            for size in (view.shape[-1] >> level for level in range(depth) if view.shape[-1] >> level):
                parts = view.unfold(-1, size, (size + 1) // 2)
                count = min(1 + (size - 1) // 4, _MOST_QUANTILES)
                places = np.linspace(0, size - 1, count).round().astype(int) if count > 1 else [size // 2]
                found = torch.from_numpy(_sorted(parts.numpy(), places))
                found[..., 1::2] -= parts.mean(-1, keepdim=True)
                yield found

    def _counts(self, steps: int, depth: int) -> list[int]:
        """How many features each view and depth gives for a channel."""
        return [
            each.numel() for each in self._quantiles(torch.zeros(1, 1, steps, dtype=torch.float32), depth)
        ]

    def _raw(self, batch: Batch) -> Tensor:
        steps, depth = self.shape.tolist()
        return torch.cat([each.flatten(1) for each in self._quantiles(batch.stretched(steps), depth)], 1)

    def fit(self, batch: Batch, size: int, generator: torch.Generator) -> None:
        steps, channels = max(batch.typical_steps, 8), batch.values.shape[1]
        fitting = (
            x for x in range(_DEPTH, 1, -1) if channels * sum(self._counts(steps, x)) <= _FEATURES * size
        )
        depth = next(fitting, 1)
        self.shape = torch.tensor([steps, depth])
        ordered = np.sort(self._raw(batch).T.contiguous().numpy())
        places = ((np.arange(_KNOTS) + 0.5) / _KNOTS * ordered.shape[1]).astype(int)
        self.knots = torch.from_numpy(ordered[:, places].T.copy())

    def forward(self, batch: Batch) -> Tensor:
        raw = self._raw(batch)
        ranks = torch.zeros_like(raw, dtype=torch.uint8)
        for knot in self.knots:
            ranks += raw > knot
        return ranks.float()

    def origins(self, channels: int) -> Origins:
        own = torch.cat(
            [torch.arange(channels).repeat_interleave(n) for n in self._counts(*self.shape.tolist())]
        )
        return Origins(torch.full((len(own),), torch.nan), own[:, None])
