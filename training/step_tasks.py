"""The tasks with an answer for each step. Scores are `(batch, steps, outputs)`."""

import math
from typing import Any

import torch
from torch import Tensor

from .data.examples import is_labelled
from .tasks import TASKS, Classification, Regression, Task


class _OverSteps(Task):
    """Each step is an example."""

    def adapt_to(self, labels: Tensor, weights: Tensor | None = None) -> None:
        known = is_labelled(labels)
        super().adapt_to(labels[known], None if weights is None else weights[known])

    def judge(
        self, each: Tensor, labels: Tensor, label_smoothing: float, weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        weights = None if weights is None else weights.flatten()
        return super().judge(each.flatten(1, 2), labels.flatten(), label_smoothing, weights)

    def tally(self, scores: Tensor, labels: Tensor) -> Tensor:
        return super().tally(scores.flatten(0, 1), labels.flatten())


class StepRegression(_OverSteps, Regression):
    pass


class StepClassification(_OverSteps, Classification):
    extras = "macro_f1", "segment_f1"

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


def count_segments(true: Tensor, predicted: Tensor) -> Tensor:
    """How many true segments were found, and how many true and predicted ones there are together.

    A segment is a run of one label in a row of `(batch, steps)`, and a step with no true label ends both
    kinds. One is found if a predicted segment of its class shares more than half of their joint stretch.
    """
    known = is_labelled(true)
    true_first, predicted_first = (
        torch.cat([torch.ones_like(known[:, :1]), (x[:, 1:] != x[:, :-1]) | ~known[:, :-1]], 1)[known]
        for x in (true, predicted)
    )

    def run_lengths(first: Tensor) -> Tensor:
        """For each labelled step, the length of its run."""
        numbers = first.cumsum(0)
        return numbers.bincount()[numbers]

    shared_first = true_first | predicted_first
    shared = run_lengths(shared_first)
    joint = run_lengths(true_first) + run_lengths(predicted_first) - shared
    found = shared_first & (true == predicted)[known] & (2 * shared > joint)
    return torch.stack([found.sum(), true_first.sum() + predicted_first.sum()])


def task_named(name: str, per_step: bool) -> type[Task]:
    return (
        {task.name: task for task in (StepClassification, StepRegression)}[name] if per_step else TASKS[name]
    )
