"""The data module: a source, read as sequences or images and split three ways."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from ..errors import InputError
from .examples import Examples, batches
from .scan import Order, scan
from .sources import load_images

_EVALUATION_BATCH_SIZE = 256


class Parts(NamedTuple):
    train: Examples
    val: Examples
    test: Examples


class ClassificationData(LightningDataModule):
    """Labelled sequences `(n, steps, features)` or images, loaded at first use and kept in memory.

    Args:
        source: digits, mnist, fashion-mnist, or a folder that holds the four IDX files.
        root: Where mnist and fashion-mnist are looked for and downloaded to.
        download: Whether to download a data set that is not in root.
        order: One row a step, one pixel a step, the same in a fixed random order, or the whole image.
        size: Average the images down to this height and width.
        batch_size: Examples in a training step.
        val_fraction: The share of the training set that is held out for validation.
        split_seed: Decides which examples are held out.
    """

    def __init__(
        self,
        source: str = "digits",
        root: str = "data",
        download: bool = True,
        order: Order = "rows",
        size: int | None = None,
        batch_size: int = 128,
        val_fraction: float = 0.1,
        split_seed: int = 0,
    ) -> None:
        super().__init__()
        if batch_size < 1:
            raise InputError(f"data.batch_size is {batch_size}; expected 1 or more.")
        if not 0 < val_fraction < 1:
            raise InputError(f"data.val_fraction is {val_fraction}; expected a number between 0 and 1.")
        if not 0 <= split_seed < 2**32:
            raise InputError(f"data.split_seed is {split_seed}; expected 0 to {2**32 - 1}.")
        source, root = str(source), str(root)  # A checkpoint that held a Path would not load safely.
        self.save_hyperparameters(logger=False)

    @cached_property
    def parts(self) -> Parts:
        """The training, validation and test examples."""
        options = self.hparams
        train, test = (
            Examples(scan(images, options["order"], options["size"]), labels)
            for images, labels in load_images(
                options["source"], Path(options["root"]).expanduser(), options["download"]
            )
        )
        total = len(train.labels)
        held_out = round(total * options["val_fraction"])
        if not 0 < held_out < total:
            raise InputError(
                f"data.val_fraction {options['val_fraction']} holds out {held_out} of {total} examples. "
                "Choose one that leaves some for both training and validation."
            )
        rows = torch.randperm(total, generator=torch.Generator().manual_seed(options["split_seed"]))
        return Parts(train.take(rows[held_out:]), train.take(rows[:held_out]), test)

    @property
    def input_size(self) -> int:
        return self.parts.train.inputs.shape[1 if self.hparams["order"] == "image" else -1]

    @property
    def num_classes(self) -> int:
        return 1 + max(int(part.labels.max()) for part in self.parts)

    def setup(self, stage: str) -> None:
        # Load now: Lightning asks for the test loader in inference mode, whose tensors can't be trained on.
        _ = self.parts

    def train_dataloader(self) -> DataLoader[Examples]:
        return batches(self.parts.train, self.hparams["batch_size"], shuffle=True)

    def val_dataloader(self) -> DataLoader[Examples]:
        return batches(self.parts.val, _EVALUATION_BATCH_SIZE)

    def test_dataloader(self) -> DataLoader[Examples]:
        return batches(self.parts.test, _EVALUATION_BATCH_SIZE)
