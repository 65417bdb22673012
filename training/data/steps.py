"""Recordings with a label for each step, and the random crops of them that a network trains on."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from .. import recipe
from ..targets import Targets, unlabelled_like
from .examples import Padded, Series
from .scattered import Steps, in_pieces, stretches

_RARE = 0.02  # a class with a smaller share of the steps gets more than that share of the crops
_MOST_MEASURED = 2**20  # steps, from which the pace of a target is taken
_SLOWEST = 512  # A slower target, such as a heart rate, is still read from the signal's own pace.


class StepSeries(Series):
    """Its targets lie end to end, as its values do."""

    over = "steps"

    def _labels_at(self, rows: Tensor, samples: Tensor, lengths: Tensor) -> Tensor:
        labels = self.labels[samples]
        padding = torch.arange(samples.shape[1]) >= lengths[:, None]
        labels[padding] = unlabelled_like(labels[padding])
        return labels

    def stretches(self, starts: Tensor, lengths: Tensor) -> "StepSeries":
        """Each as a recording of its own. `starts` count through all the steps."""
        dt = None if self.dt is None else stretches(self.dt, starts, lengths)
        return StepSeries(stretches(self.values, starts, lengths), self._along(starts, lengths), lengths, dt)

    def _along(self, starts: Tensor, lengths: Tensor) -> Targets:
        weights = self.targets.weights
        weights = None if weights is None else stretches(weights, starts, lengths)[:]
        return replace(self.targets, values=stretches(self.labels, starts, lengths)[:], weights=weights)

    def _targets_of(self, rows: Tensor) -> Targets:
        return self._along(self.starts[rows], self.lengths[rows])

    def _without(self, idle: Tensor) -> Self:
        """A recording of no weight goes. In the others, such steps are still heard, as their context."""
        labels, weights = self.labels.clone(), self.targets.weights
        idle = idle & self.targets.known if weights is None else (idle & self.targets.known) | (weights == 0)
        labels[idle] = unlabelled_like(labels[idle])
        weights = (~idle).float() if weights is None else weights * ~idle
        part = type(self)(
            self.values,
            replace(self.targets, values=labels, weights=weights),
            self.lengths,
            self.dt,
            self.groups,
        )
        left = np.add.reduceat((~idle).numpy(), self.starts.numpy(), dtype=np.int64)
        return part.only(torch.from_numpy(left).nonzero()[:, 0])

    def measured(self, steps: Steps) -> Iterator[Tensor]:
        start, weights = 0, self.targets.weights
        for piece in in_pieces(steps):
            if weights is not None:
                piece = piece.clone()
                piece[weights[start : (start := start + len(piece))] == 0] = torch.nan
            yield piece

    def examples(self, crop: int, batch: int) -> "Crops":
        return Crops(self, crop, batch)

    @cached_property
    def segments(self) -> tuple[Tensor, Tensor, Tensor]:
        """The start, the length and the class of each run of one label. Numbers are all of class 0."""
        known = self.targets.known
        classes = torch.where(known, 0 if self.targets.numeric else self.labels, -1)
        first = torch.cat([known.new_ones(1), classes[1:] != classes[:-1]]).index_fill_(0, self.starts, True)
        starts = first.nonzero()[:, 0]
        lengths, kept = starts.diff(append=torch.tensor([len(first)])), known[starts]
        return starts[kept], lengths[kept], classes[starts[kept]]

    @cached_property
    def typical_segment(self) -> int:  # type: ignore[override]
        """How many steps a label lasts: the median for the class of which that is least.

        For numbers, it is the lag over which they change by their deviation.
        """
        if self.targets.numeric:
            known = self.targets.known[:_MOST_MEASURED].nonzero()[:, 0]
            targets, lag = self.labels[known].double(), 1
            spacing = int(known.diff().median()) if len(known) > 1 else 1
            variance = (targets - targets.nanmean(0)).square().nanmean(0)
            while (
                4 * lag * spacing < self.lengths.max()
                and not ((targets[lag:] - targets[:-lag]).square().nanmean(0) >= variance).any()
            ):
                lag *= 2
            return min(lag * spacing, _SLOWEST)
        starts, lengths, classes = self.segments
        # Where only some steps have labels, a label is taken to last until another comes.
        rows = torch.searchsorted(self.starts, starts, right=True)
        opens = (classes != classes.roll(1)) | (rows != rows.roll(1)) | (torch.arange(len(rows)) == 0)
        lengths, classes = (starts + lengths)[opens.roll(-1)] - starts[opens], classes[opens]
        return min((int(lengths[classes == each].median()) for each in classes.unique()), default=1)


class Crops:
    """Stretches of `steps`, each around a labelled step. Any whole number names one."""

    def __init__(self, part: StepSeries, steps: int, batch: int) -> None:
        self.part, self.steps = part, steps
        self.size = batch * recipe.batches_of_crops(part.lengths, steps, batch)  # of an epoch
        self._starts, self._lengths, classes = part.segments
        shares = classes.bincount(self._lengths.double()) / self._lengths.sum()
        self._chances = (self._lengths * (_RARE / shares[classes]).sqrt().clamp(min=1)).cumsum(0)

    def places(self, keys: Tensor) -> tuple[Tensor, Tensor]:
        """Where each crop's steps are among all the steps, and how many of them are not padding."""
        draws = torch.from_numpy(
            np.stack([np.random.default_rng(abs(key)).random(3) for key in keys.tolist()])
        )
        segments = torch.searchsorted(self._chances, draws[:, 0] * self._chances[-1])
        anchors = self._starts[segments] + (draws[:, 1] * self._lengths[segments]).long()
        rows = torch.searchsorted(self.part.starts, anchors, right=True) - 1
        first, whole = self.part.starts[rows], self.part.lengths[rows]
        lengths = whole.clamp(max=self.steps)
        starts = (anchors - (draws[:, 2] * lengths).long()).clamp(first, first + whole - lengths)
        return starts[:, None] + torch.arange(int(lengths.max())).minimum(lengths[:, None] - 1), lengths

    def take(self, keys: Tensor) -> Padded:
        return self.part.at(keys, *self.places(keys))

    def weights_at(self, keys: Tensor) -> Tensor | None:
        return None if (weights := self.part.targets.weights) is None else weights[self.places(keys)[0]]
