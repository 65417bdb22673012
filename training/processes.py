"""One process, or several under DDP of which only the first touches the output."""

import atexit
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from lightning.pytorch import Trainer
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from torch import distributed

from . import checkpoints
from .errors import InputError

T = TypeVar("T")


class Processes:
    """Starts and joins the processes that a trainer asks for. Later trainers find them running."""

    def __init__(self, trainer: Trainer) -> None:
        self._strategy = strategy = trainer.strategy
        if isinstance(strategy, SingleDeviceStrategy):
            return
        if not isinstance(strategy, DDPStrategy) or strategy._start_method != "popen":
            raise InputError("trainer.strategy must be auto or ddp: the command runs once in each process.")
        try:
            if strategy.launcher is not None:
                strategy.launcher.launch(lambda: None, trainer=trainer)
            strategy.setup_environment()
        except (RuntimeError, ValueError) as error:
            raise InputError(f"the processes can't be started or joined: {error}") from error
        atexit.register(_leave_group)

    def first(self, job: Callable[[], T]) -> T:
        """Do a job in the first process and give its result to all. If it fails, all of them stop."""
        result = failure = None
        if self._strategy.is_global_zero:
            try:
                result = job()
            except (InputError, OSError) as error:
                failure = error
        shared, failed = self._strategy.broadcast((result, failure is not None))
        if failed:
            raise failure or SystemExit(2)
        return shared  # type: ignore[return-value]

    def say(self, text: str) -> None:
        if self._strategy.is_global_zero:
            print(text, flush=True)


def _leave_group() -> None:
    """Lightning does this for NCCL only, but gloo's threads can abort a process that is shutting down."""
    if distributed.is_initialized():
        distributed.destroy_process_group()


class SafeCheckpointIO(CheckpointIO):
    """Lightning's own stages a file in the temporary folder, and swallows a `PermissionError`."""

    def __init__(self, processes: Processes) -> None:
        self._processes = processes

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        checkpoints.save(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return self._processes.first(lambda: checkpoints.load(Path(path)))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
