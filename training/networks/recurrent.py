"""One recurrent layer and a linear head."""

from typing import Any, get_args

import torch
from torch import Tensor, nn
from torch.nn.utils import rnn

from ..errors import InputError
from .design import Design, Readout
from .layers import RECURRENT_LAYERS, new_layer
from .network import TRAINING_OPTIONS
from .series import SeriesNetwork, hold_over_gaps, may_be, padded_with_nan, present_steps


class RecurrentNetwork(SeriesNetwork):
    """Standardisation, a recurrent layer and a linear head: `(batch, steps, features)` to class scores."""

    layers, options, config = tuple(RECURRENT_LAYERS), TRAINING_OPTIONS | {"readout"}, "series"

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        if design.readout not in get_args(Readout):
            raise InputError(f"model.readout is {design.readout!r}; expected final, mean or summary.")
        self.readout, self.timed = design.readout, design.timed
        # A GRU or an LSTM takes no `dt`, so it gets it as a feature.
        inputs = design.input_size + (design.timed and design.layer in ("gru", "lstm"))
        self.layer = new_layer(
            design.layer, inputs, design.hidden_size, design.layer_options, batch_first=True
        )
        self.directions = 2 if self.layer.bidirectional else 1
        features = (3 if self.readout == "summary" else 1) * self.directions * design.hidden_size
        self.head = nn.Linear(features, design.num_classes)

    def watched(self) -> Any:
        return self.layer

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
        if lengths is not None and not may_be(lengths != inputs.shape[1]):
            lengths = None
        if dt is not None:
            dt = self.relative(dt)
            if isinstance(self.layer, nn.RNNBase):
                inputs = torch.cat([inputs, dt.log1p()[..., None]], -1)
        if lengths is not None:  # Padding lasts no time.
            present = present_steps(inputs, lengths)
            inputs = inputs.where(present[..., None], 0)
            dt = present.to(inputs.dtype) if dt is None else dt.where(present, 0)
        inputs = self.in_own_precision(inputs)

        if not isinstance(self.layer, nn.RNNBase):
            output, state = self.layer(inputs, dt=None if dt is None else dt * self.layer.dt)
        elif lengths is None:
            output, state = self.layer(inputs)
        elif self.directions == 1:
            output, _ = self.layer(inputs)  # Packed, their backward pass on a CPU is quadratic in the length.
            return output, output[torch.arange(output.shape[0]), lengths - 1]
        elif torch.compiler.is_exporting() and not torch.compiler.is_dynamo_compiling():
            # Packing does not export, so a padded series scores NaN rather than wrongly.
            output, state = self.layer(inputs.where(present[..., None], torch.nan))
        else:
            packed = rnn.pack_padded_sequence(inputs, lengths.cpu(), batch_first=True, enforce_sorted=False)
            packed, state = self.layer(packed)
            output, _ = rnn.pad_packed_sequence(packed, batch_first=True, total_length=inputs.shape[1])
        h_n = state[0] if isinstance(self.layer, nn.LSTM) else state
        return output, h_n[-self.directions :].transpose(0, 1).flatten(1)

    def outputs(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> list[Tensor]:
        output, _ = self.states(inputs, lengths, dt)
        return (
            list(output)
            if lengths is None
            else [x[:length] for x, length in zip(output, lengths, strict=True)]
        )

    @padded_with_nan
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
    present = present_steps(sequences, lengths)[..., None]
    return sequences.where(present, 0).sum(1) / present.sum(1)
