"""What a network declares about itself, so that nothing else has to ask which one it is."""

from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar

import torch
from torch import Tensor

from ..data.examples import Part, Series
from ..errors import InputError
from ..recipe import RECIPES
from ..tasks import Task
from .design import Design
from .layers import LayerName
from .sizes import match_hidden_size, size_of
from .standardised import Standardised

_Series = TypeVar("_Series", bound=Series)
# The options that every network is built from. The others are each network's to declare.
_COMMON = {
    "input_size",
    "num_classes",
    "class_names",
    "timed",
    "typical_steps",
    "typical_segment",
    "per_step",
    "network",
    "layer",
    "hidden_size",
}
TRAINING_OPTIONS = frozenset(
    {"parameter_budget", "learning_rate", "label_smoothing", "layer_options", "ablation"}
)


def counted(part: _Series, task: Task) -> _Series:
    """The one place where weights, the examples' own and their classes', decide what is in a fit."""
    counts = task.weighed(part.labels, part.targets.weights)
    if counts is not None and not counts[part.targets.known].any():
        raise InputError("Everything that has a label has a weight of 0. Give some of it more.")
    return part.counted(counts)


class Network(Standardised):
    """From unscaled inputs to scores. A subclass is built from a settled `Design` alone."""

    layers: ClassVar[tuple[LayerName, ...]]  # the kinds that it can be built on
    options: ClassVar[frozenset[str]]  # those of a design that have an effect on it
    config: ClassVar[str | None] = None  # its recipe for series
    design: Design | None = None  # which a pickle from before 0.4 lacks

    def __init__(self, design: Design) -> None:
        super().__init__(*self.scale_shape(design.input_size))

    @staticmethod
    def scale_shape(channels: int) -> tuple[int, ...]:
        """A shape with a value for each channel, which broadcasts against the inputs."""
        return (channels,)

    @classmethod
    def usual_width(cls, design: Design) -> int:
        """The `hidden_size` of a design that has none."""
        if (budget := design.parameter_budget) is None:
            own = RECIPES.get(cls.config or "")
            if own is None or own.width is None:
                raise InputError(
                    f"the {design.network} network needs model.parameter_budget or model.hidden_size."
                )
            if design.layer == "wetcow":
                return own.width
            options = own.options["model"].get("layer_options", {}).get("wetcow", {})
            usual = design._replace(layer="wetcow", hidden_size=own.width, ensemble=1, layer_options=options)
            budget = size_of(lambda: cls(usual))
        return match_hidden_size(
            design.layer,
            lambda size: cls(design._replace(hidden_size=size, ensemble=1)),
            budget,
        )

    @classmethod
    def idle_options(cls, given: Iterable[str]) -> list[str]:
        """Those among the given options of a design that have no effect on this network."""
        return [name for name in given if name in Design._fields and name not in cls.options | _COMMON]

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        """Refuse to be trained on such examples. `order` is the one in which images are read."""
        if order == "image":
            raise InputError(
                "data.order is image, but model.network is not lattice. A lattice needs the order image, "
                "and the other networks another."
            )

    def adapt_to(self, part: Part, task: Task) -> float:
        """Take the training data's scales, and then `solve_on` them."""
        part = counted(part, task) if isinstance(part, Series) else part
        self.standardise_on(part)
        task.adapt_to(part.targets)
        return self.solve_on(part, task)

    def solve_on(self, part: Part, task: Task) -> float:
        """Fit whatever has a closed form, and say how much is left to learn."""
        return 1.0

    def augmented(self, inputs: Tensor) -> Tensor:
        """A training batch, after the random changes that come before the network."""
        return inputs

    def each(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        """The scores as `(members, batch, outputs)`. All networks but an ensemble have one member."""
        return self(inputs, lengths, dt)[None]

    def optimizer(self, parameters: list[Tensor], rate: float, fused: bool) -> torch.optim.Adam:
        """For `parameters`, which are its own and any that the model around it has."""
        return torch.optim.Adam(parameters, rate, fused=fused)

    def watched(self) -> Any:
        """The recurrent layer whose physics TensorBoard shows, if there is one."""
        return None

    def outputs(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> list[Tensor]:
        """What that layer gives for each series, without its padding."""
        raise NotImplementedError

    def in_own_precision(self, values: Tensor) -> Tensor:
        """Standardised values in the weights' dtype. Rounded any sooner, a signal on an offset is lost."""
        return values.to(next(self.parameters()).dtype)
