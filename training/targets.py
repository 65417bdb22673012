"""What a model is to answer: for a series or for each step, a class, a number or several numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import torch
from torch import Tensor

IGNORED = -100  # the class of what has none, as in cross_entropy. For a number, it is NaN.
Over = Literal["series", "steps"]


def is_labelled(labels: Tensor) -> Tensor:
    return ~labels.isnan() if labels.is_floating_point() else labels != IGNORED


def unlabelled_like(labels: Tensor) -> Tensor:
    return torch.full_like(labels, torch.nan if labels.is_floating_point() else IGNORED)


@dataclass(frozen=True)
class Targets:
    """A row for each series, or for each step of all the series end to end."""

    values: Tensor  # integers for classes, and floats of (rows,) or (rows, numbers) otherwise
    over: Over = "series"
    names: Sequence[str] = ()  # of the classes, or of several numbers
    weights: Tensor | None = None  # how much each row counts in training, if not all alike

    @property
    def numeric(self) -> bool:
        return self.values.is_floating_point()

    @property
    def outputs(self) -> int:
        """How many scores a model needs for a row."""
        return self.values.shape[1:].numel() if self.numeric else len(self.names)

    @property
    def known(self) -> Tensor:
        """Whether each row has a target."""
        known = is_labelled(self.values)
        return known.any(1) if known.dim() > 1 else known

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Tensor) -> Self:
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, values=self.values[rows], weights=weights)
