"""Labelled examples in memory: of one size in a tensor, or of any length end to end."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from wetcow_torch._files import Recordings, in_order_of_appearance

IGNORED = -100  # the class of what has none, as in cross_entropy. For a number, it is NaN.


def is_labelled(labels: Tensor) -> Tensor:
    return ~labels.isnan() if labels.is_floating_point() else labels != IGNORED


def unlabelled_like(labels: Tensor) -> Tensor:
    return torch.full_like(labels, torch.nan if labels.is_floating_point() else IGNORED)


class Examples(NamedTuple):
    """A batch, or a whole part of a data set. The first axis of each field counts examples."""

    inputs: Tensor
    labels: Tensor

    @property
    def size(self) -> int:
        return len(self.labels)

    def take(self, rows: Tensor) -> "Examples":
        return Examples(self.inputs[rows], self.labels[rows])


class Padded(NamedTuple):
    """A batch of series. Past a series' length, `inputs` and `dt` mean nothing."""

    inputs: Tensor
    labels: Tensor
    lengths: Tensor
    dt: Tensor | None


class Series:
    """Series laid end to end, so that a long one costs no memory in the others."""

    groups: Tensor | None = None  # a number for each series' subject, if that is known

    def __init__(
        self, inputs: Tensor, labels: Tensor, lengths: Tensor, dt: Tensor | None, groups: Tensor | None = None
    ) -> None:
        self.inputs, self.labels, self.lengths, self.dt, self.groups = inputs, labels, lengths, dt, groups

    @property
    def size(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Tensor:
        """Found at first use, when the file's own copy of the series has been freed."""
        return self.lengths.cumsum(0).sub_(self.lengths)

    @classmethod
    def of(cls, recordings: Recordings, labels: Tensor, rows: Tensor | None = None) -> "Series":
        chosen = np.arange(len(labels)) if rows is None else rows.numpy()
        dt = torch.from_numpy(recordings.gaps.joined(chosen)) if recordings.gaps else None
        lengths = torch.from_numpy(recordings.values.lengths[chosen]).long()
        groups = (
            torch.from_numpy(in_order_of_appearance(recordings.groups)[chosen]) if recordings.groups else None
        )
        return cls(torch.from_numpy(recordings.values.joined(chosen)), labels[chosen], lengths, dt, groups)

    @classmethod
    def of_arrays(cls, values: Sequence[np.ndarray], labels: Tensor, gaps: Sequence[np.ndarray]) -> "Series":
        dt = torch.from_numpy(np.concatenate(gaps)) if gaps else None
        lengths = torch.tensor([len(each) for each in values])
        return cls(torch.from_numpy(np.concatenate(values)), labels, lengths, dt)

    def followed_by(self, other: "Series") -> "Series":
        inputs, labels, lengths = (
            torch.cat([getattr(self, name), getattr(other, name)]) for name in ("inputs", "labels", "lengths")
        )
        dt = None if self.dt is None or other.dt is None else torch.cat([self.dt, other.dt])
        groups = (
            None if self.groups is None or other.groups is None else torch.cat([self.groups, other.groups])
        )
        return Series(inputs, labels, lengths, dt, groups)

    def only(self, rows: Tensor) -> "Series":
        """The series with these numbers, which are in rising order."""
        if len(rows) == len(self.lengths):
            return self
        kept = (
            torch.zeros_like(self.lengths, dtype=torch.bool)
            .index_fill_(0, rows, True)
            .repeat_interleave(self.lengths)
        )
        return Series(
            self.inputs[kept],
            self.labels[rows],
            self.lengths[rows],
            None if self.dt is None else self.dt[kept],
            None if self.groups is None else self.groups[rows],
        )

    def take(self, rows: Tensor) -> Padded:
        lengths = self.lengths[rows]
        samples = self.starts[rows, None] + torch.arange(int(lengths.max())).minimum(lengths[:, None] - 1)
        return self.at(rows, samples, lengths)

    def at(self, rows: Tensor, samples: Tensor, lengths: Tensor) -> Padded:
        """`samples` is `(batch, steps)`, and counts through the steps of all the series."""
        dt = None if self.dt is None else self.dt[samples]
        return Padded(self.inputs[samples], self._labels_at(rows, samples, lengths), lengths, dt)

    def _labels_at(self, rows: Tensor, samples: Tensor, lengths: Tensor) -> Tensor:
        return self.labels[rows]


Part = Examples | Series


class Parts(NamedTuple):
    train: Part
    val: Part
    test: Part
