"""From prepared samples to a score for each: frames, recurrent layers and a linear head."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch.layers.encoder import Blocks, output_size

from .. import recipe
from ..randomness import drawn
from .design import Design
from .layers import state_size, step_layer
from .series import MOST_SLOTS, framed


def _layer(design: Design, input_size: int, both: bool) -> Any:
    return step_layer(design.layer, input_size, design.hidden_size, design.layer_options, both, design.timed)


class Body(nn.Module):
    """Takes `(steps, batch, values and changes)`, `dt` with 0 for padding, and a state of `(batch, n)`.

    It works on frames of a few samples. If causal, it answers from the last frame that has ended, so no
    answer waits for a later sample. Otherwise it interpolates between the frames.
    """

    head: nn.Linear
    state_sizes: list[int]

    def __init__(self, design: Design, frame: int) -> None:
        super().__init__()
        self.causal, self.channels = design.causal, design.input_size
        self.averaged = math.ceil(frame / MOST_SLOTS)
        self.slots = frame // self.averaged
        self.frame = self.slots * self.averaged

    def add_head(self, features: int, design: Design, layers: list[Any]) -> None:
        self.head = nn.Linear(features, design.num_classes)
        # The last frame's scores less the head's bias, and then each layer's own.
        self.state_sizes = [design.num_classes, *map(state_size, layers)] if self.causal else [0]

    def features(self, sequence: Tensor, dt: Tensor | None, states: Any) -> tuple[Tensor, Any, Any]:
        """What the head reads, how long each frame lasts, and the layers' states."""
        raise NotImplementedError

    def first_layer(self) -> Any:
        raise NotImplementedError

    def inner_weights(self) -> list[Tensor]:
        """The matrices that Muon trains."""
        return []

    def forward(self, sequence: Tensor, dt: Tensor | None, state: Tensor) -> tuple[Tensor, Tensor]:
        steps = sequence.shape[0]
        before, *states = state.split(self.state_sizes, -1)
        features, dt, states = self.features(sequence, dt, [x[None].contiguous() for x in states] or None)
        scores = self.head(features)
        if self.causal:
            state = torch.cat([scores[-1] - self.head.bias, *(each[0] for each in states)], -1)
            if self.frame > 1:
                ended = torch.arange(1, steps + 1, device=scores.device) // self.frame
                scores = torch.cat([(before + self.head.bias)[None].to(scores), scores]).index_select(
                    0, ended
                )
        elif self.frame > 1:
            if dt is not None:  # A series' last frame stands in for its padding.
                frames = torch.arange(len(scores), device=dt.device)[:, None].minimum((dt > 0).sum(0) - 1)
                scores = scores.gather(0, frames[..., None].expand_as(scores))
            scores = functional.interpolate(scores.permute(1, 2, 0), scale_factor=self.frame, mode="linear")
            scores = scores.permute(2, 0, 1)[:steps]
        return scores.transpose(0, 1), state


class LayerBody(Body):
    """One layer, which hears the values alone."""

    def __init__(self, design: Design) -> None:
        super().__init__(
            design, design.frame or min(recipe.frame(design.typical_segment, design.causal), MOST_SLOTS)
        )
        self.layer = _layer(design, self.channels * self.slots, not self.causal)
        self.add_head(output_size(self.layer), design, [self.layer])

    def first_layer(self) -> Any:
        return self.layer

    def features(self, sequence: Tensor, dt: Tensor | None, states: Any) -> tuple[Tensor, Any, Any]:
        frames, dt, _ = framed(sequence[..., : self.channels], dt, self.slots, self.averaged)
        output, state = self.layer(frames, states and states[0], None if dt is None else dt * self.layer.dt)
        return output, dt, [state]


class EncoderBody(Body):
    """`WetcowEncoder`'s blocks. Frames so long that samples are averaged get a filter bank too."""

    blocks, dropout = 3, 0.15

    def __init__(self, design: Design) -> None:
        super().__init__(design, design.frame or recipe.frame(design.typical_segment, design.causal))
        width, features = design.hidden_size, 2 * self.channels * self.slots
        self.bank = None
        if self.averaged > 1:
            fast = design._replace(layer_options=design.layer_options | {"time_scale": 1})
            self.bank = _layer(fast, self.channels, both=False)
            features += math.ceil(output_size(self.bank) / 2)
        self.encoder = Blocks(
            features, width, [1] * self.blocks, lambda: _layer(design, width, not self.causal)
        )
        layers = [block.layer for block in self.encoder.blocks]
        self.add_head(width, design, layers + [self.bank] * (self.bank is not None))

    def first_layer(self) -> Any:
        return self.encoder.blocks[0].layer

    def inner_weights(self) -> list[Tensor]:
        names = "input_weight", "weight_ih_l0", "mix.weight"
        return [x for name, x in self.encoder.named_parameters() if name.endswith(names)]

    def features(self, sequence: Tensor, dt: Tensor | None, states: Any) -> tuple[Tensor, Any, Any]:
        bank = (
            None
            if self.bank is None
            else (self.bank, sequence[..., : self.channels], states and states[self.blocks])
        )
        frames, dt, heard = framed(sequence, dt, self.slots, self.averaged, bank)
        features, finals = self.encoder.embed(frames), []
        for index, block in enumerate(self.encoder.blocks):
            output, final = block(features, states and states[index], dt)
            if self.training:  # Each crop goes without some of the features that the block adds.
                kept = drawn(torch.rand, output, *output.shape[1:]) >= self.dropout
                output = features.to(output).lerp(output, kept.to(output) / (1 - self.dropout))
            features = output
            finals.append(final)
        return features, dt, finals + [heard] * (bank is not None)
