"""Saving a run so that it can go on, from any step, as if it had never stopped."""

import math
import signal
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from ..checkpoints import BEST, LAST, save
from ..divergence import diverged
from ..errors import Stopped
from ..processes import Processes
from ..recipe import step_seed
from ..signals import handle_with, stop_now
from .history import epoch_is_recorded, task_of

_SECONDS_BETWEEN_SAVES = 600


class Checkpoints(Checkpoint):
    """Keeps the best validated model, and the last state: after each epoch, now and then, and on a signal."""

    def __init__(self, folder: Path, processes: Processes) -> None:
        self.folder, self._processes = folder, processes
        # The task's metric with more being better, and then minus the loss.
        self.best: tuple[float, float] | None = None
        self._batches = 0  # of this epoch
        self._signal = 0
        self._saved_at = time.monotonic()

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "batches": self._batches}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best, self._batches = state_dict["best"], state_dict["batches"]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        handle_with(self._note)  # in place of Lightning's, which saves nothing
        loader: Any = trainer.train_dataloader
        loader.sampler.skip = self._batches * loader.batch_size

    def _note(self, number: int, frame: Any) -> None:
        if self._signal == number == signal.SIGINT:
            raise Stopped(number)
        self._signal = number

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._batches = batch_idx + 1
        # Lightning would skip a validation that was due at the step it resumes from.
        counted = self._batches if trainer.check_val_every_n_epoch else trainer.fit_loop.total_batch_idx + 1
        waits = trainer.is_last_batch or counted % (trainer.val_check_batch or math.inf) == 0
        if not (
            waits
            or self._batches % trainer.accumulate_grad_batches
            or trainer.global_step == trainer.max_steps
        ):
            self._save_last(trainer, due=time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.offer(trainer, trainer.callback_metrics)

    def offer(self, trainer: Trainer, metrics: Mapping[str, Any]) -> None:
        """Save the trainer's model as the best if these validation metrics are."""
        task = task_of(trainer)
        score = task.sign * float(metrics[f"val_{task.chosen_by}"]), -float(metrics["val_loss"])
        if self.best is None or score > self.best:
            self.best = score
            self._save(trainer, BEST)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._batches = 0
        self._save_last(trainer, due=epoch_is_recorded(trainer))

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        handle_with(stop_now)
        if self._signal:
            raise Stopped(self._signal)

    def _save_last(self, trainer: Trainer, due: bool) -> None:
        """Save if it is due or a signal came, to any process, and stop after a signal."""
        interrupted, terminated = self._signal == signal.SIGINT, self._signal == signal.SIGTERM
        if trainer.world_size > 1:
            votes = torch.tensor([due, interrupted, terminated], dtype=torch.float32)
            votes = trainer.strategy.reduce(votes.to(trainer.strategy.root_device), reduce_op="sum")
            due, interrupted, terminated = votes.bool().tolist()
        if due or interrupted or terminated:
            self._save(trainer, LAST)
            self._saved_at = time.monotonic()
        if interrupted or terminated:
            raise Stopped(
                signal.SIGTERM if terminated else signal.SIGINT,
                f"Step {trainer.global_step} is saved in {self.folder / LAST}.",
            )

    def _save(self, trainer: Trainer, name: str) -> None:
        if not all(parameter.isfinite().all() for parameter in trainer.lightning_module.parameters()):
            raise diverged(trainer.lightning_module, "a weight")
        # trainer.save_checkpoint would leave the other processes waiting for ever if the first one failed.
        content = trainer._checkpoint_connector.dump_checkpoint()
        self._processes.first(lambda: save(content, self.folder / name))


class KeepStoppingState(Callback):
    """Saves what early stopping reads and decides, which Lightning's checkpoints leave out."""

    _KEY = "wetcow_stopping"

    def __init__(self) -> None:
        self._metrics: dict[str, torch.Tensor] = {}

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[self._KEY] = bool(trainer.should_stop), dict(trainer.callback_metrics)

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        trainer.should_stop, self._metrics = checkpoint.get(self._KEY, (False, {}))

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.callback_metrics.update(self._metrics)


class SeedEachStep(Callback):
    """Dropout and augmentation then depend on the seed and the step alone, and a checkpoint needs no more."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        seed = step_seed(self.seed, trainer.current_epoch, batch_idx, trainer.global_rank)
        # torch.manual_seed is slow while a device that it could seed is unused.
        (torch.default_generator if pl_module.device.type == "cpu" else torch).manual_seed(seed)


class StopOnSignal(Callback):
    """Lightning's own handler of SIGTERM exits with status 0."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        handle_with(stop_now)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit":
            handle_with(stop_now)

    on_test_start = on_train_start
