"""All that a plan may know of the training data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import recipe
from ..tasks import Task
from .examples import Part, Series

# The options of a model that follow from its data.
FROM_DATA = (
    "input_size",
    "num_classes",
    "class_names",
    "timed",
    "typical_steps",
    "per_step",
    "typical_segment",
)


class Facts(NamedTuple):
    task: type[Task]
    names: Sequence[str]  # of the classes, or of several numbers
    channels: int
    lengths: Tensor  # of each series. Images all have one.
    series: bool = True  # or else images
    timed: bool = False
    typical_segment: int = 1
    shortfall: float = 1.0  # how much a solved head gets wrong, if one has been tried

    @classmethod
    def of(cls, part: Part, task: type[Task], names: Sequence[str]) -> "Facts":
        if isinstance(part, Series):
            return cls(
                task, names, part.channels, part.lengths, True, part.dt is not None, part.typical_segment
            )
        channels = part.inputs.shape[1 if part.inputs.dim() == 4 else -1]
        return cls(task, names, channels, torch.tensor([part.inputs.shape[-2]]), series=False)

    def as_options(self, crop: int | None = None) -> dict[str, Any]:
        """The values of `FROM_DATA`."""
        steps, per_step = int(self.lengths.median()), self.task.over == "steps"
        if per_step:
            steps = crop or recipe.crop(self.lengths, self.typical_segment)
        outputs, names = len(self.names) or 1, list(self.names)
        values = self.channels, outputs, names, self.timed, steps, per_step, self.typical_segment
        return dict(zip(FROM_DATA, values, strict=True))
