"""A validation recording with its true and predicted labels, in TensorBoard."""

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import move_data_to_device

from ..step_picture import step_figure
from .history import ends_run

_STEPS_BETWEEN = 250
_MOST_CROPS = 4  # that the recording is cut to


class StepPictures(Callback):
    def __init__(self) -> None:
        self._drawn_at = 0

    @torch.no_grad()
    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        logger = next((each for each in trainer.loggers if isinstance(each, TensorBoardLogger)), None)
        due = ends_run(trainer) or trainer.global_step - self._drawn_at >= _STEPS_BETWEEN
        if not (logger and due and trainer.is_global_zero):
            return
        self._drawn_at, options = trainer.global_step, pl_module.hparams
        val = trainer.datamodule.parts.val  # type: ignore[attr-defined]
        start = val.segments[0][:1]
        row = torch.searchsorted(val.starts, start, right=True) - 1
        start = (start - options["typical_steps"]).maximum(val.starts[row])
        length = (val.starts[row] + val.lengths[row] - start).clamp(
            max=_MOST_CROPS * options["typical_steps"]
        )
        inputs, labels, *timing = val.stretches(start, length).take(torch.tensor([0]))
        answers = pl_module.eval()(*move_data_to_device([inputs, *timing], pl_module.device))[0].float().cpu()
        pl_module.train()
        predicted = answers if val.targets.numeric else answers.argmax(-1)
        arrays = (each.numpy() for each in (inputs[0], labels[0], predicted))
        figure = step_figure(*arrays, options["class_names"], "A validation recording")  # type: ignore[call-arg]
        logger.experiment.add_figure("labels/validation", figure, trainer.global_step, close=False)
