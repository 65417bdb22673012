"""The networks under the classifier."""

from typing import Literal, get_args

from torch import nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

LayerName = Literal["wetcow", "kuramoto", "lif", "gru", "lstm", "relu"]
NetworkName = Literal["recurrent", "encoder", "one-pass", "lattice"]

LAYER_NAMES: tuple[LayerName, ...] = get_args(LayerName)
RECURRENT_LAYERS: dict[LayerName, type[nn.Module]] = {
    "wetcow": WetcowLayer,
    "kuramoto": KuramotoLayer,
    "lif": LIFLayer,
    "gru": nn.GRU,
    "lstm": nn.LSTM,
}
LAYERS_OF: dict[NetworkName, tuple[LayerName, ...]] = {
    "recurrent": tuple(RECURRENT_LAYERS),
    "encoder": tuple(RECURRENT_LAYERS),
    "one-pass": ("wetcow",),
    "lattice": ("wetcow", "kuramoto", "lif", "relu"),
}
