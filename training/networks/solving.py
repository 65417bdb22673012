"""Fitting the one-pass method to a task, for a network of its own or as an encoder's second head."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.features import Batches
from wetcow_torch.one_pass.series.method import LeftOut, OnePass
from wetcow_torch.one_pass.series.portable import PORTABLE

from ..data.examples import Series
from ..data.loaders import in_batches
from ..tasks import Task

_SIZE = 2048  # which bounds the waveform's features


def batches_of(part: Series, batch_of: Callable[..., Any], done: Callable[[int], object] = int) -> Batches:
    """`done` is told of each so many series that have been heard."""

    def batches(rows: Tensor) -> Iterator[Any]:
        for batch in in_batches(part, rows):
            yield batch_of(batch.inputs, batch.lengths, batch.dt)
            done(len(batch.labels))

    return batches


@torch.no_grad()
def solve(
    method: OnePass,
    batches: Batches,
    part: Series,
    task: Task,
    outputs: int,
    seed: int,
    keep_all: bool = False,
) -> float:
    """Fit and calibrate, and return the share of left-out series, or of their variance, that is wrong."""
    weights, targets = task.weighed(part.labels, part.targets.weights), task.targets(part.labels, outputs)
    groups = part.groups if part.groups is not None and len(part.groups.unique()) > 1 else None
    left_out = method.fit(batches, part.labels, targets, weights, groups, seed, keep_all)
    if (
        len(method.labels) and (by_class := task.weighed(method.labels)) is not None
    ):  # These change as more series come.
        method.weights = method.weights / by_class
    calibrate(method, task, left_out, weights is not None or len(left_out.labels) < part.size)
    return task.shortfall(left_out.scores, left_out.labels)


def calibrate(method: OnePass, task: Task, left_out: LeftOut, uneven: bool) -> None:
    method.rescale(*task.calibration(left_out.scores, left_out.labels, left_out.weights if uneven else None))


class SolvedHead(OnePass):
    """The portable families. They keep their own precision, and stay on the CPU where there is no float64."""

    def __init__(self) -> None:
        super().__init__(_SIZE, PORTABLE)

    def _adopt(self, *found: Any) -> LeftOut:
        for name in self.later:  # It never learns more.
            setattr(self, name, torch.zeros(0))
        return super()._adopt(*found)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        device = fn(torch.zeros(0, dtype=torch.float32, device=self.bias.device)).device
        if device.type != "mps":
            super()._apply(lambda each: each.to(device), recurse)
        return self
