"""The oscillators' physics in TensorBoard."""

import math

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import move_data_to_device
from matplotlib.figure import Figure
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from wetcow_torch import KuramotoLayer, WetcowLayer, analysis, as_complex, plot, theory

from ..data import ClassificationData
from ..model import Model
from .history import ends_run, epoch_is_recorded

_PROBE_EXAMPLES = 32
_TRACED_MODES = 8
_CRITICALITY_RANGE = 2.0


class DynamicsLogger(Callback):
    """Logs the physics of a `Classifier` with a recurrent WETCOW or Kuramoto layer, and ignores others.

    Of an encoder, it logs the first block.

    The order parameter and the criticality are logged before training and with each validation. The states
    are those of the first validation examples of the trainer's `ClassificationData`.

    >>> from lightning.pytorch import Trainer
    >>> from lightning.pytorch.loggers import TensorBoardLogger
    >>> from wetcow_training.callbacks import DynamicsLogger
    >>> physics = DynamicsLogger(figure_interval=500)
    >>> trainer = Trainer(max_epochs=10, logger=TensorBoardLogger("runs"), callbacks=[physics])
    >>> physics in trainer.callbacks
    True

    Args:
        figure_interval: The least number of steps between figures, which are slow to draw. They are
            also drawn before the first step and after the last.
    """

    def __init__(self, figure_interval: int = 1000) -> None:
        self.figure_interval = figure_interval
        self._drawn_at = 0

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log(trainer, pl_module, draw=True)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if epoch_is_recorded(trainer):
            overdue = trainer.global_step - self._drawn_at >= self.figure_interval
            self._log(trainer, pl_module, draw=ends_run(trainer) or overdue)

    @torch.no_grad()
    def _log(self, trainer: Trainer, model: LightningModule, draw: bool) -> None:
        data = getattr(trainer, "datamodule", None)
        logger = next((each for each in trainer.loggers if isinstance(each, TensorBoardLogger)), None)
        if not (logger and isinstance(model, Model) and isinstance(data, ClassificationData)):
            return
        layer = model.network.watched()
        if not (trainer.is_global_zero and isinstance(layer, WetcowLayer | KuramotoLayer)):
            return

        was_training = model.training
        model.eval()
        probe = data.parts.val.take(torch.arange(data.parts.val.size)[:_PROBE_EXAMPLES])
        inputs, _, *timing = move_data_to_device(probe, model.device)
        outputs = model.network.outputs(inputs, *timing)
        model.train(was_training)
        # The first features of the output belong to the top layer's forward cell.
        series = [as_complex(output[:, : layer.hidden_size].float()).cpu() for output in outputs]
        cell = layer.cells[-1 - layer.bidirectional]

        writer: SummaryWriter = logger.experiment
        step = trainer.global_step
        writer.add_scalar(
            "dynamics/order_parameter", analysis.order_parameter(torch.cat(series)).mean(), step
        )
        if isinstance(layer, WetcowLayer):
            # γ_c falls to 0 with the frequency, so a few damped modes would stretch the axis without end.
            criticality = theory.criticality(cell.mode).float().clamp(-_CRITICALITY_RANGE, _CRITICALITY_RANGE)
            if criticality.isfinite().all():  # A diverged run has no histogram.
                writer.add_histogram("dynamics/criticality", criticality, step)
        if not draw:
            return

        self._drawn_at = step
        adjacency = cell.adjacency.cpu()
        figures = {f"adjacency/{part}": _adjacency_figure(adjacency, part) for part in ("weight", "phase")}
        if isinstance(layer, WetcowLayer):
            figures["dynamics/amplitude"] = _trace_figure(series[0])
        for tag, figure in figures.items():
            writer.add_figure(tag, figure, step, close=False)


def _adjacency_figure(adjacency: Tensor, part: str) -> Figure:
    figure = Figure(figsize=(4.8, 4))
    plot.adjacency(adjacency, figure.add_axes((0.13, 0.12, 0.76, 0.8)), part=part)
    return figure


def _trace_figure(z: Tensor) -> Figure:
    steps, modes = z.shape
    figure = Figure(figsize=(6, 4))
    shown = z[:, :: math.ceil(modes / _TRACED_MODES)]
    axes = plot.traces(shown, torch.arange(1, steps + 1), figure.add_axes((0.13, 0.12, 0.83, 0.8)))
    axes.set(xlabel="step", title=f"{shown.shape[1]} of {modes} modes on one validation example")
    return figure
