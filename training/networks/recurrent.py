"""One recurrent layer and a linear head."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, get_args

from torch import Tensor, nn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

from ..errors import InputError
from . import LayerName
from .standardised import Standardised

Readout = Literal["final", "mean"]

_LAYERS: dict[LayerName, Callable[..., Any]] = {
    "wetcow": WetcowLayer,
    "kuramoto": KuramotoLayer,
    "lif": LIFLayer,
    "gru": nn.GRU,
    "lstm": nn.LSTM,
}


class RecurrentNetwork(Standardised):
    """Standardisation, a recurrent layer and a linear head: `(batch, steps, features)` to class scores."""

    def __init__(
        self,
        layer: LayerName,
        input_size: int,
        hidden_size: int,
        num_classes: int,
        readout: Readout,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(input_size)
        if readout not in get_args(Readout):
            raise InputError(f"model.readout is {readout!r}; expected final or mean.")
        self.readout = readout
        try:
            self.layer = _LAYERS[layer](input_size, hidden_size, batch_first=True, **options)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {layer} layer can't be built with hidden_size {hidden_size} and "
                f"layer_options {dict(options)}: {error}"
            ) from error
        self.directions = 2 if self.layer.bidirectional else 1
        self.head = nn.Linear(self.directions * hidden_size, num_classes)

    def states(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The layer's `output` and `h_n`."""
        output, state = self.layer(self.standardise(inputs))
        return output, state[0] if isinstance(self.layer, nn.LSTM) else state

    def forward(self, inputs: Tensor) -> Tensor:
        output, h_n = self.states(inputs)
        if self.readout == "mean":
            return self.head(output.mean(dim=1))
        return self.head(h_n[-self.directions :].transpose(0, 1).flatten(1))
