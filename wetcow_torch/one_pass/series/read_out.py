"""From one family's features to scores, by their Gaussian similarity to some training series, the centres."""

import math
from typing import ClassVar

import torch
from torch import Tensor

from wetcow_torch.one_pass.series import ridge
from wetcow_torch.one_pass.series.fitted import Fitted
from wetcow_torch.one_pass.series.ridge import Examples, Solution
from wetcow_torch.one_pass.series.weighing import band_weights

_FARTHEST = 8.0  # deviations, so that no one feature of an odd series outweighs the rest
_BYTES, _NARROWEST = 2_400_000, 512  # for the centres and their weights, and the fewest numbers for a centre
_FRAGILITY = 2.0  # how much a feature's change under disturbance counts, beside its variance


class Scaling(Fitted):
    stored: ClassVar[tuple[str, ...]] = "mean", "scale"
    mean: Tensor
    scale: Tensor

    def measure(self, features: Tensor) -> None:
        self.mean = features.mean(0)
        deviation = torch.cat([(x - x.mean(0)).square_().mean(0) for x in features.split(4096, 1)]).sqrt()
        # A feature that varies by rounding alone is left out.
        self.scale = torch.where(deviation > 1e-5 * self.mean.abs() + 1e-20, 1 / deviation, 0)

    def standardise_(self, features: Tensor) -> Tensor:
        return features.sub_(self.mean).mul_(self.scale).clamp_(-_FARTHEST, _FARTHEST)


class ReadOut(Scaling):
    """To bound its size, features are summed with random signs into fewer, and the centres kept in 8 bits."""

    stored = "mean", "scale", "gains", "centres", "units", "weight", "bias"
    gains: Tensor  # of the standardised features, with their signs
    centres: Tensor
    units: Tensor  # of the centres' columns
    weight: Tensor
    bias: Tensor

    def __init__(self, width: float) -> None:
        super().__init__()
        self.width = width

    def _kernel(self, folded: Tensor, centres: Tensor) -> Tensor:
        own, others = (torch.linalg.vector_norm(each, dim=1).double().square() for each in (folded, centres))
        distances = (folded @ centres.T).double().mul_(-2).add_(own[:, None]).add_(others)
        return distances.div_(-self.width).exp_() * (self.width / 2)

    def among_centres(self) -> Tensor:
        return self._kernel(centres := self.centres * self.units, centres)

    def similarities(self, features: Tensor) -> Tensor:
        """``features`` are changed in place."""
        folded = _folded(self.standardise_(features), self.gains, len(self.units))
        return self._kernel(folded, self.centres * self.units)

    def fit(
        self, features: Tensor, bands: Tensor | None, examples: Examples, generator: torch.Generator
    ) -> Solution:
        """Every example is a centre. ``features`` are standardised in place."""
        self.measure(features)
        self.standardise_(features)
        size, steady = _width(features.shape[1], *examples.targets.shape), (self.scale > 0).float()
        if copies := examples.copies:
            steady /= 1 + _FRAGILITY * (features[:copies] - features[copies : 2 * copies]).square_().mean(0)
        signs = 2 * torch.randint(2, self.scale.shape, generator=generator) - 1
        if bands is None:
            gains, folds = (steady / steady.sum().clamp(min=1e-30)).sqrt()[None], []
        else:
            # Many examples can't bend a few weights of bands towards themselves.
            folds = examples.folds.unique().tolist() * (len(features) <= 2 * ridge.MOST_TRIED)
            seen = torch.stack([examples.folds != fold for fold in (-1, *folds)])
            gains = band_weights(
                features, torch.where(self.scale > 0, 1 / self.scale, 0), bands, examples, seen
            )
        self.gains = gains[0] * signs
        centres = _folded(features, self.gains, size)
        self.units = centres.abs().amax(0) / 127 + 1e-30
        self.centres = centres.div_(self.units).round_().to(torch.int8)
        solution = ridge.solve(self.among_centres(), examples)
        for fold, own in zip(
            folds, gains[1:], strict=True
        ):  # No score comes from bands that its label weighed.
            centres, rows = _folded(features, own * signs, size), examples.folds == fold
            solution.left_out[rows] = ridge.solve(
                self._kernel(centres, centres), examples, solution.penalty
            ).left_out[rows]
        return solution

    def extend(self, features: Tensor, kept: Tensor, outputs: int) -> None:
        """Put new centres before the old, and keep some.

        Each feature's scale stays as it was first measured.
        """
        new = _folded(self.standardise_(features), self.gains, len(self.units))
        centres = torch.cat([new, self.centres * self.units])[kept]
        if (size := _width(len(self.units), len(kept), outputs)) < len(self.units):
            centres, self.units = _folded(centres, torch.ones_like(self.units), size), torch.zeros(size)
        self.units = self.units.maximum(centres.abs().amax(0) / 127 + 1e-30)
        self.centres = (centres / self.units).round_().to(torch.int8)
        if (spread := centres.var(0, correction=0).sum().sqrt()) > 1e-6:  # which the kernel's width counts on
            self.gains, self.units = self.gains / spread, self.units / spread

    def forward(self, features: Tensor) -> Tensor:
        return self.similarities(features) @ self.weight.double() + self.bias


def _width(features: int, centres: int, outputs: int) -> int:
    """A power of two if the features are folded, so that they can be folded again."""
    return min(features, 2 ** round(math.log2(max(_BYTES // centres - 8 * outputs, _NARROWEST))))


def _folded(features: Tensor, gains: Tensor, size: int) -> Tensor:
    folded = features[:, :size] * gains[:size]
    for start in range(size, len(gains), size):
        steps = slice(start, start + size)
        folded[:, : len(gains[steps])].addcmul_(features[:, steps], gains[steps])
    return folded
