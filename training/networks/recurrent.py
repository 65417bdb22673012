"""One recurrent layer and a linear head."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn.utils import rnn

from wetcow_torch import KuramotoLayer, LIFLayer, WetcowLayer

from ..data.examples import Part, Series
from ..errors import InputError
from . import LayerName
from .standardised import Standardised

Readout = Literal["final", "mean", "summary"]

_LAYERS: dict[LayerName, Callable[..., Any]] = {
    "wetcow": WetcowLayer,
    "kuramoto": KuramotoLayer,
    "lif": LIFLayer,
    "gru": nn.GRU,
    "lstm": nn.LSTM,
}


class RecurrentNetwork(Standardised):
    """Standardisation, a recurrent layer and a linear head: `(batch, steps, features)` to class scores."""

    usual_dt: Tensor

    def __init__(
        self,
        layer: LayerName,
        input_size: int,
        hidden_size: int,
        num_classes: int,
        readout: Readout,
        timed: bool,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(input_size)
        if readout not in get_args(Readout):
            raise InputError(f"model.readout is {readout!r}; expected final, mean or summary.")
        self.readout, self.timed = readout, timed
        self.register_buffer("usual_dt", torch.ones(()))
        input_size += timed and layer in ("gru", "lstm")  # They take no `dt`, so they get it as a feature.
        try:
            self.layer = _LAYERS[layer](input_size, hidden_size, batch_first=True, **options)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {layer} layer can't be built with hidden_size {hidden_size} and "
                f"layer_options {dict(options)}: {error}"
            ) from error
        self.directions = 2 if self.layer.bidirectional else 1
        self.head = nn.Linear((3 if readout == "summary" else 1) * self.directions * hidden_size, num_classes)

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        if isinstance(part, Series) and part.dt is not None and len(gaps := part.dt[part.dt > 0]):
            self.usual_dt.fill_(gaps.median().item())

    def states(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The layer's output, and the top layer's final state in each direction side by side."""
        if (dt is not None) != self.timed:
            raise InputError(
                f"the model has timed={self.timed}, but dt is {'missing' if self.timed else 'given'}. "
                "Give dt to a model that was trained with times, and to no other."
            )
        inputs = _hold_over_gaps(self.standardise(inputs))
        if lengths is not None and bool((lengths == inputs.shape[1]).all()):
            lengths = None
        if dt is not None:
            dt = (dt / self.usual_dt).nan_to_num(1.0).to(inputs.dtype)
            if isinstance(self.layer, nn.RNNBase):
                inputs = torch.cat([inputs, dt.log1p()[..., None]], -1)
        if lengths is not None:  # Padding lasts no time.
            present = _present(inputs, lengths)
            inputs = inputs.where(present[..., None], 0)
            dt = present.to(inputs.dtype) if dt is None else dt.where(present, 0)

        if not isinstance(self.layer, nn.RNNBase):
            output, state = self.layer(inputs, dt=None if dt is None else dt * self.layer.dt)
        elif lengths is None:
            output, state = self.layer(inputs)
        elif self.directions == 1:
            output, _ = self.layer(inputs)  # Packed, their backward pass on a CPU is quadratic in the length.
            return output, output[torch.arange(len(output)), lengths - 1]
        else:
            packed = rnn.pack_padded_sequence(inputs, lengths.cpu(), batch_first=True, enforce_sorted=False)
            packed, state = self.layer(packed)
            output, _ = rnn.pad_packed_sequence(packed, batch_first=True, total_length=inputs.shape[1])
        h_n = state[0] if isinstance(self.layer, nn.LSTM) else state
        return output, h_n[-self.directions :].transpose(0, 1).flatten(1)

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        output, final = self.states(inputs, lengths, dt)
        if self.readout == "final":
            return self.head(final)
        mean = _mean_over_time(output, lengths)
        if self.readout == "mean":
            return self.head(mean)
        # An oscillation averages to nothing, so its size shows only in the deviation.
        deviation = (_mean_over_time((output - mean[:, None]).square(), lengths) + 1e-4).sqrt()
        return self.head(torch.cat([final, mean, deviation], -1))


def _mean_over_time(sequences: Tensor, lengths: Tensor | None) -> Tensor:
    if lengths is None:
        return sequences.mean(1)
    return sequences.where(_present(sequences, lengths)[..., None], 0).sum(1) / lengths[:, None]


def _present(sequences: Tensor, lengths: Tensor) -> Tensor:
    return torch.arange(sequences.shape[1], device=sequences.device) < lengths[:, None]


def _hold_over_gaps(inputs: Tensor) -> Tensor:
    """A missing value becomes its channel's last one or, before the first, the mean of 0."""
    if not (missing := inputs.isnan()).any():
        return inputs
    steps = torch.arange(inputs.shape[1], device=inputs.device)[:, None]
    held = inputs.gather(1, steps.where(~missing, 0).cummax(1).values)
    return held.where(~held.isnan(), 0)
