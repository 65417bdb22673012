"""A model without Lightning: a network and its task. `Model` is built and loaded by the same functions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from torch import Tensor, nn

from .checkpoints import Checkpoint
from .errors import InputError
from .networks import Design, Network, new_network
from .recipe import USUAL_WARP
from .tasks import ClassWeight, Task, task_named

_Module = TypeVar("_Module", bound=nn.Module)


class Predictor(nn.Module):
    """It has the options, the state dict and the answers of the `Model` for its task, but no training."""

    def __init__(self, task_name: str, /, class_weight: ClassWeight = None, **options: Any) -> None:
        super().__init__()
        self.task, self.network, design = assemble(task_name, class_weight, options)
        self.hparams: dict[str, Any] = design._asdict() | {"class_weight": class_weight}
        del self.hparams["usual_warp"]  # which is the task's

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.task.answers(self.network.each(inputs, lengths, dt).mean(0))


def assemble(
    task_name: str, class_weight: ClassWeight, options: dict[str, Any]
) -> tuple[Task, Network, Design]:
    """The task, the network, and its settled design. `options` are those of a `Design`."""
    design = Design(**options)
    task = task_named(task_name, design.over)(design.num_classes)
    network, design = new_network(design._replace(usual_warp=usual_warp(task)))
    task.weigh_classes(class_weight, design.class_names)
    return task, network, design


def usual_warp(task: Task) -> float:
    return USUAL_WARP * ("warp" in task.unchanged_by)


def restore(
    build: Callable[..., _Module], checkpoint: Checkpoint, path: str | Path, options: dict[str, Any]
) -> _Module:
    """The model in the checkpoint from `path`, in evaluation mode. `options` replace its own."""
    try:
        model = build(**checkpoint.model_options | options)
        model.load_state_dict(checkpoint.weights)
    except (RuntimeError, TypeError) as error:
        raise InputError(f"the contents of {path} don't fit the model: {error}") from error
    return model.eval()
