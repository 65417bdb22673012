"""All the families of features, on series whose baselines have been taken out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from wetcow_torch.one_pass.series.batch import Batch
from wetcow_torch.one_pass.series.families.chains import Chains
from wetcow_torch.one_pass.series.families.coherence import Coherence
from wetcow_torch.one_pass.series.families.evoked import Evoked
from wetcow_torch.one_pass.series.families.family import Family
from wetcow_torch.one_pass.series.families.intervals import Intervals
from wetcow_torch.one_pass.series.families.levels import Levels
from wetcow_torch.one_pass.series.families.winners import Winners
from wetcow_torch.one_pass.series.levelling import Levelling

FAMILIES: dict[str, type[Family]] = {
    "chains": Chains,
    "winners": Winners,
    "intervals": Intervals,
    "coherence": Coherence,
    "evoked": Evoked,
    "levels": Levels,
}
Batches = Callable[[Tensor], Iterator[Any]]  # gives the training series with these numbers, in order
SAMPLE_SERIES, _SAMPLE_VALUES = 256, 2**24  # to which the families are fitted, at most


def sample_of(batches: Batches, order: Tensor) -> Batch:
    """The first few series in this order."""
    parts: list[Batch] = []
    for batch in batches(order[:SAMPLE_SERIES]):
        if sum(each.values.numel() for each in parts) >= _SAMPLE_VALUES:
            break
        parts.append(batch)
    return parts[0].joined(parts)


class Features(nn.Module):
    families: Any  # an nn.ModuleDict

    def __init__(self, size: int, kinds: Mapping[str, type[Family]] = FAMILIES) -> None:
        super().__init__()
        self.size, self.levelling = size, Levelling()
        self.families = nn.ModuleDict({name: kind() for name, kind in kinds.items()})

    def fit(self, sample: Batch, generator: torch.Generator) -> None:
        self.levelling.fit(sample)
        sample = self.levelling(sample)
        for family in self.families.values():
            family.fit(sample, self.size, generator)

    def forward(self, batch: Batch, names: Iterable[str] | None = None) -> dict[str, Tensor]:
        batch = self.levelling(batch)
        return {name: self.families[name](batch) for name in names or self.families}

    def gathered(
        self, batches: Batches, rows: Tensor, names: Iterable[str] | None = None
    ) -> dict[str, Tensor]:
        found: dict[str, Tensor] = {}
        start = 0
        for batch in batches(rows):
            for name, features in self(batch, names).items():
                if not start:
                    found[name] = features.new_empty(len(rows), features.shape[1])
                found[name][start : start + len(features)] = features
            start += len(batch.lengths)
        return found
