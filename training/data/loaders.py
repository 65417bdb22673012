"""Loaders that take each batch with one index operation, and share it out among processes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from ..targets import unlabelled_like
from .examples import Examples, Padded, Part, Series
from .steps import Crops

if TYPE_CHECKING:
    from lightning.pytorch import Trainer

_EVALUATION_BATCH_SIZE = 256
_EVALUATION_STEPS = 2**18  # in a batch, which is made smaller for long series and many channels


class _Rows(Dataset[Examples | Padded]):
    def __init__(self, part: Part | Crops, trainer: Trainer | None) -> None:
        self.part = part
        self.rank, self.processes = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)

    def __len__(self) -> int:
        return self.part.size

    def __getitems__(self, rows: list[int]) -> Examples | Padded:
        if share := rows[self.rank :: self.processes]:
            return self.part.take(torch.tensor(share))
        stand_in = self.part.take(torch.tensor(rows[:1]))  # which only keeps this process in step
        return stand_in._replace(labels=unlabelled_like(stand_in.labels))


class LateExamples(NamedTuple):
    """The last so many `examples` join in from this `epoch` on. Epochs stay as long, and leave some out."""

    examples: int
    epoch: int


class EpochSampler(DistributedSampler[int]):
    """Every example once, or new crops, drawn by the seed and the epoch alone.

    All layers then see the same batches, and so does a resumed run. All processes draw the same batch and
    take their share of it. The base class tells Lightning not to add its sampler, which repeats examples.
    """

    _any_number = False

    def __init__(self, rows: _Rows, seed: int | None, late: LateExamples | None = None) -> None:
        self.late, self._any_number = late or LateExamples(0, 0), isinstance(rows.part, Crops)
        super().__init__(
            range(len(rows) - self.late.examples),  # type: ignore[arg-type]
            num_replicas=1,
            rank=0,
            shuffle=seed is not None,
            seed=seed or 0,
        )
        self.skip = 0  # examples that the next epoch has already had

    def __iter__(self) -> Iterator[int]:
        # A generator, because Lightning makes its first iterator before it sets the epoch.
        rows = np.arange(len(self))
        if self._any_number:
            rows = np.random.default_rng([self.seed, self.epoch]).integers(2**62, size=len(self))
        elif self.shuffle:
            pool = len(self) + self.late.examples * (self.epoch >= self.late.epoch)
            rows = np.random.default_rng([self.seed, self.epoch]).permutation(pool)[: len(self)]
        rows, self.skip, self.epoch = rows[self.skip :], 0, self.epoch + 1
        yield from rows.tolist()


def batches(
    part: Part | Crops,
    size: int,
    trainer: Trainer | None,
    seed: int | None = None,
    late: LateExamples | None = None,
) -> DataLoader[Any]:
    """Batches of `size` over all the trainer's processes, shuffled if there is a seed."""
    rows = _Rows(part, trainer)
    # With no generator of its own, the loader would draw from the one that dropout uses.
    return DataLoader(
        rows, size, sampler=EpochSampler(rows, seed, late), generator=torch.Generator(), collate_fn=_as_it_is
    )


def evaluation_batches(part: Part, trainer: Trainer | None) -> DataLoader[Any]:
    return batches(part, _evaluation_size(part), trainer)


def in_batches(part: Series, rows: Tensor) -> Iterator[Padded]:
    """Some series in order, in batches of the size for evaluation."""
    return (part.take(some) for some in rows.split(_evaluation_size(part)) if len(some))


def gathered(answers: Iterable[Tensor], count: int) -> Tensor:
    """The batches' answers, end to end. Kept in a list, each would pin its batch's freed memory."""
    start = 0
    for each in answers:
        if not start:
            found = each.new_empty(count, *each.shape[1:], device="cpu")
        found[start : start + len(each)], start = each, start + len(each)
    return found


def moved(batch: Iterable[Tensor | None], device: torch.device) -> list[Any]:
    return [each if each is None else each.to(device) for each in batch]


def _evaluation_size(part: Part) -> int:
    longest = int(part.lengths.max()) * math.ceil(part.channels / 8) if isinstance(part, Series) else 1
    return max(1, min(_EVALUATION_BATCH_SIZE, _EVALUATION_STEPS // longest))


def _as_it_is(batch: Any) -> Any:
    return batch


Late, Order = LateExamples, EpochSampler  # the names in a loader that 0.2 pickled
