"""The data module: `SplitData`, with the loaders that Lightning asks for."""

import math
from pathlib import Path
from typing import Any, Self

import torch
from lightning.pytorch import LightningDataModule, Trainer
from torch.utils.data import DataLoader

from ..checkpoints import read_checkpoint
from ..errors import InputError
from . import labelled
from .examples import Part, Series
from .loaders import LateExamples, batches, evaluation_batches
from .sources import is_series_file
from .split_data import Loaded, SplitData
from .steps import Crops

_FEW_SERIES = 2000  # with more, a tenth more adds little
_Loaded = Loaded  # its name in a data module that 0.2 pickled


class ClassificationData(SplitData, LightningDataModule):
    __doc__ = SplitData.__doc__
    _seed: int | None = None

    def _keep(self, options: dict[str, Any]) -> None:
        self.save_hyperparameters(logger=False)  # which finds them itself, and those of a subclass too

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: str | Path, **options: object) -> Self:  # type: ignore[override]
        """The data that a checkpoint was trained on. Nothing that the file names is imported."""
        merged: dict[str, Any] = read_checkpoint(Path(checkpoint_path)).data_options
        if "task" not in merged and is_series_file(str(options.get("source", merged.get("source")))):
            merged |= labelled.FORMAT_1_OPTIONS
        merged |= options
        return cls(**merged)

    def _training_examples(self) -> Part | Crops:
        if isinstance(train := self.parts.train, Series):
            return train.examples(self.typical_steps, self.hparams["batch_size"])
        return train

    def _joining_epoch(self, trainer: Trainer) -> int | None:
        """The first epoch that trains on the validation series, if any does."""
        train, share = self.parts.train, self.hparams["join_validation"]
        if share and self.per_step:
            raise InputError("data.join_validation is for series with one label each. Set it to 0.")
        if not (share and isinstance(train, Series) and train.size < _FEW_SERIES):
            return None
        count, limit = math.ceil(train.size / self.hparams["batch_size"]), trainer.limit_train_batches
        count = min(count, limit) if isinstance(limit, int) else int(count * limit)
        steps = max(math.ceil(count / trainer.accumulate_grad_batches), 1)
        limits = trainer.max_epochs or -1, math.ceil(trainer.max_steps / steps)
        epochs = min((each for each in limits if each > 0), default=0)
        every = trainer.check_val_every_n_epoch or 1
        epoch = every * math.ceil((1 - share) * epochs / every)  # just after a validation
        return epoch if epoch < epochs else None

    def setup(self, stage: str) -> None:
        # Load now: Lightning asks for the test loader in inference mode, whose tensors can't be trained on.
        _ = self.parts
        if self.trainer is not None:
            self._seed = self.trainer.strategy.broadcast(torch.initial_seed())

    def train_dataloader(self) -> DataLoader[Any]:
        seed = torch.initial_seed() if self._seed is None else self._seed
        train, val, late = self._training_examples(), self.parts.val, None
        if self.trainer is not None and (epoch := self._joining_epoch(self.trainer)) is not None:
            assert isinstance(train, Series) and isinstance(val, Series)
            train, late = train.followed_by(val), LateExamples(val.size, epoch)
        return batches(train, self.hparams["batch_size"], self.trainer, seed, late)

    def val_dataloader(self) -> DataLoader[Any]:
        return evaluation_batches(self.parts.val, self.trainer)

    def test_dataloader(self) -> DataLoader[Any]:
        return evaluation_batches(self.parts.test, self.trainer)
