"""Labelled examples in memory: of one size in a tensor, or of any length end to end."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .files import Recordings


class Examples(NamedTuple):
    """A batch, or a whole part of a data set. The first axis of each field counts examples."""

    inputs: Tensor
    labels: Tensor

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

    def __init__(self, recordings: Recordings, labels: Tensor, rows: Tensor | None = None) -> None:
        chosen = range(len(labels)) if rows is None else rows.tolist()
        values = [recordings.values[i] for i in chosen]
        self.inputs = torch.from_numpy(np.concatenate(values))
        self.labels = labels if rows is None else labels[rows]
        self.lengths = torch.tensor([len(each) for each in values])
        gaps = recordings.gaps
        self.dt = torch.from_numpy(np.concatenate([gaps[i] for i in chosen])) if gaps else None
        self._starts = self.lengths.cumsum(0) - self.lengths

    def take(self, rows: Tensor) -> Padded:
        lengths = self.lengths[rows]
        samples = self._starts[rows, None] + torch.arange(int(lengths.max())).minimum(lengths[:, None] - 1)
        dt = None if self.dt is None else self.dt[samples]
        return Padded(self.inputs[samples], self.labels[rows], lengths, dt)


Part = Examples | Series


class Parts(NamedTuple):
    train: Part
    val: Part
    test: Part
