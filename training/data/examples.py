"""Labelled examples in memory, and a loader that takes each batch with one index operation."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset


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


def batches(examples: Examples, batch_size: int, *, shuffle: bool = False) -> DataLoader[Examples]:
    # With a generator of its own, the order depends on the seed but not on how many random numbers the
    # model drew, so every layer in a comparison sees the same batches.
    generator = torch.Generator().manual_seed(torch.initial_seed())
    return DataLoader(
        _Rows(examples),
        batch_size,
        shuffle=shuffle,
        generator=generator,
        collate_fn=_already_collated,  # type: ignore[arg-type]
    )


def _already_collated(batch: Examples) -> Examples:
    return batch
