"""Each kind of target, and how it is judged. A new kind is a `Task` in `TASKS`, and needs no other file."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.layers.inputs import widened

from .errors import InputError
from .precision import FullPrecision
from .segments import count_segments
from .targets import IGNORED, Over, Targets

# "balanced", or a weight for each class by its name. A class that is not named has 1.
ClassWeight = str | Mapping[Any, float] | None
_MOST_FAVOUR, _FEW_EXAMPLES = 10, 8


class Task(FullPrecision):
    """A network gives `outputs` scores for each series or each step, and a task gives them their meaning."""

    name: ClassVar[str]  # which checkpoints store, so it can never change
    over: ClassVar[Over] = "series"
    read_as: ClassVar[Literal["classification", "regression"]]  # whether a file's labels are classes
    metric: ClassVar[str]  # by which epochs and models are chosen
    sign: ClassVar[int]  # 1 if more of it is better, and -1 if less
    extras: ClassVar[tuple[str, ...]]  # the metrics that are reported beside it
    unchanged_by: ClassVar[frozenset[str]]  # the augmentations that leave a target as it is
    figure_format: ClassVar[str]

    def __init__(self, outputs: int = 1) -> None:
        super().__init__()

    def weigh_classes(self, class_weight: ClassWeight, class_names: list[str]) -> None:
        if class_weight is not None:
            raise InputError(
                f"model.class_weight is {class_weight!r}, but {self.name} has no classes. Leave it out."
            )

    @property
    def chosen_by(self) -> str:
        """The metric that picks the best epoch."""
        return self.metric

    def adapt_to(self, targets: Targets) -> None:
        """Take what must be known of the training targets."""

    def weighed(self, labels: Tensor, weights: Tensor | None = None) -> Tensor | None:
        """How much each example counts in training, with its class's weight. None if all count alike."""
        return weights

    def judge(
        self, each: Tensor, labels: Tensor, label_smoothing: float, weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The summed loss of a network's `each`, and the number of examples.

        Training judges every member alone, with smoothing and weights. Otherwise their mean is judged.
        """
        if self.over == "steps":  # Each is an example.
            each, labels = each.flatten(1, 2), labels.flatten(0, 1)
            weights = None if weights is None else weights.flatten()
        each = widened(each) if self.training else widened(each).mean(0, keepdim=True)
        found = [self.losses(scores, labels, label_smoothing * self.training) for scores in each]
        losses = torch.stack([losses for losses, _ in found]).mean(0)
        if self.training and (weights := self.weighed(labels, weights)) is not None:
            losses = losses * weights.to(losses)
        return losses.sum(), found[0][1].sum().to(losses)

    def answers(self, scores: Tensor) -> Tensor:
        """What the model returns."""
        raise NotImplementedError

    def readable(self, scores: Tensor) -> Tensor:
        """Probabilities, or numbers in their own units, with an axis of outputs."""
        return scores.softmax(-1)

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
    read_as, unchanged_by, figure_format = "classification", frozenset({"jitter", "warp"}), ".4f"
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

    def adapt_to(self, targets: Targets) -> None:
        if (given := self._class_weights) is not None:
            known = targets[targets.known]
            counts = known.values.bincount(known.weights, len(given)).double()
            given = (
                torch.where(counts > 0, 1 / counts.clamp(min=self._least(counts)), 0)
                if self._balanced
                else given
            )
            self._class_weights = given * counts.sum() / (given @ counts)  # a mean of 1 over the examples

    def _least(self, counts: Tensor) -> float:
        """A rarer class is weighted as if it had so many examples.

        With more, it would claim the others' ground.
        """
        most = counts.max().item()
        return 0.0 if self.over == "steps" else min(max(most / _MOST_FAVOUR, _FEW_EXAMPLES), most)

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
        pairs = (labels.clamp(min=0) * classes + scores.argmax(-1)).flatten()
        return counts.index_add_(0, pairs, (labels != IGNORED).long().flatten()).view(classes, classes)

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
    """One number or several. Scores count deviations from the training mean; all else is in their units."""

    name, metric, sign, extras = "regression", "rmse", -1, ("mae", "rmse_of_mean")
    # A warp would change a heart rate, and jitter a level.
    read_as, unchanged_by, figure_format = "regression", frozenset(), ".4g"
    mean: Tensor
    std: Tensor

    def __init__(self, outputs: int = 1) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(outputs).squeeze())
        self.register_buffer("std", torch.ones(outputs).squeeze())

    def adapt_to(self, targets: Targets) -> None:
        mean = (values := targets.values.double()).nanmean(0)
        std = (values - mean).square().nanmean(0).sqrt().float()
        self.mean.copy_(mean.nan_to_num().squeeze())
        self.std.copy_(std.where(std > 0, 1).squeeze())

    def _scaled(self, labels: Tensor) -> Tensor:
        """`(examples, outputs)`."""
        return ((labels - self.mean) / self.std).reshape(-1, self.mean.numel())

    def _errors(self, scores: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """They are 0 where there is no target. The second result says where there is one."""
        real = ~(scaled := self._scaled(labels)).isnan()
        return (scores.flatten(0, -2) - scaled.nan_to_num()) * real, real

    def answers(self, scores: Tensor) -> Tensor:
        return self.mean + self.std * scores.squeeze(-1).float()

    def readable(self, scores: Tensor) -> Tensor:
        return self.mean + (self.std * scores).to(torch.promote_types(self.mean.dtype, scores.dtype))

    def losses(self, scores: Tensor, labels: Tensor, label_smoothing: float) -> tuple[Tensor, Tensor]:
        errors, real = self._errors(scores, labels)
        return errors.square().mean(1), real.any(1)

    def tally(self, scores: Tensor, labels: Tensor) -> Tensor:
        errors, real = self._errors(scores, labels)
        sums = real, errors.square(), errors.abs(), self._scaled(labels).nan_to_num().square()
        return torch.cat([each.sum(0) for each in sums])

    def metrics(self, tally: Tensor) -> dict[str, float]:
        """Of several numbers, the mean of their figures."""
        count, squared, absolute, of_mean = tally.view(4, -1).double()
        values = {"rmse": (squared / count).sqrt(), "mae": absolute / count}
        values["rmse_of_mean"] = (of_mean / count).sqrt()
        return {name: (self.std.cpu() * value).nanmean().item() for name, value in values.items()}

    def targets(self, labels: Tensor, outputs: int) -> Tensor:
        return self._scaled(labels)

    def shortfall(self, left_out: Tensor, labels: Tensor) -> float:
        return min(self._errors(left_out, labels)[0].square().mean().item() + 1 / len(labels), 1)

    def shares(self, shortfall: float) -> tuple[float, float]:
        share = (1 - shortfall) ** 4 / 2  # A poor one would pull every answer towards the mean.
        return 1 - share, share

    def columns(self, answers: Tensor, class_names: list[str]) -> tuple[list[str], list[list[Any]]]:
        return ["prediction"] if answers.dim() == 1 else class_names, answers.view(len(answers), -1).tolist()

    def describe(self, results: dict[str, Any], part: str) -> str:
        return (
            f"{super().describe(results, part)} (predicting the mean: {results[f'{part}_rmse_of_mean']:.4g})"
        )


class StepRegression(Regression):
    over = "steps"


class StepClassification(Classification):
    over, extras = "steps", ("macro_f1", "segment_f1")

    def tally(self, scores: Tensor, labels: Tensor) -> Tensor:
        """The confusion matrix's entries, and then what `count_segments` gives."""
        return torch.cat([super().tally(scores, labels).flatten(), count_segments(labels, scores.argmax(-1))])

    def metrics(self, tally: Tensor) -> dict[str, float]:
        confusion, (found, segments) = _confusion(tally), tally[-2:].tolist()
        f1 = 2 * confusion.diagonal() / (confusion.sum(0) + confusion.sum(1))
        extras = {"macro_f1": f1.nanmean().item(), "segment_f1": 2 * found / max(segments, 1)}
        return super().metrics(confusion) | extras

    def details(self, tally: Tensor) -> dict[str, Any]:
        return super().details(_confusion(tally))

    def describe(self, results: dict[str, Any], part: str) -> str:
        macro, segment = (results[f"{part}_{name}"] for name in self.extras)
        return f"{super().describe(results, part)} (macro F1 {macro:.4f}, segment F1 {segment:.4f})"


def _confusion(tally: Tensor) -> Tensor:
    return tally[:-2].view(math.isqrt(len(tally) - 2), -1)


TASKS: dict[tuple[str, Over], type[Task]] = {
    (task.name, task.over): task for task in (Classification, Regression, StepClassification, StepRegression)
}
READ_AS = {task.name: task.read_as for task in TASKS.values()}


def task_named(name: str, over: Over) -> type[Task]:
    if (name, over) not in TASKS:
        raise InputError(f"there is no task {name} over {over}. Give another data.task or data.per_step.")
    return TASKS[name, over]
