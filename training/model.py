"""What the LightningModules share: a network, a task, and an optimiser."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, cast, get_args

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor
from torch.optim.lr_scheduler import LambdaLR

from wetcow_torch.layers.ablations import Ablation
from wetcow_torch.layers.inputs import widened

from . import checkpoints
from .data import ClassificationData
from .data.augment import augmentation
from .data.examples import Part, Series
from .divergence import diverged
from .errors import InputError
from .networks import LAYER_NAMES, LAYERS_OF, LayerName, NetworkName
from .networks.ablations import ablate
from .networks.encoder import USUAL_WIDTH, EncoderNetwork
from .networks.lattice import LatticeNetwork
from .networks.one_pass import USUAL_CHAINS, OnePassNetwork
from .networks.recurrent import Readout, RecurrentNetwork
from .networks.series import SeriesNetwork
from .networks.sizes import match_hidden_size, size_of
from .networks.standardised import Standardised
from .optimizer import AdamAndMuon, warmup_cosine
from .tasks import TASKS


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
        network: One recurrent layer, an encoder of three blocks, the closed-form network that
            `wetcow one-pass` fits, or three lattices over an image.
        stride: For lattices: the first one's stride. Above 1, it takes the place of pooling.
        augment: For lattices: the most to turn (degrees), shift and zoom a training image, and the
            probability to flip it. A model trained with flips also scores an image's mirror image. For an
            encoder: warp, how much the speed of a training series drifts.
        ensemble: For an encoder: how many networks, each from its own start values, train and are averaged.
        ablation: A part of the wetcow layer to switch off: the coupling, its imaginary part, β, every
            nonlinearity but the input's shift of the excitation, or every nonlinearity. near-critical
            switches nothing off, but starts every fourth mode as the papers' spiking one.
        class_names: What each label stands for. By default, its number.
        timed: Whether the series come with `dt`.
        typical_steps: The length of a typical series, from which an encoder chooses its strides.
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
        network: NetworkName = "recurrent",
        stride: int = 1,
        augment: dict[str, float] | None = None,
        ablation: Ablation | None = None,
        class_names: list[str] | None = None,
        timed: bool = False,
        ensemble: int = 1,
        typical_steps: int = 100,
    ) -> None:
        super().__init__()
        self.task = TASKS[self.task_name]()
        if network not in LAYERS_OF:
            raise InputError(f"model.network is {network!r}; expected {' or '.join(LAYERS_OF)}.")
        if layer not in LAYERS_OF[network]:
            raise InputError(f"model.layer is {layer!r}; expected one of {', '.join(LAYERS_OF[network])}.")
        if ablation is not None and (layer != "wetcow" or ablation not in get_args(Ablation)):
            raise InputError(
                f"model.ablation is {ablation!r} with layer {layer}; expected the wetcow layer, and one of "
                f"{', '.join(get_args(Ablation))}."
            )
        warp = _warp(augment, self.task.usual_warp) if network == "encoder" else 0.0
        if (stride != 1 or (augment and network != "encoder")) and network != "lattice":
            raise InputError(f"model.{'augment' if stride == 1 else 'stride'} needs model.network lattice.")
        if ensemble < 1 or (ensemble > 1 and network != "encoder"):
            raise InputError(f"model.ensemble is {ensemble}; expected 1, or more with model.network encoder.")
        if stride < 1:
            raise InputError(f"model.stride is {stride}; expected 1 or more.")
        class_names = [str(name) for name in class_names or range(num_classes)]
        if len(class_names) != num_classes:
            raise InputError(f"class_names has {len(class_names)} names; expected {num_classes}.")
        self._augment = augmentation((augment or {}) if network == "lattice" else {})
        readout = cast(Readout, _value_for(layer, readout, "readout"))
        learning_rate = cast(float, _value_for(layer, learning_rate, "learning_rate"))
        layer_options = _options_for(layer, layer_options or {})
        if not 0 < learning_rate < math.inf:
            raise InputError(f"model.learning_rate is {learning_rate}; expected a positive number.")
        if not 0 <= label_smoothing < 1:
            raise InputError(f"model.label_smoothing is {label_smoothing}; expected 0 or more, below 1.")

        def encoder(name: LayerName, width: int, members: int, options: dict[str, Any]) -> EncoderNetwork:
            return EncoderNetwork(name, input_size, width, num_classes, typical_steps, members, warp, options)

        def build(width: int, members: int = 1) -> Standardised:
            if network == "encoder":
                return encoder(layer, width, members, layer_options)
            if network == "one-pass":
                return OnePassNetwork(input_size, width)
            if network == "lattice":
                return LatticeNetwork(layer, input_size, width, num_classes, stride, layer_options)
            return RecurrentNetwork(layer, input_size, width, num_classes, readout, timed, layer_options)

        if hidden_size is None and network == "one-pass":
            hidden_size = USUAL_CHAINS
        elif hidden_size is None and parameter_budget is not None:
            hidden_size = match_hidden_size(layer, build, parameter_budget)
        elif hidden_size is None:
            if network != "encoder":
                raise InputError(f"the {network} network needs model.parameter_budget or model.hidden_size.")
            budget = size_of(lambda: encoder("wetcow", USUAL_WIDTH, 1, {}))
            hidden_size = USUAL_WIDTH if layer == "wetcow" else match_hidden_size(layer, build, budget)
        self.network = build(hidden_size, ensemble)
        if ablation is not None:
            ablate(self.network, ablation)
        self._sums: dict[str, list[Tensor]] = {}  # of each part's epoch so far
        self._last_tally = torch.zeros(0)  # of the last epoch that ended
        self.save_hyperparameters(logger=False)  # The values as settled above, all of them primitives.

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
        try:
            merged: dict[str, Any] = checkpoint.model_options | options
            model = cls(**merged)
            model.load_state_dict(checkpoint.weights)
        except (RuntimeError, TypeError) as error:
            raise InputError(f"the contents of {checkpoint_path} don't fit the model: {error}") from error
        return model.to(map_location or "cpu").eval()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[checkpoints.FORMAT_KEY], checkpoint[checkpoints.TASK_KEY] = (
            checkpoints.FORMAT,
            self.task_name,
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.check_format(checkpoint, "the checkpoint")

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        """Class scores, or for regression the predicted numbers.

        Args:
            inputs: unscaled `(batch, steps, input_size)`, with NaN for a missing value, or for a lattice
                `(batch, channels, height, width)`.
            lengths: `(batch,)`, if the series are padded.
            dt: `(batch, steps)`, for a timed model: how long each sample lasts. NaN is the usual time.
                An encoder or one-pass model that had no times takes it in units of its training step.
        """
        return self.task.answers(self._scores(inputs, lengths, dt).mean(0))

    def _scores(self, inputs: Tensor, *timing: Tensor | None) -> Tensor:
        """`(members, batch, outputs)`. All networks but an ensemble have one member."""
        if isinstance(self.network, EncoderNetwork):
            return self.network.each(inputs, *timing)
        if isinstance(self.network, SeriesNetwork):
            return self.network(inputs, *timing)[None]
        if not self.training and (self.hparams["augment"] or {}).get("flip"):
            return (self.network(inputs) + self.network(inputs.flip(-1)))[None] / 2
        return self.network(inputs)[None]

    def _judged_scores(self, inputs: Tensor, *timing: Tensor | None) -> Tensor:
        return self._scores(inputs, *timing)

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if stage == "fit" and isinstance(data, ClassificationData):
            self._adapt_to(data.parts.train)

    def _adapt_to(self, part: Part) -> None:
        self.network.standardise_on(part)
        self.task.adapt_to(part.labels)

    def _fit_in_one_pass(self, part: Series, seed: int) -> None:
        assert isinstance(self.network, OnePassNetwork)
        self._adapt_to(part)
        left_out = self.network.fit(part, self.task.targets(part.labels, self.hparams["num_classes"]), seed)
        self.network.read_out.rescale(self.task.calibration(left_out, part.labels))

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        inputs, *rest = batch
        loss, totals = self._step([self._augment(inputs), *rest], "train")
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

    def on_test_epoch_end(self) -> None:
        self._log_epoch("test")

    def _loss(self, inputs: Tensor, labels: Tensor, *timing: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """The summed loss, the number of examples, and the scores.

        In training, each member is judged alone.
        """
        each = widened(self._judged_scores(inputs, *timing))
        judged = each if self.training else each.mean(0, keepdim=True)
        smoothing = self.hparams["label_smoothing"] * self.training
        loss, count = self.task.loss(judged.flatten(0, 1), labels.repeat(len(judged)), smoothing)
        return loss / len(judged), count / len(judged), each.detach().mean(0)

    def _step(self, batch: Sequence[Tensor], part: str) -> tuple[Tensor, Tensor]:
        """The summed loss, and apart from autograd that loss beside the number of examples."""
        loss, count, scores = self._loss(*batch)
        sums = torch.stack([loss.detach(), count]), self.task.tally(scores, batch[1])
        # Kept for the epoch's end: `self.log` at every step costs half as much as a small model's gradient.
        before = self._sums.get(part) or [torch.zeros_like(each) for each in sums]
        self._sums[part] = [old + new for old, new in zip(before, sums, strict=True)]
        return loss, sums[0]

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
        optimizer, schedule = self._optimizer_and_schedule(
            int(steps), self.trainer.precision.endswith("true")
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _optimizer_and_schedule(self, steps: int, fused: bool) -> tuple[torch.optim.Adam, LambdaLR]:
        rate = self.hparams["learning_rate"]
        if isinstance(self.network, OnePassNetwork):
            raise InputError("the one-pass network is not trained. Fit it with `wetcow one-pass`.")
        optimizer: torch.optim.Adam
        if isinstance(self.network, LatticeNetwork | EncoderNetwork):
            kernels = self.network.hidden_kernels()
            others = [each for each in self.parameters() if all(each is not kernel for kernel in kernels)]
            fused = fused and isinstance(self.network, EncoderNetwork)
            optimizer = AdamAndMuon(others, kernels, rate, self.network.kernel_boost, fused)
        else:
            optimizer = torch.optim.Adam(self.parameters(), rate, fused=fused)
        return optimizer, LambdaLR(optimizer, partial(warmup_cosine, total=steps))


def _warp(augment: dict[str, float] | None, usual: float) -> float:
    warp = usual if augment is None else augment.get("warp", 0.0)
    if set(augment or ()) - {"warp"} or not 0 <= warp <= 1:
        raise InputError(f"model.augment is {augment}; an encoder takes only a warp from 0 to 1.")
    return warp


def _value_for(layer: LayerName, value: Any, option: str) -> Any:
    if not isinstance(value, dict):
        return value
    if unknown := [name for name in value if name not in LAYER_NAMES]:
        raise InputError(f"model.{option} names {unknown[0]!r}; the layers are {', '.join(LAYER_NAMES)}.")
    if layer not in value:
        raise InputError(f"model.{option} is {value}, with nothing for {layer}. Add it, or give one value.")
    return value[layer]


def _options_for(layer: LayerName, options: dict[str, Any]) -> dict[str, Any]:
    own = options.get(layer, {})
    if not isinstance(own, dict):
        raise InputError(f"model.layer_options.{layer} is {own!r}; expected a mapping such as {{dt: 0.5}}.")
    return {key: value for key, value in options.items() if key not in LAYER_NAMES} | own
