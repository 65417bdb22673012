"""Labelled examples: of one size in a tensor, or of any length end to end."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from ..files import Recordings
from ..targets import Over, Targets
from .scattered import Scattered, Steps, end_to_end, in_pieces, stretches


class Examples(NamedTuple):
    """A batch, or a whole part of a data set. The first axis of each field counts examples."""

    inputs: Tensor
    labels: Tensor

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def targets(self) -> Targets:
        return Targets(self.labels)

    def take(self, rows: Tensor) -> "Examples":
        return Examples(self.inputs[rows], self.labels[rows])


class Padded(NamedTuple):
    """A batch of series. Past a series' length, `inputs` and `dt` mean nothing."""

    inputs: Tensor
    labels: Tensor
    lengths: Tensor
    dt: Tensor | None


class Series:
    """Series laid end to end, so that a long one costs no memory in the others. Many stay on disk."""

    over: ClassVar[Over] = "series"
    groups: Tensor | None = None  # a number for each series' subject, if that is known
    typical_segment = 1  # how many steps a label lasts, where each step has one

    def __init__(
        self, values: Steps, targets: Targets | Tensor, lengths: Tensor, dt: Steps | None,
        groups: Tensor | None = None,
    ) -> None:  # fmt: skip
        self.values, self.lengths, self.dt, self.groups = values, lengths, dt, groups
        self.targets = targets if isinstance(targets, Targets) else Targets(targets, self.over)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle from 0.2 the values are named `inputs`, and up to 0.3 there are bare labels."""
        self.__dict__.update({"values" if name == "inputs" else name: x for name, x in state.items()})
        if "labels" in state:
            self.targets = Targets(self.__dict__.pop("labels"), self.over)

    @property
    def labels(self) -> Tensor:
        return self.targets.values

    @labels.setter
    def labels(self, labels: Tensor) -> None:
        self.targets = replace(self.targets, values=labels)

    @property
    def inputs(self) -> Tensor:
        """The values in one tensor, however many they are, for a user who asks. Work with `values`."""
        if isinstance(self.values, Scattered):
            self.values = self.values[:]
        return self.values

    @inputs.setter
    def inputs(self, values: Tensor) -> None:
        self.values = values

    @property
    def size(self) -> int:
        return len(self.lengths)

    @property
    def channels(self) -> int:
        return self.values.shape[1]

    @cached_property
    def starts(self) -> Tensor:
        """Found at first use, when the file's own copy of the series has been freed."""
        return self.lengths.cumsum(0).sub_(self.lengths)

    @classmethod
    def of(cls, recordings: Recordings, labels: Targets | Tensor, rows: Tensor | None = None) -> "Series":
        rows = torch.arange(len(labels)) if rows is None else rows
        lengths = torch.from_numpy(recordings.values.lengths)
        starts, lengths = lengths.cumsum(0).sub_(lengths)[rows], lengths[rows]
        dt = stretches(recordings.gaps.steps, starts, lengths) if recordings.gaps else None
        groups = None if (units := recordings.units()[1]) is None else torch.from_numpy(units)[rows]
        return cls(stretches(recordings.values.steps, starts, lengths), labels[rows], lengths, dt, groups)

    def followed_by(self, other: "Series") -> "Series":
        labels, lengths = torch.cat([self.labels, other.labels]), torch.cat([self.lengths, other.lengths])
        dt = None if self.dt is None or other.dt is None else end_to_end([self.dt, other.dt])
        groups = (
            None if self.groups is None or other.groups is None else torch.cat([self.groups, other.groups])
        )
        return Series(end_to_end([self.values, other.values]), labels, lengths, dt, groups)

    def only(self, rows: Tensor) -> Self:
        """The series with these numbers, which are in rising order."""
        if len(rows) == len(self.lengths):
            return self
        starts, lengths = self.starts[rows], self.lengths[rows]
        return type(self)(
            stretches(self.values, starts, lengths),
            self._targets_of(rows),
            lengths,
            None if self.dt is None else stretches(self.dt, starts, lengths),
            None if self.groups is None else self.groups[rows],
        )

    def _targets_of(self, rows: Tensor) -> Targets:
        return self.targets[rows]

    def counted(self, counts: Tensor | None) -> Self:
        """Without what has no weight, so that it has no say at all. There is a count for each target."""
        if counts is None:
            return self
        part = self._without(counts == 0)
        if (weights := part.targets.weights) is not None:
            part.targets = replace(part.targets, weights=weights / weights[part.targets.known].mean())
        return part

    def _without(self, idle: Tensor) -> Self:
        return self.only((~idle).nonzero()[:, 0])

    def measured(self, steps: Steps) -> Iterator[Tensor]:
        """The values or `dt` in pieces, with NaN for the steps that have no weight."""
        return in_pieces(steps)

    def examples(self, crop: int, batch: int) -> Any:
        """What training takes its batches from."""
        return self

    def weights_at(self, rows: Tensor) -> Tensor | None:
        return self.targets[rows].weights

    def take(self, rows: Tensor) -> Padded:
        lengths = self.lengths[rows]
        samples = self.starts[rows, None] + torch.arange(int(lengths.max())).minimum(lengths[:, None] - 1)
        return self.at(rows, samples, lengths)

    def at(self, rows: Tensor, samples: Tensor, lengths: Tensor) -> Padded:
        """`samples` is `(batch, steps)`, and counts through the steps of all the series."""
        dt = None if self.dt is None else self.dt[samples]
        return Padded(self.values[samples], self._labels_at(rows, samples, lengths), lengths, dt)

    def _labels_at(self, rows: Tensor, samples: Tensor, lengths: Tensor) -> Tensor:
        return self.labels[rows]


Part = Examples | Series


class Parts(NamedTuple):
    train: Part
    val: Part
    test: Part
