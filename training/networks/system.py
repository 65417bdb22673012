"""A physical system's modes, as a network for steps."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from wetcow_torch.device.layers import add_cell
from wetcow_torch.device.program import Program, constant
from wetcow_torch.systems.modes import Modes

from ..data.examples import Part
from ..data.scattered import in_pieces
from ..errors import InputError
from ..precision import FullPrecision
from .design import Design
from .staged import StagedNetwork
from .stages import FillGaps, Flow, Sample, Scale, Stage, State

_FAR = 0.3  # of the training inputs' range, beyond it


@dataclass
class _FreeRun(Stage):
    """The state counts from the start state. The answers are in the outputs' own units."""

    body: Any

    def sizes(self) -> dict[str, int]:
        return {"modes": len(self.body.start)}

    def __call__(self, flow: Flow, state: State) -> Flow:
        body = self.body
        answers, states = body.modes(flow.values[1:], state["modes"] + body.start)
        state["modes"] = states[-1] - body.start
        return flow._replace(values=body.mean + body.std * answers)

    def add_to(self, program: Program, sample: Sample) -> Sample:
        body, kept, start = self.body, program.named["modes"], constant(self.body.start)
        state = program.stored(kept + start, kept.size)
        terms = add_cell(program, body.modes.cell, sample.values, state)[1]
        program.assign((kept, state - start))
        read = program.linear(
            body.modes.head.weight, body.modes.head.bias, *filter(None, [state, terms]), sample.values
        )
        return Sample(program.stored(constant(body.mean) + constant(body.std) * read, read.size))


class _Body(FullPrecision):
    frame = 1

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.modes = Modes(
            design.input_size, design.num_classes, design.hidden_size // 2, **design.layer_options
        )
        self.register_buffer("start", torch.zeros(design.hidden_size))
        self.register_buffer("mean", torch.zeros(design.num_classes))
        self.register_buffer("std", torch.ones(design.num_classes))

    def stages(self, name: str) -> list[Stage]:
        return [_FreeRun(self)]


class SystemNetwork(StagedNetwork):
    """From `(batch, steps, inputs)` to `(batch, steps, outputs)`, both in their own units."""

    body, layers, options = _Body, ("wetcow",), frozenset({"causal", "layer_options"})
    members: nn.ModuleList
    seen: Tensor  # the least and the greatest inputs in training

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.register_buffer("seen", torch.zeros(2, design.input_size))

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        raise InputError(
            "the system network is not trained so. Fit it with `wetcow identify` or WetcowSystem."
        )

    def _shared(self) -> list[Stage]:
        return [Scale(self.mean, self.std), FillGaps(len(self.mean))]

    def held(self, state: Tensor) -> Tensor:
        return self.members[0].get_buffer("mean")[None]  # Every sample has answers of its own.

    def usual_range(self) -> tuple[Any, Any]:
        low, high = self.seen.double().numpy()
        margin = _FAR * (high - low) + 1e-6 * abs(high)
        return low - margin, high + margin

    def warn_if_far(self, values: Any) -> None:
        low, high = self.usual_range()
        for piece in map(np.asarray, in_pieces(values)):
            if len(far := np.argwhere((piece < low) | (piece > high))):
                row, channel = far[0]
                least, most = self.seen[:, channel].tolist()
                warnings.warn(
                    f"Input {channel + 1} reaches {piece[row, channel]:.3g}, far outside the {least:.3g} to "
                    f"{most:.3g} that the model saw, so its output is a guess. Fit it to a record that is as "
                    f"strong.",
                    stacklevel=5,
                )
                return
