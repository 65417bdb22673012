"""The recurrent layers that a network may be built on."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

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
    name: LayerName, input_size: int, hidden_size: int, options: Mapping[str, Any], **fixed: Any
) -> Any:
    try:
        return RECURRENT_LAYERS[name](input_size, hidden_size, **fixed, **options)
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


class _TorchLayer(nn.Module):
    """`nn.GRU` or `nn.LSTM`, which get `dt` as one more feature. Steps of padding are moved to the end.

    Packing would do as well, but its backward pass on a CPU is quadratic in the length.
    """

    dt = 1.0

    def __init__(self, name: LayerName, input_size: int, hidden_size: int, options: dict[str, Any]) -> None:
        super().__init__()
        self.hidden_size, self.bidirectional = hidden_size, bool(options.pop("bidirectional"))
        self.directions = nn.ModuleList(
            new_layer(name, input_size + 1, hidden_size, options) for _ in range(1 + self.bidirectional)
        )

    def forward(self, sequence: Tensor, state: None, dt: Tensor | None) -> tuple[Tensor, None]:
        dt = sequence.new_ones(sequence.shape[:2]) if dt is None else dt
        sequence, outputs = torch.cat([sequence, dt.log1p()[..., None].to(sequence)], -1), []
        steps, rows = (torch.arange(size, device=dt.device) for size in dt.shape)
        for turn, layer in zip((steps, steps.flip(0)), self.directions, strict=False):
            order = (turn[:, None] + dt.shape[0] * ~(dt > 0)).argsort(0)
            outputs.append(layer(sequence[order, rows])[0][order.argsort(0), rows])
        return torch.cat(outputs, -1), None
