"""The weights between prepared samples and a score for each, and the stages that they make."""

import math
from typing import Any

from torch import Tensor, nn

from wetcow_torch.layers.encoder import Blocks, output_size
from wetcow_torch.layers.tuning import tune_to_rhythms

from .. import recipe
from .design import Design
from .layers import step_layer
from .series import MOST_SLOTS
from .stages import Dense, Frames, Hold, Interpolate, Recurrent, Stage


def _layer(design: Design, input_size: int, both: bool) -> Any:
    return step_layer(design.layer, input_size, design.hidden_size, design.layer_options, both, design.timed)


class Body(nn.Module):
    """One member of an ensemble. It works on frames of a few samples and their changes."""

    head: nn.Linear

    def __init__(self, design: Design, frame: int) -> None:
        super().__init__()
        self.causal, self.channels = design.causal, design.input_size
        self.averaged = math.ceil(frame / MOST_SLOTS)
        self.slots = frame // self.averaged
        self.frame = self.slots * self.averaged

    def stages(self, name: str) -> list[Stage]:
        """`name` begins the names in their state."""
        answer = Hold(f"{name}scores", self.frame, self.head.bias) if self.causal else Interpolate(self.frame)
        return [*self.features(name), Dense(self.head), answer]

    def features(self, name: str) -> list[Stage]:
        """The stages before the head."""
        raise NotImplementedError

    def inner_weights(self) -> list[Tensor]:
        """The matrices that Muon trains."""
        return []


class LayerBody(Body):
    """One layer, which hears the values alone."""

    def __init__(self, design: Design) -> None:
        super().__init__(
            design, design.frame or min(recipe.frame(design.typical_segment, design.causal), MOST_SLOTS)
        )
        self.layer = _layer(design, self.channels * self.slots, not self.causal)
        self.head = nn.Linear(output_size(self.layer), design.num_classes)

    def features(self, name: str) -> list[Stage]:
        return [Frames("", self.channels, self.slots, self.averaged), Recurrent(f"{name}layer", self.layer)]


class EncoderBody(Body):
    """`WetcowEncoder`'s blocks, after a filter bank."""

    blocks = 3
    heard = 0  # by the bank, as in `Frames`

    def __init__(self, design: Design) -> None:
        super().__init__(design, design.frame or recipe.frame(design.typical_segment, design.causal))
        width, features = design.hidden_size, 2 * self.channels * self.slots
        self.bank = None
        if design.rhythm_bank or self.averaged > 1:
            options = design.layer_options | {"time_scale": 1}
            if design.rhythm_bank:  # Changes have no drift.
                self.heard, options = 1, {key: x for key, x in options.items() if key != "mixing"}
            self.bank = _layer(design._replace(layer_options=options), self.channels, both=False)
            if design.rhythm_bank:
                tune_to_rhythms(self.bank)
            features += math.ceil(output_size(self.bank) / 2)
        self.encoder = Blocks(
            features, width, [1] * self.blocks, lambda: _layer(design, width, not self.causal)
        )
        self.head = nn.Linear(width, design.num_classes)

    def inner_weights(self) -> list[Tensor]:
        names = "input_weight", "weight_ih_l0", "mix.weight"
        return [x for name, x in self.encoder.named_parameters() if name.endswith(names)]

    def features(self, name: str) -> list[Stage]:
        return [
            Frames(f"{name}bank", 2 * self.channels, self.slots, self.averaged, self.bank, self.heard),
            Dense(self.encoder.embed),
            *(Recurrent(f"{name}block{i}", block) for i, block in enumerate(self.encoder.blocks)),
        ]
