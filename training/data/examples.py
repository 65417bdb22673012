"""Labelled examples in memory, and a loader that takes each batch with one index operation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler


class Examples(NamedTuple):
    """A batch, or a whole part of a data set. The first axis of each field counts examples."""

    inputs: Tensor
    labels: Tensor

    def take(self, rows: Tensor | slice) -> "Examples":
        return Examples(*(field[rows] for field in self))


class _Rows(Dataset[Examples]):
    def __init__(self, examples: Examples) -> None:
        self.examples = examples

    def __len__(self) -> int:
        return len(self.examples.labels)

    def __getitem__(self, row: int) -> Examples:
        return self.examples.take(torch.tensor(row))

    def __getitems__(self, rows: list[int]) -> Examples:
        return self.examples.take(torch.tensor(rows))


class _Shuffled(Sampler[int]):
    """An order that depends on the seed and the epoch alone, so every layer sees the same batches."""

    def __init__(self, count: int) -> None:
        self.count, self.seed, self.epoch = count, torch.initial_seed(), 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[int]:
        yield from np.random.default_rng([self.seed, self.epoch]).permutation(self.count).tolist()


def batches(examples: Examples, batch_size: int, *, shuffle: bool = False) -> DataLoader[Examples]:
    return DataLoader(
        _Rows(examples),
        batch_size,
        sampler=_Shuffled(len(examples.labels)) if shuffle else None,
        generator=torch.Generator(),  # or the loader would draw from the one that dropout uses
        collate_fn=_already_collated,  # type: ignore[arg-type]
    )


def _already_collated(batch: Examples) -> Examples:
    return batch
