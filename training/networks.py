"""The recurrent network under the classifier, and its size at a given parameter count."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

from .errors import InputError

LayerName = Literal["wetcow", "kuramoto", "lif", "gru", "lstm"]
Readout = Literal["final", "mean"]

LAYER_NAMES: tuple[LayerName, ...] = get_args(LayerName)
_LAYERS: dict[LayerName, Callable[..., Any]] = {
    "wetcow": WetcowLayer,
    "kuramoto": KuramotoLayer,
    "lif": LIFLayer,
    "gru": nn.GRU,
    "lstm": nn.LSTM,
}


class RecurrentNetwork(nn.Module):
    """Standardisation, a recurrent layer and a linear head: `(batch, steps, features)` to class scores."""

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        layer: LayerName,
        input_size: int,
        hidden_size: int,
        num_classes: int,
        readout: Readout,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__()
        if readout not in get_args(Readout):
            raise InputError(f"model.readout is {readout!r}; expected final or mean.")
        self.readout = readout
        self.register_buffer("mean", torch.zeros(input_size))
        self.register_buffer("std", torch.ones(input_size))
        try:
            self.layer = _LAYERS[layer](input_size, hidden_size, batch_first=True, **options)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {layer} layer can't be built with hidden_size {hidden_size} and "
                f"layer_options {dict(options)}: {error}"
            ) from error
        self.directions = 2 if self.layer.bidirectional else 1
        self.head = nn.Linear(self.directions * hidden_size, num_classes)

    def standardise_on(self, inputs: Tensor) -> None:
        """Take the scaling from `inputs`.

        The features are pixels and share one scale: a border column's own deviation is nearly zero.
        """
        std, mean = torch.std_mean(inputs)
        self.mean.fill_(mean.item())
        self.std.fill_(std.item() or 1.0)

    def states(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The layer's `output` and `h_n`."""
        output, state = self.layer((inputs - self.mean) / self.std)
        return output, state[0] if isinstance(self.layer, nn.LSTM) else state

    def forward(self, inputs: Tensor) -> Tensor:
        output, h_n = self.states(inputs)
        if self.readout == "mean":
            return self.head(output.mean(dim=1))
        return self.head(h_n[-self.directions :].transpose(0, 1).flatten(1))


def count_parameters(module: nn.Module) -> int:
    return sum(parameter.numel() for parameter in module.parameters() if parameter.requires_grad)


def match_hidden_size(layer: LayerName, build: Callable[[int], nn.Module], budget: int) -> int:
    """The hidden size at which `build` comes nearest to `budget` parameters. Draws no random numbers."""
    step = 2 if layer in ("wetcow", "kuramoto") else 1  # A mode is two features.

    @cache
    def count(hidden_size: int) -> int:
        with torch.random.fork_rng(devices=[]):
            return count_parameters(build(hidden_size))

    if budget < count(step):
        raise InputError(
            f"model.parameter_budget is {budget}; the smallest {layer} classifier needs {count(step)}."
        )
    limit = step
    while count(limit) < budget:
        limit *= 2
    sizes = range(step, limit + 1, step)
    above = bisect_left(sizes, budget, key=count)
    return min(sizes[max(above - 1, 0) : above + 1], key=lambda size: abs(count(size) - budget))
