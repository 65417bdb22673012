"""The families that are plain torch throughout: differentiable, exportable, and at home on any device."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.one_pass.series.families.contests import Contests
from wetcow_torch.one_pass.series.families.evoked import Evoked
from wetcow_torch.one_pass.series.families.family import Family
from wetcow_torch.one_pass.series.families.levels import Levels
from wetcow_torch.one_pass.series.families.rhythms import Rhythms

PORTABLE: dict[str, type[Family]] = {
    "contests": Contests,
    "rhythms": Rhythms,
    "evoked": Evoked,
    "levels": Levels,
}


class PaddedBatch(NamedTuple):
    """What those families need of a `Batch`, with shapes that do not depend on the values."""

    values: Tensor  # (series, steps, channels), with finite padding
    lengths: Tensor
    dt: Tensor | None  # (series, steps), in usual steps
    levels: Tensor = torch.zeros(0)

    @classmethod
    def joined(cls, parts: Sequence["PaddedBatch"]) -> "PaddedBatch":
        steps = max(each.values.shape[1] for each in parts)
        values = [functional.pad(x.values, (0, 0, 0, steps - x.values.shape[1])) for x in parts]
        dt = [functional.pad(x.dt, (0, steps - x.dt.shape[1])) for x in parts if x.dt is not None]
        return cls(torch.cat(values), torch.cat([x.lengths for x in parts]), torch.cat(dt) if dt else None)

    @property
    def typical_steps(self) -> int:
        return int(self.lengths.median())

    @property
    def weights(self) -> Tensor:
        """``(series, steps)``: how long each sample lasts, with 0 for padding."""
        present = torch.arange(self.values.shape[1], device=self.values.device) < self.lengths[:, None]
        return present.to(self.values.dtype) if self.dt is None else self.dt * present

    def means(self, values: Tensor) -> Tensor:
        weights = self.weights[..., None]
        return ((values * weights).sum(1) / weights.sum(1)).float()

    def spread(self, values: Tensor) -> Tensor:
        return values[:, None]

    def changes(self) -> "PaddedBatch":
        changes = self.values.diff(dim=1, prepend=self.values[:, :1])
        if self.dt is not None:
            changes = changes / functional.pad(self.dt[:, :-1], (1, 0), value=1.0).clamp(min=0.5)[..., None]
        return self._replace(values=changes * (self.weights > 0)[..., None])

    def stretched(self, steps: int) -> Tensor:
        last = self.lengths[:, None] - 1
        times = torch.arange(steps, device=last.device) * last / (steps - 1)
        before = times.long().minimum(last)
        places = (
            x[..., None].expand(-1, -1, self.values.shape[2]) for x in (before, (before + 1).minimum(last))
        )
        start, end = (self.values.gather(1, each) for each in places)
        return (start + (end - start) * (times - before).to(start)[..., None]).mT
