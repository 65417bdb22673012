"""What the LightningModules share: a network, a task, and an optimiser."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.plugins.precision import HalfPrecision
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from wetcow_torch.layers.ablations import Ablation
from wetcow_torch.layers.inputs import widened

from . import checkpoints
from .data import ClassificationData
from .divergence import diverged
from .errors import InputError
from .networks import Design, LayerName
from .networks.design import Readout
from .optimizer import OverflowGuard, schedule
from .predictor import assemble, restore
from .recipe import EVENT_STEPS
from .tasks import StepClassification


class Model(LightningModule):
    """A network with a linear head, trained with Adam under a warm-up and a cosine decay.

    A batch is `(inputs, labels)`, followed for series by `forward`'s lengths and dt.

    >>> import torch
    >>> from wetcow_training.classifier import Classifier
    >>> model = Classifier(input_size=3, num_classes=2, hidden_size=8, class_names=["rest", "walk"])
    >>> model(torch.randn(4, 50, 3)).shape  # a score for each series and class
    torch.Size([4, 2])

    Args:
        input_size: Features in a step, or an image's channels.
        num_classes: Labels run from 0 to this, exclusive.
        layer: The kind of layer. gru and lstm are recurrent only, and relu is for lattices only.
        parameter_budget: The layer's width is chosen to bring the whole model nearest to this count.
            None gives a wetcow encoder its usual width, and other encoders as many parameters.
        hidden_size: The layer's width. If given, it takes the place of parameter_budget.
        readout: For the recurrent network: the head reads the final state, the output's mean over time, or a
            summary of both and the output's deviation over time. One value, or one for each layer name.
        learning_rate: The schedule's peak. One value, or one for each layer name.
        label_smoothing: As in cross_entropy. It applies to the training loss only.
        layer_options: Keyword arguments of the layer. Those nested under a layer's name reach only it.
        network: recurrent is one layer, encoder is three blocks, lattice is three lattices over an image,
            and families is what `wetcow one-pass` fits. one-pass is what it fitted in version 0.2.
        stride: For lattices: the first one's stride. Above 1, it takes the place of pooling.
        augment: For lattices: the most to turn (degrees), shift and zoom a training image, and the
            probability to flip it. A model trained with flips also scores an image's mirror image. For an
            encoder: warp, how much the speed of a training series drifts. Where each step has a label:
            jitter, how much the gains and offsets of a crop's channels vary.
        ensemble: For an encoder: how many networks, each from its own start values, train and are averaged.
        ablation: A part of the wetcow layer to switch off: the coupling, its imaginary part, β, every
            nonlinearity but the input's shift of the excitation, or every nonlinearity. near-critical
            switches nothing off, but starts every fourth mode as the papers' spiking one.
        class_names: What each label stands for. By default, its number.
        timed: Whether the series come with `dt`.
        typical_steps: The length of a typical series, from which an encoder chooses its strides.
        class_weight: balanced gives rare classes more weight in training. Or give a weight for
            each class by its name. The best epoch is then the one with the best balanced accuracy.
        per_step: Whether it answers for each step. Labels are then `(batch, steps)`, with -100 or NaN for
            none, and typical_steps is the length of a training crop.
        causal: For such a model: no answer depends on a later sample, so that it can stream.
        frame: For such a model: how many samples its layers take in at once. Null follows typical_segment.
        typical_segment: How many steps the briefest class typically lasts.
        solved_head: For an encoder: a second head reads fixed modes' contests, power and coherence, and the
            waveform. It is solved in closed form before training, and its scores are added when the model is
            evaluated.
        rhythm_bank: For an encoder that answers for each step: narrow modes listen to the signal's changes,
            and their log power joins each frame. Without it, only frames of over 8 samples get a bank.
    """

    task_name: ClassVar[str]

    def __init__(
        self,
        input_size: int,
        num_classes: int,
        layer: LayerName = "wetcow",
        *,
        parameter_budget: int | None = 10_000,
        hidden_size: int | None = None,
        readout: Readout | dict[str, Readout] = "final",
        learning_rate: float | dict[str, float] = 0.003,
        label_smoothing: float = 0.0,
        layer_options: dict[str, Any] | None = None,
        network: str = "recurrent",
        stride: int = 1,
        augment: dict[str, float] | None = None,
        ablation: Ablation | None = None,
        class_names: list[str] | None = None,
        timed: bool = False,
        ensemble: int = 1,
        typical_steps: int = 100,
        class_weight: str | dict[Any, float] | None = None,
        per_step: bool = False,
        causal: bool = False,
        frame: int | None = None,
        typical_segment: int = 1,
        solved_head: bool = False,
        rhythm_bank: bool = False,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in Design._fields}
        super().__init__()
        self.task, self.network, design = assemble(self.task_name, class_weight, given)
        hidden_size, readout, learning_rate = design.hidden_size, design.readout, design.learning_rate
        layer_options, class_names = design.layer_options, design.class_names
        self._guard = OverflowGuard()
        self._sums: dict[str, list[Tensor]] = {}  # of each part's epoch so far
        self._validated: list[tuple[Any, Tensor]] = []  # some series' probabilities and labels, for events
        self._last_tally = torch.zeros(0)  # of the last epoch that ended
        self.save_hyperparameters(logger=False)  # The values as settled above, all of them primitives.
        self.hparams["frame"] = frame  # Lightning leaves out an argument of this name.

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: torch.device | str | None = "cpu",
        weights_only: bool = True,
        **options: object,
    ) -> Self:
        """The model in a checkpoint file or a run's folder, in evaluation mode. `options` replace its own.

        Unlike Lightning's loader, it reads local files only, never unpickles code whatever `weights_only`
        says, and imports nothing that the file names.
        """
        checkpoint = checkpoints.read_checkpoint(Path(checkpoint_path).expanduser())
        if checkpoint.task != cls.task_name:
            other = "Regressor" if checkpoint.task == "regression" else "Classifier"
            raise InputError(
                f"{checkpoint_path} holds a model for {checkpoint.task}. "
                f"Load it with wetcow_training.{other.lower()}.{other}."
            )
        return restore(cls, checkpoint, checkpoint_path, options).to(map_location or "cpu")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[checkpoints.FORMAT_KEY], checkpoint[checkpoints.TASK_KEY] = (
            checkpoints.FORMAT,
            self.task_name,
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.check_format(checkpoint, "the checkpoint")

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        """Class scores, or for regression the predicted numbers: for each series, or for each of its steps.

        Args:
            inputs: unscaled `(batch, steps, input_size)`, with NaN for a missing value, or for a lattice
                `(batch, channels, height, width)`.
            lengths: `(batch,)`, if the series are padded.
            dt: `(batch, steps)`, for a timed model: how long each sample lasts. NaN is the usual time.
                An encoder or one-pass model that had no times takes it in units of its training step.
        """
        return self.task.answers(self.network.each(inputs, lengths, dt).mean(0))

    def _judged_scores(self, inputs: Tensor, *timing: Tensor | None) -> Tensor:
        return self.network.each(inputs, *timing)

    def setup(self, stage: str) -> None:
        if isinstance(plugin := self.trainer.precision_plugin, HalfPrecision):
            # It would round inputs and targets before they are standardised. The network rounds them after.
            plugin.convert_input = lambda data: data  # type: ignore[method-assign]
        data = getattr(self.trainer, "datamodule", None)
        if stage == "fit" and isinstance(data, ClassificationData):
            self.network.adapt_to(data.parts.train, self.task)
            # Every process has solved the same, so DDP need not send it round at each step.
            self._ddp_params_and_buffers_to_ignore = [x for x in self.state_dict() if ".solved." in x]
        elif stage == "fit" and self.hparams["solved_head"]:
            raise InputError(
                "solved_head needs a ClassificationData to be solved on. Give one, or turn it off."
            )
        elif stage == "fit" and self.hparams["class_weight"] == "balanced":
            raise InputError(
                "class_weight balanced needs a ClassificationData to count. Give each class's weight."
            )

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if getattr(self.trainer.precision_plugin, "scaler", None) is None:  # which skips such steps itself
            self._guard.checked_norm(self.parameters(), self.trainer.global_step)

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        inputs, *rest = batch
        loss, totals = self._step([self.network.augmented(inputs), *rest], "train")
        totals = self._over_processes(totals)
        if not totals.isfinite().all():
            raise diverged(self, "the training loss", inputs)
        # DDP averages the processes' gradients, but their shares of a batch may differ in size.
        return loss / (totals[1].item() / self.trainer.world_size)

    def validation_step(self, batch: Sequence[Tensor]) -> None:
        self._step(batch, "val")

    def test_step(self, batch: Sequence[Tensor]) -> None:
        self._step(batch, "test")

    def on_train_epoch_end(self) -> None:
        self._log_epoch("train")

    def on_validation_epoch_end(self) -> None:
        self._log_epoch("val")
        if self._validated:
            from .events import best_rule  # imports numba

            rule = best_rule(self._validated, self.hparams["typical_segment"])
            self.network.get_buffer("event_rule").copy_(torch.tensor(rule))
            self._validated = []

    def on_test_epoch_end(self) -> None:
        self._log_epoch("test")

    def _step(self, batch: Sequence[Tensor], part: str) -> tuple[Tensor, Tensor]:
        """The summed loss, and apart from autograd that loss beside the number of examples."""
        inputs, labels, *timing = batch
        each = widened(self._judged_scores(inputs, *timing))
        loss, count = self.task.judge(each, labels, self.hparams["label_smoothing"])
        sums = torch.stack([loss.detach(), count]), self.task.tally(each.detach().mean(0), labels)
        if part == "val" and isinstance(self.task, StepClassification) and self.trainer.state.fn == "fit":
            self._keep_for_events(each.detach().mean(0), labels, timing[0] if timing else None)
        # Kept for the epoch's end: `self.log` at every step costs half as much as a small model's gradient.
        before = self._sums.get(part) or [torch.zeros_like(each) for each in sums]
        self._sums[part] = [old + new for old, new in zip(before, sums, strict=True)]
        return loss, sums[0]

    def _keep_for_events(self, scores: Tensor, labels: Tensor, lengths: Tensor | None) -> None:
        room = EVENT_STEPS - sum(len(each) for _, each in self._validated)
        for row in range(len(labels)):
            steps = min(labels.shape[1] if lengths is None else int(lengths[row]), room)
            if steps > 0:
                self._validated.append(
                    (scores[row, :steps].softmax(-1).cpu().numpy(), labels[row, :steps].cpu())
                )
                room -= steps

    def _over_processes(self, totals: Tensor) -> Tensor:
        return self.trainer.strategy.reduce(totals.clone(), reduce_op="sum")

    def _log_epoch(self, part: str) -> None:
        if sums := self._sums.pop(part, None):
            (loss, count), self._last_tally = (self._over_processes(each).cpu() for each in sums)
            if not loss.isfinite():
                raise diverged(self, f"the {part} loss")
            metrics = {"loss": (loss / count).item(), **self.task.metrics(self._last_tally)}
            self.log_dict({f"{part}_{name}": value for name, value in metrics.items()})

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        steps = self.trainer.estimated_stepping_batches
        if not 0 <= steps < math.inf:
            raise InputError("the learning-rate schedule needs an end. Set trainer.max_epochs or max_steps.")
        # Lightning can't clip the gradients of a fused optimiser under mixed precision.
        fused = self.trainer.precision.endswith("true")
        optimizer = self.network.optimizer(list(self.parameters()), self.hparams["learning_rate"], fused)
        scheduler = schedule(optimizer, int(steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
