"""The LightningModule: loss, metrics and optimiser around a shallow network."""

import math
from collections import defaultdict
from functools import partial
from typing import Any, cast, get_args

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor
from torch.nn import functional as F

from .data import ClassificationData
from .data.augment import augmentation
from .data.examples import Examples
from .errors import InputError
from .networks import LAYER_NAMES, LAYERS_OF, LayerName, NetworkName
from .networks.ablations import Ablation, ablate
from .networks.lattice import LatticeNetwork
from .networks.recurrent import Readout, RecurrentNetwork
from .networks.sizes import match_hidden_size

_WARMUP_FRACTION = 0.05


class Classifier(LightningModule):
    """A shallow network with a linear head, trained with Adam under a warm-up and a cosine decay.

    Args:
        input_size: Features in a step, or an image's channels.
        num_classes: Labels run from 0 to this, exclusive.
        layer: The kind of layer. gru and lstm are recurrent only, and relu is for lattices only.
        parameter_budget: The layer's width is chosen to bring the whole model nearest to this count.
        hidden_size: The layer's width. If given, it takes the place of parameter_budget.
        readout: Whether the head reads the final state or the output's mean over time. One value, or
            one for each layer name.
        learning_rate: The schedule's peak. One value, or one for each layer name.
        label_smoothing: As in cross_entropy. It applies to the training loss only.
        layer_options: Keyword arguments of the layer. Those nested under a layer's name reach only it.
        network: One recurrent layer over a sequence, or three lattices over an image.
        augment: For lattices: the most to turn (degrees), shift and zoom a training image, and the
            probability to flip it.
        ablation: A part of the wetcow layer to switch off: the coupling, its imaginary part, every
            nonlinearity but the input's shift of the excitation, or every nonlinearity.
    """

    def __init__(
        self,
        input_size: int,
        num_classes: int,
        layer: LayerName = "wetcow",
        parameter_budget: int = 10_000,
        hidden_size: int | None = None,
        readout: Readout | dict[str, Readout] = "final",
        learning_rate: float | dict[str, float] = 0.003,
        label_smoothing: float = 0.0,
        layer_options: dict[str, Any] | None = None,
        network: NetworkName = "recurrent",
        augment: dict[str, float] | None = None,
        ablation: Ablation | None = None,
    ) -> None:
        super().__init__()
        if network not in LAYERS_OF:
            raise InputError(f"model.network is {network!r}; expected {' or '.join(LAYERS_OF)}.")
        if layer not in LAYERS_OF[network]:
            raise InputError(f"model.layer is {layer!r}; expected one of {', '.join(LAYERS_OF[network])}.")
        if ablation is not None and (layer != "wetcow" or ablation not in get_args(Ablation)):
            raise InputError(
                f"model.ablation is {ablation!r} with layer {layer}; expected the wetcow layer, and one of "
                f"{', '.join(get_args(Ablation))}."
            )
        if augment and network != "lattice":
            raise InputError("model.augment changes images, so it needs model.network lattice.")
        self._augment = augmentation(augment or {})
        readout = cast(Readout, _value_for(layer, readout, "readout"))
        learning_rate = cast(float, _value_for(layer, learning_rate, "learning_rate"))
        layer_options = _options_for(layer, layer_options or {})
        if not 0 < learning_rate < math.inf:
            raise InputError(f"model.learning_rate is {learning_rate}; expected a positive number.")
        if not 0 <= label_smoothing < 1:
            raise InputError(f"model.label_smoothing is {label_smoothing}; expected 0 or more, below 1.")

        def build(width: int) -> LatticeNetwork | RecurrentNetwork:
            if network == "lattice":
                return LatticeNetwork(layer, input_size, width, num_classes, layer_options)
            return RecurrentNetwork(layer, input_size, width, num_classes, readout, layer_options)

        if hidden_size is None:
            hidden_size = match_hidden_size(layer, build, parameter_budget)
        self.network = build(hidden_size)
        if ablation is not None:
            ablate(self.network, ablation)
        self._outcomes: defaultdict[str, list[Tensor]] = defaultdict(list)
        self.save_hyperparameters(logger=False)  # The values as settled above, all of them primitives.

    def forward(self, inputs: Tensor) -> Tensor:
        """Scores for unscaled `(batch, steps, input_size)`, or `(batch, channels, height, width)`."""
        return self.network(inputs)

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if stage == "fit" and isinstance(data, ClassificationData):
            self.network.standardise_on(data.parts.train.inputs)

    def training_step(self, batch: Examples) -> Tensor:
        inputs, labels = batch
        return self._step(Examples(self._augment(inputs), labels), "train", self.hparams["label_smoothing"])

    def validation_step(self, batch: Examples) -> None:
        self._step(batch, "val")

    def test_step(self, batch: Examples) -> None:
        self._step(batch, "test")

    def on_train_epoch_end(self) -> None:
        self._log_epoch("train")

    def on_validation_epoch_end(self) -> None:
        self._log_epoch("val")

    def on_test_epoch_end(self) -> None:
        self._log_epoch("test")

    def _step(self, batch: Examples, part: str, label_smoothing: float = 0.0) -> Tensor:
        inputs, labels = batch
        scores = self(inputs)
        losses = F.cross_entropy(scores, labels, reduction="none", label_smoothing=label_smoothing)
        # Kept for the epoch's end: `self.log` at every step costs half as much as a small model's gradient.
        self._outcomes[part].append(torch.stack([losses.detach(), scores.argmax(dim=-1) == labels]))
        return losses.mean()

    def _log_epoch(self, part: str) -> None:
        if outcomes := self._outcomes.pop(part, None):
            loss, accuracy = torch.cat(outcomes, dim=1).float().mean(dim=1)
            self.log_dict({f"{part}_loss": loss, f"{part}_accuracy": accuracy})

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        steps = self.trainer.estimated_stepping_batches
        if not 0 <= steps < math.inf:
            raise InputError("the learning-rate schedule needs an end. Set trainer.max_epochs or max_steps.")
        # Lightning can't clip the gradients of a fused optimiser under mixed precision.
        fused = self.trainer.precision.endswith("true")
        optimizer = torch.optim.Adam(self.parameters(), self.hparams["learning_rate"], fused=fused)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, partial(_warmup_cosine, total=int(steps)))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def _warmup_cosine(step: int, total: int) -> float:
    warmup = math.ceil(_WARMUP_FRACTION * total)
    if step < warmup:
        return (step + 1) / warmup
    return (1 + math.cos(math.pi * (step - warmup) / max(total - warmup, 1))) / 2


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
