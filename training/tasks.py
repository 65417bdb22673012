"""What is predicted, and how it is judged. Nothing else needs to know whether that is a class or a number."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from . import recipe
from .data.loaders import IGNORED


class Task(nn.Module):
    """A network gives `(batch, outputs)` scores, and a task gives them their meaning."""

    name: ClassVar[str]
    metric: ClassVar[str]  # by which epochs and models are chosen
    sign: ClassVar[int]  # 1 if more of it is better, and -1 if less
    extras: ClassVar[tuple[str, ...]]  # the metrics that are reported beside it
    usual_warp: ClassVar[float]
    figure_format: ClassVar[str]

    def adapt_to(self, labels: Tensor) -> None:
        """Take what must be known of the training labels."""

    def answers(self, scores: Tensor) -> Tensor:
        """What the model returns."""
        raise NotImplementedError

    def loss(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        """The summed loss, and the number of examples that are not stand-ins."""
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

    def calibration(self, left_out: Tensor, labels: Tensor) -> float:
        """A factor for such a fit's scores, from those of each example when it is left out."""
        return 1.0

    def columns(self, answers: Tensor, class_names: list[str]) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows of a table of predictions."""
        raise NotImplementedError

    def describe(self, results: dict[str, Any], part: str) -> str:
        """The scores of `val` or `test`, in words."""
        name = "validation" if part == "val" else part
        return f"{name} {self.metric} {results[f'{part}_{self.metric}']:{self.figure_format}}"


class Classification(Task):
    name, metric, sign, extras = "classification", "accuracy", 1, ("balanced_accuracy",)
    usual_warp, figure_format = recipe.WARP, ".4f"

    def answers(self, scores: Tensor) -> Tensor:
        return scores

    def loss(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        total = functional.cross_entropy(
            scores, labels, ignore_index=IGNORED, reduction="sum", label_smoothing=label_smoothing
        )
        return total, (labels != IGNORED).sum()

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

    def calibration(self, left_out: Tensor, labels: Tensor) -> float:
        # As if one more series had been wrong: a few dozen right answers are no ground for certainty.
        doubt, factors = 1 / (len(labels) + 2), torch.logspace(-1, 2.5, 71).tolist()
        return min(factors, key=lambda factor: self.loss(factor * left_out, labels, doubt)[0].item())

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

    def adapt_to(self, labels: Tensor) -> None:
        std, mean = torch.std_mean(labels.double(), correction=0)
        self.mean.fill_(mean.item())
        self.std.fill_(std.item() or 1.0)

    def _scaled(self, labels: Tensor) -> Tensor:
        return (labels - self.mean) / self.std

    def answers(self, scores: Tensor) -> Tensor:
        return self.mean + self.std * scores[..., 0].float()

    def loss(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        real = ~labels.isnan()
        return ((scores[:, 0] - self._scaled(labels).nan_to_num()) * real).square().sum(), real.sum()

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

    def columns(self, answers: Tensor, class_names: list[str]) -> tuple[list[str], list[list[Any]]]:
        return ["prediction"], answers[:, None].tolist()

    def describe(self, results: dict[str, Any], part: str) -> str:
        return (
            f"{super().describe(results, part)} (predicting the mean: {results[f'{part}_rmse_of_mean']:.4g})"
        )


TASKS: dict[str, type[Task]] = {task.name: task for task in (Classification, Regression)}
