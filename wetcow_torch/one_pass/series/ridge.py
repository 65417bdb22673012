"""A closed-form read-out that chooses its own penalty."""

from collections.abc import Iterable

import torch
from torch import Tensor

from wetcow_torch.one_pass.series.fitted import Fitted

MOST_CENTRES = 3000  # time grows as its cube
_PENALTIES = torch.logspace(-5, 1, 13, dtype=torch.float64, device="cpu")
_WIDTH = 8.0  # of the Gaussian, where two unrelated examples are 2 apart in mean squared distance
_FARTHEST = 8.0  # deviations, so that no one feature of an odd example outweighs the rest


class KernelRidge(Fitted):
    """Ridge regression on Gaussian similarities to some of the training examples, the ``centres``.

    With every example as a centre, this is kernel ridge regression. The penalty is the one whose
    leave-one-out error is least, which has a closed form.
    """

    mean: Tensor
    scale: Tensor
    centres: Tensor
    weight: Tensor
    bias: Tensor
    penalty: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in "mean", "scale", "centres", "weight", "bias", "penalty":
            # Weights are large and cancel where the penalty is small.
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64 if name == "weight" else None))

    def _standardised(self, features: Tensor) -> Tensor:
        return ((features - self.mean) * self.scale).clamp_(-_FARTHEST, _FARTHEST)

    def _similarities(self, standardised: Tensor) -> Tensor:
        norms = [
            torch.linalg.vector_norm(each, dim=1).double().square() for each in (standardised, self.centres)
        ]
        distances = norms[0][:, None] + norms[1] - 2 * (standardised @ self.centres.T).double()
        return torch.exp(-distances / (_WIDTH * len(self.mean)))

    def fit(
        self, centres: Tensor, others: Iterable[Tensor], targets: Tensor, weights: Tensor | None = None
    ) -> Tensor:
        """Each example's prediction by the fit to all the others.

        Args:
            centres: the features of the first examples, ``MOST_CENTRES`` at most.
            others: those of the rest, in batches.
            targets: ``(examples, outputs)``.
            weights: how much each example counts, with a mean of 1.
        """
        self.mean = centres.mean(0)
        deviation = (centres - self.mean).square_().mean(0).sqrt()
        # A feature that varies by rounding alone is left out.
        self.scale = torch.where(deviation > 1e-5 * self.mean.abs() + 1e-30, 1 / deviation, 0)
        self.centres = self._standardised(centres)
        among = self._similarities(self.centres)
        design = torch.cat([among, *(self._similarities(self._standardised(batch)) for batch in others)])

        # In this basis of the centres, a plain penalty on the weights is the kernel's.
        spectrum, basis = torch.linalg.eigh(among)
        keep = spectrum > 1e-6  # the rest is float32's rounding
        basis = basis[:, keep] * spectrum[keep].rsqrt()
        targets = targets.double()
        weights = targets.new_ones(len(targets)) if weights is None else weights.double()
        shares, roots = weights / weights.sum(), weights.sqrt()[:, None]
        offset, level = shares @ design, shares @ targets
        design = design.sub_(offset).mul_(roots) @ basis
        spectrum, axes = torch.linalg.eigh(design.T @ design)
        design, centred = design @ axes, roots * (targets - level)
        moments, shrunk = design.T @ centred, 1 / (spectrum + _PENALTIES[:, None])
        free = 1 - shares - shrunk @ design.square().T  # 1 less each example's leverage
        errors = (centred - design @ (shrunk[..., None] * moments)) / free[..., None].clamp(min=1e-12)
        best = int(errors.square().sum((1, 2)).argmin())

        self.weight = basis @ (axes @ (shrunk[best, :, None] * moments))
        self.bias, self.penalty = (level - offset @ self.weight).float(), _PENALTIES[best].float()
        return (targets - errors[best] / roots).float()

    def rescale(self, factor: float, shift: Tensor | float = 0.0) -> None:
        self.weight, self.bias = factor * self.weight, factor * self.bias + shift

    def forward(self, features: Tensor) -> Tensor:
        similarities = self._similarities(self._standardised(features.to(self.mean)))
        return (similarities @ self.weight.double() + self.bias).to(self.mean)
