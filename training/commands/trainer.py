"""Lightning's trainer, less its guesses: the device, the checkpoint under SLURM, and where to resume."""

from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import Accelerator
from lightning.pytorch.loops import _FitLoop
from lightning.pytorch.trainer.connectors.checkpoint_connector import _CheckpointConnector

from . import devices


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
    return devices.usual_device().type if accelerator == "auto" else accelerator


def describe_device(trainer: Trainer) -> str:
    return devices.describe(trainer.strategy.root_device, trainer.world_size)
