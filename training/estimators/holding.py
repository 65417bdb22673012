"""The labels that a step estimator keeps from most of its training, and what it learns from them."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..data.steps import StepSeries
from ..recipe import EVENT_STEPS
from ..targets import unlabelled_like
from ..tasks import Regression, Task

_FEWEST = 200  # labelled steps, below which none are spared
_BLOCKS = 4
_FAR_BELOW = 0.2


class HeldOut:
    """Whole groups or recordings if there are enough, and otherwise a few stretches.

    `rest` has the other labels.
    """

    score: float | None = None

    def __init__(self, part: StepSeries, fraction: float, groups: Tensor | None) -> None:
        self.part, self.rest, known = part, part, part.targets.known
        if not fraction or known.sum() < _FEWEST:
            return
        units, total = torch.arange(part.size) if groups is None else groups, int(known.sum())
        fraction, count = min(fraction, EVENT_STEPS / total), int(units.max()) + 1
        order = known.cumsum(0).sub_(1).mul_(_BLOCKS).remainder_(total)
        choices = [(order > (0.6 - fraction) * total) & (order <= 0.6 * total)]
        if count >= (5 if groups is not None else 10):
            chosen = max(round(fraction * count), 1)
            whole = torch.isin(units, ((torch.arange(chosen) + 0.5) * count / chosen).long())
            choices.insert(0, whole.repeat_interleave(part.lengths))
        for held in choices:
            left, taken = part.labels[known & ~held], (known & held).sum()
            keeps_all = (
                (~left.isnan()).any(0).all()
                if part.targets.numeric
                else len(left.unique()) == len(part.labels[known].unique())
            )
            if keeps_all and 0 < taken < total:
                self.held, self.rest = held, StepSeries(part.values, self._only(~held), part.lengths, part.dt)
                return

    def _only(self, steps: Tensor) -> Any:
        labels = self.part.labels.clone()
        labels[~steps] = unlabelled_like(labels[~steps])
        return replace(self.part.targets, values=labels)

    def _answers(self, network: Any, steps: Tensor) -> list[tuple[Tensor, Tensor]]:
        """The scores and the labels of each run of these steps, up to a limit.

        Each hears what came before.
        """
        part, found, room = self.part, [], EVENT_STEPS
        opens = (steps != steps.roll(1)).index_fill_(0, part.starts, True).nonzero()[:, 0]
        runs = torch.stack([opens, torch.cat([opens[1:], torch.tensor([len(steps)])])], 1)[steps[opens]]
        runs = runs[:: int(steps.sum()) // (2 * EVENT_STEPS) + 1]
        for start, end in runs.tolist():
            if (end := min(end, start + room)) <= start:
                break
            first = max(start - network.crop // 4, int(part.starts[part.starts <= start][-1]))
            given = (
                x if x is None else x[first:end][None].to(network.std.device)
                for x in (part.values, None, part.dt)
            )
            found.append((network(*given)[0, start - first :].cpu(), part.labels[start:end]))
            room -= end - start
        return found

    def _merit(self, task: Task, found: list[tuple[Tensor, Tensor]]) -> tuple[float, float]:
        """The accuracy or R², and that of always giving the commonest class or the training mean."""
        scores, labels = (torch.cat(each) for each in zip(*found, strict=True))
        if isinstance(task, Regression):
            _, squared, _, of_mean = task.tally(scores, labels).view(4, -1)
            return (1 - squared / of_mean.clamp(min=1e-30))[of_mean > 0].mean().item(), 0.0
        known, commonest = labels >= 0, self.part.labels[self.part.targets.known].bincount().argmax()
        right, usual = (
            (each == labels)[known].double().mean().item() for each in (scores.argmax(-1), commonest)
        )
        return right, usual

    @torch.no_grad()
    def judge(self, network: Any, task: Task) -> None:
        held, weighed = self._answers(network, self.held), task.chosen_by != task.metric
        self.score, usual = self._merit(task, held)
        seen = self._merit(task, self._answers(network, ~self.held))[0]
        numbers = isinstance(task, Regression)
        said = f"The held-out {'R²' if numbers else 'accuracy'} is {self.score:.2f}"
        if self.score <= usual and not weighed:
            guess = "the mean" if numbers else "the commonest class"
            advice = "Check that y lines up with X, and leave max_steps alone."
            _warn(f"{said}, no better than always giving {guess} ({usual:.2f}). {advice}")
        elif self.score < seen - _FAR_BELOW:
            advice = "Add recordings, or filter out what differs between them."
            _warn(f"{said}, far below the {seen:.2f} on the steps it trained on. {advice}")
        if not numbers:
            from ..events import best_rule  # imports numba

            rule = best_rule([(x.softmax(-1).numpy(), y) for x, y in held], self.part.typical_segment)
            network.event_rule.copy_(torch.tensor(rule))


def _warn(doubt: str) -> None:
    warnings.warn(doubt, stacklevel=7)
