"""One progress bar for a whole run, where Lightning's own draws two for each epoch."""

import math
import sys
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm import tqdm

from .history import task_of, validation_score


class RunProgress(ProgressBar):
    def __init__(self, label: str) -> None:
        super().__init__()
        self._label = label
        self._enabled = True
        self._bar = tqdm(disable=True)

    def enable(self) -> None:
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar = tqdm(
            desc=self._label,
            total=trainer.estimated_stepping_batches,
            initial=trainer.global_step,
            disable=not self._enabled,
            mininterval=0.2 if sys.stderr.isatty() else 30,
            bar_format="{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}{postfix}",
        )

    def on_train_batch_end(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        self._bar.update(trainer.global_step - self._bar.n)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        status = f"epoch {trainer.current_epoch + 1}"
        if not math.isnan(score := validation_score(trainer)):
            status += f", validation {task_of(trainer).metric} {score:.3g}"
        self._bar.set_postfix_str(status, refresh=False)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._bar.close()
