"""Lightning's trainer, less its guesses: the device, the checkpoint under SLURM, and where to resume."""

from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import Accelerator
from lightning.pytorch.loops import _FitLoop
from lightning.pytorch.trainer.connectors.checkpoint_connector import _CheckpointConnector


class _OnlyNamedCheckpoints(_CheckpointConnector):
    @property
    def _hpc_resume_path(self) -> None:
        return None


class _ResumesByEpochs(_FitLoop):
    """Under `max_steps`, Lightning's own goes back into an epoch that had ended, with the next one's data."""

    def _iteration_based_training(self) -> bool:
        return False


class CommandTrainer(Trainer):
    """Loads a checkpoint only if it is given one, and resumes alike whichever limit sets the run's length.

    Under SLURM, Lightning's own replaces the model with any `hpc_ckpt_*.ckpt` in its root folder, and has no
    option against that.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._checkpoint_connector = _OnlyNamedCheckpoints(self)
        steps = self.fit_loop.epoch_loop
        self.fit_loop = _ResumesByEpochs(self, self.min_epochs, self.max_epochs)
        self.fit_loop.epoch_loop = steps


def settled(accelerator: str | Accelerator) -> str | Accelerator:
    """`auto` is CUDA or else the CPU. Lightning would take MPS first, where the layers have no kernels."""
    if accelerator != "auto":
        return accelerator
    return "cuda" if torch.cuda.is_available() else "cpu"


def describe_device(trainer: Trainer) -> str:
    kind = trainer.strategy.root_device.type
    processes = f", in {trainer.world_size} processes" if trainer.world_size > 1 else ""
    return f"Device: {kind}{processes}. --trainer.accelerator chooses another."
