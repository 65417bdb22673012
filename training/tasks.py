"""What is predicted, and how it is judged. Nothing else needs to know whether that is a class or a number."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.layers.inputs import widened

from .data.examples import IGNORED
from .errors import InputError
from .precision import FullPrecision

# "balanced", or a weight for each class by its name. A class that is not named has 1.
ClassWeight = str | Mapping[Any, float] | None


class Task(FullPrecision):
    """A network gives `(batch, outputs)` scores, and a task gives them their meaning."""

    name: ClassVar[str]
    metric: ClassVar[str]  # by which epochs and models are chosen
    sign: ClassVar[int]  # 1 if more of it is better, and -1 if less
    extras: ClassVar[tuple[str, ...]]  # the metrics that are reported beside it
    usual_warp: ClassVar[float]
    figure_format: ClassVar[str]

    def weigh_classes(self, class_weight: ClassWeight, class_names: list[str]) -> None:
        if class_weight is not None:
            raise InputError(
                f"model.class_weight is {class_weight!r}, but {self.name} has no classes. Leave it out."
            )

    @property
    def chosen_by(self) -> str:
        """The metric that picks the best epoch."""
        return self.metric

    def adapt_to(self, labels: Tensor, weights: Tensor | None = None) -> None:
        """Take what must be known of the training labels. `weights` are the examples' own."""

    def weighed(self, labels: Tensor, weights: Tensor | None = None) -> Tensor | None:
        """How much each example counts in training, with its class's weight. None if all count alike."""
        return weights

    def judge(
        self, each: Tensor, labels: Tensor, label_smoothing: float, weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The summed loss of a network's `each`, and the number of examples.

        Training judges every member alone, with smoothing and weights. Otherwise their mean is judged.
        """
        each = widened(each) if self.training else widened(each).mean(0, keepdim=True)
        found = [self.losses(scores, labels, label_smoothing * self.training) for scores in each]
        losses = torch.stack([losses for losses, _ in found]).mean(0)
        if self.training and (weights := self.weighed(labels, weights)) is not None:
            losses = losses * weights.to(losses)
        return losses.sum(), found[0][1].sum().to(losses)

    def answers(self, scores: Tensor) -> Tensor:
        """What the model returns."""
        raise NotImplementedError

    def losses(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        """Each example's loss, and whether it counts. A stand-in does not, and its loss is 0."""
        raise NotImplementedError

    def tally(self, scores: Tensor, labels: Tensor) -> Tensor:
        """Sums that may be added over batches and processes."""
        raise NotImplementedError

    def metrics(self, tally: Tensor) -> dict[str, float]:
        raise NotImplementedError

    def details(self, tally: Tensor) -> dict[str, Any]:
        """What else goes into `results.json`."""
        return {}

    def targets(self, labels: Tensor, outputs: int) -> Tensor:
        """The scores that a closed-form fit aims for."""
        raise NotImplementedError

    def calibration(
        self, left_out: Tensor, labels: Tensor, weights: Tensor | None
    ) -> tuple[float, Tensor | float]:
        """A factor and a shift for such a fit's scores, from those of each example when it is left out."""
        return 1.0, 0.0

    def shortfall(self, left_out: Tensor, labels: Tensor) -> float:
        """How much such scores get wrong, from 0 to about 1."""
        raise NotImplementedError

    def shares(self, shortfall: float) -> tuple[float, float]:
        """The weights of a trained head's scores, and of those of a solved head that falls so far short."""
        raise NotImplementedError

    def columns(self, answers: Tensor, class_names: list[str]) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows of a table of predictions."""
        raise NotImplementedError

    def describe(self, results: dict[str, Any], part: str) -> str:
        """The scores of `val` or `test`, in words."""
        name = "validation" if part == "val" else part
        return f"{name} {self.metric} {results[f'{part}_{self.metric}']:{self.figure_format}}"


class Classification(Task):
    name, metric, sign = "classification", "accuracy", 1
    extras: ClassVar[tuple[str, ...]] = ("balanced_accuracy",)
    usual_warp, figure_format = 0.2, ".4f"
    _balanced = False
    _class_weights: Tensor | None = None

    def weigh_classes(self, class_weight: ClassWeight, class_names: list[str]) -> None:
        if class_weight is None:
            return
        self._balanced = class_weight == "balanced"
        if not (self._balanced or isinstance(class_weight, Mapping)):
            raise InputError(
                f"class_weight is {class_weight!r}; expected balanced, or a weight for each class."
            )
        given = (
            {str(name): x for name, x in class_weight.items()} if isinstance(class_weight, Mapping) else {}
        )
        if unknown := [name for name in given if name not in class_names]:
            raise InputError(
                f"class_weight names {unknown[0]!r}, but the classes are {', '.join(class_names):.200}."
            )
        weights = torch.tensor(
            [float(given.get(name, 1)) for name in class_names], dtype=torch.float64, device="cpu"
        )
        if not (weights.isfinite().all() and weights.min() >= 0 < weights.max()):
            raise InputError(
                f"class_weight is {class_weight}; expected finite weights of 0 or more, not all 0."
            )
        self._class_weights = weights

    @property
    def chosen_by(self) -> str:
        """Plain accuracy would pick an epoch that neglects the classes which were given more weight."""
        return self.metric if self._class_weights is None else "balanced_accuracy"

    def adapt_to(self, labels: Tensor, weights: Tensor | None = None) -> None:
        if (given := self._class_weights) is not None:
            known = labels >= 0
            counts = labels[known].bincount(None if weights is None else weights[known], len(given)).double()
            given = torch.where(counts > 0, 1 / counts, 0) if self._balanced else given
            self._class_weights = given * counts.sum() / (given @ counts)  # a mean of 1 over the examples

    def weighed(self, labels: Tensor, weights: Tensor | None = None) -> Tensor | None:
        if self._class_weights is None:
            return weights
        by_class = self._class_weights.float().to(labels.device)[labels.clamp(min=0)]
        return by_class if weights is None else by_class * weights

    def answers(self, scores: Tensor) -> Tensor:
        return scores

    def losses(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        losses = functional.cross_entropy(
            scores, labels, ignore_index=IGNORED, reduction="none", label_smoothing=label_smoothing
        )
        return losses, labels != IGNORED

    def tally(self, scores: Tensor, labels: Tensor) -> Tensor:
        """The confusion matrix, with a row for each true class."""
        classes = scores.shape[-1]
        counts = labels.new_zeros(classes**2)
        pairs = labels.clamp(min=0) * classes + scores.argmax(-1)
        return counts.index_add_(0, pairs, (labels != IGNORED).long()).view(classes, classes)

    def metrics(self, tally: Tensor) -> dict[str, float]:
        return {
            "accuracy": (tally.trace() / tally.sum()).item(),
            "balanced_accuracy": (tally.diagonal() / tally.sum(1)).nanmean().item(),
        }

    def details(self, tally: Tensor) -> dict[str, Any]:
        return {"confusion": tally.tolist()}

    def targets(self, labels: Tensor, outputs: int) -> Tensor:
        return functional.one_hot(labels, outputs).float()

    def calibration(
        self, left_out: Tensor, labels: Tensor, weights: Tensor | None
    ) -> tuple[float, Tensor | float]:
        # As if one more series had been wrong: a few dozen right answers are no ground for certainty.
        doubt, factors = 1 / (len(labels) + 2), torch.logspace(-1, 2.5, 71).tolist()
        counts, shift = (
            left_out.new_ones(len(labels)) if weights is None else weights,
            torch.zeros_like(left_out[0]),
        )
        wanted = counts @ (self.targets(labels, len(shift)) * (1 - doubt) + doubt / len(shift))

        def best_factor() -> float:
            return min(
                factors, key=lambda x: (counts @ self.losses(x * (left_out + shift), labels, doubt)[0]).item()
            )

        factor = best_factor()
        # A fit that passes through every example is hardly moved by their weights, so the shift must do it.
        for _ in range(0 if weights is None else 5):
            for _ in range(20):
                shift += (
                    wanted / (counts @ (factor * (left_out + shift)).softmax(-1) + 1e-20)
                ).log() / factor
            factor = best_factor()
        return factor, factor * shift

    def shortfall(self, left_out: Tensor, labels: Tensor) -> float:
        return (int((left_out.argmax(-1) != labels).sum()) + 1) / (len(labels) + 2)

    def shares(self, shortfall: float) -> tuple[float, float]:
        return 0.7, 0.7  # The solved head is calibrated, so a poor one says little.

    def columns(self, answers: Tensor, class_names: list[str]) -> tuple[list[str], list[list[Any]]]:
        rows = [[class_names[row.index(max(row))], *row] for row in answers.softmax(-1).tolist()]
        return ["label", *(f"p({name})" for name in class_names)], rows


class Regression(Task):
    """One number for each series. Scores count deviations from the training mean; all else is in its unit."""

    name, metric, sign, extras = "regression", "rmse", -1, ("mae", "rmse_of_mean")
    usual_warp, figure_format = 0.0, ".4g"  # a warp would change a target such as a heart rate
    mean: Tensor
    std: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(()))
        self.register_buffer("std", torch.ones(()))

    def adapt_to(self, labels: Tensor, weights: Tensor | None = None) -> None:
        std, mean = torch.std_mean(labels.double(), correction=0)
        self.mean.fill_(mean.item())
        self.std.fill_(std.item() or 1.0)

    def _scaled(self, labels: Tensor) -> Tensor:
        return (labels - self.mean) / self.std

    def answers(self, scores: Tensor) -> Tensor:
        return self.mean + self.std * scores[..., 0].float()

    def losses(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        real = ~labels.isnan()
        return ((scores[:, 0] - self._scaled(labels).nan_to_num()) * real).square(), real

    def tally(self, scores: Tensor, labels: Tensor) -> Tensor:
        real, scaled = ~labels.isnan(), self._scaled(labels).nan_to_num()
        errors = (scores[:, 0] - scaled) * real
        return torch.stack([real.sum(), errors.square().sum(), errors.abs().sum(), scaled.square().sum()])

    def metrics(self, tally: Tensor) -> dict[str, float]:
        squared, absolute, of_mean = (tally[1:] / tally[0]).tolist()
        values = {"rmse": squared**0.5, "mae": absolute, "rmse_of_mean": of_mean**0.5}
        return {name: self.std.item() * value for name, value in values.items()}

    def targets(self, labels: Tensor, outputs: int) -> Tensor:
        return self._scaled(labels)[:, None]

    def shortfall(self, left_out: Tensor, labels: Tensor) -> float:
        return min((left_out[:, 0] - self._scaled(labels)).square().mean().item() + 1 / len(labels), 1)

    def shares(self, shortfall: float) -> tuple[float, float]:
        share = (1 - shortfall) ** 4 / 2  # A poor one would pull every answer towards the mean.
        return 1 - share, share

    def columns(self, answers: Tensor, class_names: list[str]) -> tuple[list[str], list[list[Any]]]:
        return ["prediction"], answers[:, None].tolist()

    def describe(self, results: dict[str, Any], part: str) -> str:
        return (
            f"{super().describe(results, part)} (predicting the mean: {results[f'{part}_rmse_of_mean']:.4g})"
        )


TASKS: dict[str, type[Task]] = {task.name: task for task in (Classification, Regression)}
