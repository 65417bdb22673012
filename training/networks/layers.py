"""The recurrent layers that a network may be built on."""

import math
from collections.abc import Mapping
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer
from wetcow_torch.layers.lif import ProbedLIFLayer
from wetcow_torch.layers.tuning import slow_down

from ..errors import InputError

LayerName = Literal["wetcow", "kuramoto", "lif", "gru", "lstm", "relu"]

LAYER_NAMES: tuple[LayerName, ...] = get_args(LayerName)
RECURRENT_LAYERS: dict[LayerName, type[nn.Module]] = {
    "wetcow": WetcowLayer,
    "kuramoto": KuramotoLayer,
    "lif": LIFLayer,
    "gru": nn.GRU,
    "lstm": nn.LSTM,
}


def new_layer(
    name: LayerName,
    input_size: int,
    hidden_size: int,
    options: Mapping[str, Any],
    kind: type[nn.Module] | None = None,
    **fixed: Any,
) -> Any:
    try:
        return (kind or RECURRENT_LAYERS[name])(input_size, hidden_size, **fixed, **options)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the {name} layer can't be built with hidden_size {hidden_size} and "
            f"layer_options {dict(options)}: {error}"
        ) from error


def timed_layer(
    name: LayerName, input_size: int, hidden_size: int, options: Mapping[str, Any], both: bool
) -> Any:
    """A layer of any kind that is called like `WetcowLayer`. `options` may overrule `both` directions."""
    options = {"bidirectional": both, **options}
    if name in ("gru", "lstm"):
        return _TorchLayer(name, input_size, hidden_size, options)
    return new_layer(name, input_size, hidden_size, options)


def step_layer(
    name: LayerName, input_size: int, hidden_size: int, options: Mapping[str, Any], both: bool, timed: bool
) -> Any:
    """A `timed_layer` for a network that answers at each step.

    Its option `time_scale` makes the units start so many times slower.
    """
    options = dict(options)
    if fixed := options.keys() & {"bidirectional", "num_layers", "batch_first"}:
        raise InputError(
            f"model.layer_options has {min(fixed)}, which a network for steps sets itself. "
            "Use model.causal and model.network."
        )
    scale = options.pop("time_scale", 1)
    if not (isinstance(scale, int | float) and 1 / 16 <= scale < math.inf):
        raise InputError(f"model.layer_options.time_scale is {scale!r}; expected a number from 1/16 up.")
    options["bidirectional"] = both
    if name in ("gru", "lstm"):
        layer = _TorchLayer(name, input_size, hidden_size, options, timed)
        layer.remember_for(32 * scale)
    else:
        layer = new_layer(name, input_size, hidden_size, options, ProbedLIFLayer if name == "lif" else None)
        slow_down(layer, scale)
    return layer


def state_size(layer: Any) -> int:
    """Of a `step_layer` that runs forwards."""
    return layer.hidden_size * (1 + any(isinstance(each, nn.LSTM) for each in layer.modules()))


class _TorchLayer(nn.Module):
    """`nn.GRU` or `nn.LSTM`, which get `dt` as one more feature. Steps of padding are moved to the end.

    Packing would do as well, but its backward pass on a CPU is quadratic in the length. The state is the
    forward direction's, with an LSTM's two side by side, and is right only if there is no padding.
    """

    dt, timed = 1.0, True
    directions: Any  # an nn.ModuleList

    def __init__(
        self, name: LayerName, input_size: int, hidden_size: int, options: dict[str, Any], timed: bool = True
    ) -> None:
        super().__init__()
        self.hidden_size, self.bidirectional = hidden_size, bool(options.pop("bidirectional"))
        self.timed = timed
        self.directions = nn.ModuleList(
            new_layer(name, input_size + timed, hidden_size, options) for _ in range(1 + self.bidirectional)
        )

    @torch.no_grad()
    def remember_for(self, longest: float) -> None:
        """Start the gates at memories from 2 steps up to this.

        It follows Tallec and Ollivier, "Can recurrent neural networks warp time?".
        """
        for layer in (each for each in self.directions if each.bias):
            gates = layer.bias_hh_l0.view(-1, self.hidden_size)
            gates[1] = torch.linspace(0, math.log(longest - 1), self.hidden_size)
            if isinstance(layer, nn.LSTM):
                gates[0] = -gates[1]

    def forward(self, sequence: Tensor, state: Any, dt: Tensor | None) -> tuple[Tensor, Tensor]:
        if self.timed:
            lasting = sequence.new_ones(sequence.shape[:2]) if dt is None else dt
            sequence = torch.cat([sequence, lasting.log1p()[..., None].to(sequence)], -1)
        paired = isinstance(self.directions[0], nn.LSTM)
        if paired and state is not None:
            state = tuple(each.contiguous() for each in state.chunk(2, -1))
        if dt is None:
            found = [self.directions[0](sequence, state)]
            outputs = [found[0][0], *(layer(sequence.flip(0))[0].flip(0) for layer in self.directions[1:])]
        else:
            steps, rows = (torch.arange(size, device=dt.device) for size in dt.shape)
            found, outputs = [], []
            for turn, layer, first in zip(
                (steps, steps.flip(0)), self.directions, (state, None), strict=False
            ):
                order = (turn[:, None] + dt.shape[0] * ~(dt > 0)).argsort(0)
                found.append(layer(sequence[order, rows], first))
                outputs.append(found[-1][0][order.argsort(0), rows])
        return torch.cat(outputs, -1), torch.cat(found[0][1], -1) if paired else found[0][1]
