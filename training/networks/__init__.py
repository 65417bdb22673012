"""The networks under the classifier."""

from typing import Literal, get_args

LayerName = Literal["wetcow", "kuramoto", "lif", "gru", "lstm", "relu"]
NetworkName = Literal["recurrent", "encoder", "one-pass", "lattice"]

LAYER_NAMES: tuple[LayerName, ...] = get_args(LayerName)
LAYERS_OF: dict[NetworkName, tuple[LayerName, ...]] = {
    "recurrent": ("wetcow", "kuramoto", "lif", "gru", "lstm"),
    "encoder": ("wetcow", "kuramoto", "lif", "gru", "lstm"),
    "one-pass": ("wetcow",),
    "lattice": ("wetcow", "kuramoto", "lif", "relu"),
}
