"""Compiling kernels before a step's clock starts."""

from collections.abc import Hashable, Sequence
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import nn


class WarmUp(Callback):
    """Takes a gradient, and drops it, on the first batch of each kind.

    What is compiled depends on the device, the precision and the padding, so only the batch
    itself is sure to need the same kernels as its step. Weights, gradients and buffers stay as they were.
    Dropout draws random numbers, so `SeedEachStep` must come after this callback.
    """

    def __init__(self) -> None:
        self._seen: set[Hashable] = set()

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Sequence[Any], batch_idx: int
    ) -> None:
        inputs, _, *timing = batch
        padded = bool(timing) and bool((timing[0] != inputs.shape[1]).any())
        if (kind := (len(inputs) == 1, padded)) in self._seen:
            return
        self._seen.add(kind)

        # In training, a batch norm would update its statistics, and a synchronised one would wait for
        # processes that have seen their own kind before.
        norms = [
            module
            for module in pl_module.modules()
            if module.training and isinstance(module, nn.BatchNorm2d | nn.SyncBatchNorm)
        ]
        for norm in norms:
            norm.eval()
        buffers = {
            name: each.clone() for name, each in pl_module.named_buffers() if name.endswith(".carried")
        }
        try:
            with trainer.precision_plugin.train_step_context():
                scores = pl_module(inputs, *timing)
            learned = [parameter for parameter in pl_module.parameters() if parameter.requires_grad]
            torch.autograd.grad(scores, learned, torch.ones_like(scores), allow_unused=True)
        finally:
            pl_module.load_state_dict(buffers, strict=False)
            for norm in norms:
                norm.train()
