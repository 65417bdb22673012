"""One recurrent layer and a linear head."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn.utils import rnn

from ..errors import InputError
from . import LayerName
from .layers import new_layer
from .series import SeriesNetwork, hold_over_gaps, present_steps

Readout = Literal["final", "mean", "summary"]


class RecurrentNetwork(SeriesNetwork):
    """Standardisation, a recurrent layer and a linear head: `(batch, steps, features)` to class scores."""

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
        input_size += timed and layer in ("gru", "lstm")  # They take no `dt`, so they get it as a feature.
        self.layer = new_layer(layer, input_size, hidden_size, options, batch_first=True)
        self.directions = 2 if self.layer.bidirectional else 1
        self.head = nn.Linear((3 if readout == "summary" else 1) * self.directions * hidden_size, num_classes)

    def states(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The layer's output, and the top layer's final state in each direction side by side."""
        if (dt is not None) != self.timed:
            raise InputError(
                f"the model has timed={self.timed}, but dt is {'missing' if self.timed else 'given'}. "
                "Give dt to a model that was trained with times, and to no other."
            )
        inputs = hold_over_gaps(self.standardise(inputs))
        if lengths is not None and bool((lengths == inputs.shape[1]).all()):
            lengths = None
        if dt is not None:
            dt = self.relative(dt)
            if isinstance(self.layer, nn.RNNBase):
                inputs = torch.cat([inputs, dt.log1p()[..., None]], -1)
        if lengths is not None:  # Padding lasts no time.
            present = present_steps(inputs, lengths)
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

    def outputs(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> list[Tensor]:
        """What `layer` gives for each series, without its padding."""
        output, _ = self.states(inputs, lengths, dt)
        return (
            list(output)
            if lengths is None
            else [x[:length] for x, length in zip(output, lengths, strict=True)]
        )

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
    return sequences.where(present_steps(sequences, lengths)[..., None], 0).sum(1) / lengths[:, None]
