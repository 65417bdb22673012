"""Lightning's trainer, less two of its guesses: the device, and the checkpoint under SLURM."""

from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import Accelerator
from lightning.pytorch.trainer.connectors.checkpoint_connector import _CheckpointConnector


class _OnlyNamedCheckpoints(_CheckpointConnector):
    @property
    def _hpc_resume_path(self) -> None:
        return None


class CommandTrainer(Trainer):
    """Loads a checkpoint only if it is given one.

    Under SLURM, Lightning's own replaces the model with any `hpc_ckpt_*.ckpt` in its root folder, and has no
    option against that.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._checkpoint_connector = _OnlyNamedCheckpoints(self)


def settled(accelerator: str | Accelerator) -> str | Accelerator:
    """`auto` is CUDA or else the CPU. Lightning would take MPS first, where the layers have no kernels."""
    if accelerator != "auto":
        return accelerator
    return "cuda" if torch.cuda.is_available() else "cpu"


def describe_device(trainer: Trainer) -> str:
    kind = trainer.strategy.root_device.type
    processes = f", in {trainer.world_size} processes" if trainer.world_size > 1 else ""
    return f"Device: {kind}{processes}. --trainer.accelerator chooses another."
