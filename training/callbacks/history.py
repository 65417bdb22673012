"""What a run's report needs beyond its final scores."""

import math
import time
from typing import Any, cast

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.trainer.states import TrainerFn

from ..tasks import Task


def task_of(trainer: Trainer) -> Task:
    return cast(Task, trainer.lightning_module.task)


def validation_score(trainer: Trainer) -> float:
    """The task's metric at the last validation, or NaN before the first."""
    return float(trainer.callback_metrics.get(f"val_{task_of(trainer).metric}", math.nan))


def ends_run(trainer: Trainer) -> bool:
    return trainer.should_stop or trainer.global_step >= trainer.estimated_stepping_batches


def epoch_is_recorded(trainer: Trainer) -> bool:
    """A small set has hundreds of short epochs. Only the last, and those due a validation, are recorded."""
    return ends_run(trainer) or (trainer.current_epoch + 1) % (trainer.check_val_every_n_epoch or 1) == 0


class History(Callback):
    """Keeps each validation's epoch and score, and the time spent in training steps alone."""

    def __init__(self) -> None:
        self.val_curve: list[tuple[float, float]] = []
        self.train_seconds = 0.0
        self.last_tally = torch.zeros(0)  # the task's, of the last validation
        self._started = 0.0
        self._batches = 0

    def state_dict(self) -> dict[str, Any]:
        return {
            "val_curve": self.val_curve,
            "train_seconds": self.train_seconds,
            "batches": self._batches,
            "last_tally": self.last_tally,
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.val_curve, self.train_seconds = state_dict["val_curve"], state_dict["train_seconds"]
        self._batches = state_dict["batches"]
        self.last_tally = state_dict.get("last_tally", self.last_tally)

    def epochs(self, trainer: Trainer) -> float:
        """How many have been trained, with a fraction for one that is not whole."""
        return self._batches / trainer.num_training_batches

    def ends_validated(self, trainer: Trainer) -> bool:
        """Whether the last step was followed by a validation. `max_steps` may fall between two."""
        return bool(self.val_curve) and self.val_curve[-1][0] == self.epochs(trainer)

    def on_train_batch_start(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        self._started = _clock(trainer.strategy.root_device)

    def on_train_batch_end(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        self.train_seconds += _clock(trainer.strategy.root_device) - self._started
        self._batches += 1

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn == TrainerFn.FITTING and not trainer.sanity_checking:
            self.val_curve.append((self.epochs(trainer), validation_score(trainer)))
            self.last_tally = cast(torch.Tensor, pl_module._last_tally)


def _clock(device: torch.device) -> float:
    """The time once the device has done the work that it was given."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter()
