"""The trained network for series: `WetcowEncoder`'s blocks around any kind of layer, pooled over time.

It sees each channel standardised and as its rank among the training values, which keeps the detail between
large spikes. Past 256 samples it takes several at a time. Past 2,048, a layer first runs over every sample as
a filter bank. With a two-way GRU or LSTM, an exported `recurrent` network scores padded series as NaN.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch.layers.encoder import Blocks
from wetcow_torch.layers.inputs import widened, without_padding
from wetcow_torch.one_pass.series.portable import PaddedBatch

from .. import recipe
from ..data.augment import time_warp
from ..data.examples import Part, Series
from ..errors import InputError
from ..optimizer import AdamAndMuon
from ..tasks import Task
from .design import Design
from .layers import RECURRENT_LAYERS, timed_layer
from .network import TRAINING_OPTIONS
from .ranked import RankedNetwork
from .series import MOST_SLOTS, filled, framed, may_be, padded_with_nan, present_steps
from .solving import SolvedHead, batches_of, solve

_BLOCKS = 3
_MOST_FRAMES = 256  # in a typical series. Longer ones have several samples in a frame.
_FEWEST_FRAMES = 40  # below which a block no longer halves them


class _Member(nn.Module):
    """One network of an ensemble. It takes (steps, batch, views of the channels and their changes)."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        layer, options, steps = design.layer, design.layer_options, design.typical_steps
        channels, width = design.input_size, design.hidden_size
        samples = math.ceil(steps / _MOST_FRAMES)
        self.channels, self.slots, self.averaged = (
            channels,
            min(samples, MOST_SLOTS),
            math.ceil(samples / MOST_SLOTS),
        )
        frames, strides = steps / (self.slots * self.averaged), []
        for _ in range(_BLOCKS):
            strides.append(1 + (frames > _FEWEST_FRAMES))
            frames /= strides[-1]
        self.bank = None
        if self.averaged > 1:  # which would lose fast rhythms
            self.bank = timed_layer(layer, channels, width, {**options, "bidirectional": False}, both=False)
        features = 4 * channels * self.slots + 1 + (self.bank is not None) * math.ceil(width / 2)
        self.encoder = Blocks(
            features, width, strides, lambda: timed_layer(layer, width, width, options, both=True)
        )
        self.widen, self.head = nn.Linear(width, 2 * width), nn.Linear(4 * width, design.num_classes)

    def frames(self, sequence: Tensor, dt: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """The blocks' input: a few samples side by side, the bank's log power, and the place in time."""
        bank = None if self.bank is None else (self.bank, sequence[..., : self.channels], None)
        frames, dt, _ = framed(sequence, dt, self.slots, self.averaged, bank)
        lasting = widened(sequence.new_ones(frames.shape[:2])) if dt is None else dt
        place = (lasting.cumsum(0) - lasting / 2) / lasting.sum(0)
        return torch.cat([frames, (3.4 * place - 1.7)[..., None].to(sequence)], -1), dt

    def forward(self, sequence: Tensor, dt: Tensor | None) -> Tensor:
        encoded, dt, _ = self.encoder.encode(*self.frames(sequence, dt))
        features = functional.relu(self.widen(encoded))
        if dt is None:
            return self.head(torch.cat([features.mean(0), features.max(0).values], -1))
        mean = (features * (dt / dt.sum(0))[..., None].to(features)).sum(0)
        return self.head(torch.cat([mean, without_padding(features, dt).max(0).values], -1))


class EncoderNetwork(RankedNetwork):
    """From `(batch, steps, channels)` to the mean scores of its members, and of any solved head."""

    layers, options, config = (
        tuple(RECURRENT_LAYERS),
        TRAINING_OPTIONS | {"augment", "ensemble", "solved_head"},
        "encoder",
    )
    change_scale: Tensor
    trained_share: Tensor
    members: Any  # an nn.ModuleList

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        augment = design.augment
        self.warp = design.usual_warp if augment is None else augment.get("warp", 0.0)
        if set(augment or ()) - {"warp"} or not 0 <= self.warp <= 1:
            raise InputError(f"model.augment is {augment}; an encoder takes only a warp from 0 to 1.")
        self.register_buffer("change_scale", torch.ones(2 * design.input_size))
        self.members = nn.ModuleList(_Member(design) for _ in range(design.ensemble))
        if design.solved_head:
            self.solved = SolvedHead()
            self.register_buffer("trained_share", torch.ones(()))

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        if not isinstance(part, Series):
            raise InputError("the encoder is for files of series, but data.source holds images.")

    def optimizer(self, parameters: list[Tensor], rate: float, fused: bool) -> torch.optim.Adam:
        """Muon takes the matrices between the first linear map and the head, less the couplings."""
        names = "input_weight", "weight_ih_l0", "mix.weight", "widen.weight"
        inner: list[Tensor] = [
            x for name, x in self.members.named_parameters() if name.endswith(names) and ".bank." not in name
        ]
        return AdamAndMuon(parameters, inner, rate, recipe.MUON_BOOST, fused)

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        assert isinstance(part, Series)
        self.change_scale.fill_(1)
        rows = torch.linspace(0, part.size - 1, min(part.size, 64)).round().long()
        series = []
        for row in rows.split(1):
            inputs, _, _, dt = part.take(row)
            sequence, _ = self.prepared(
                inputs.to(self.std.device), None, None if dt is None else dt.to(self.std), 0
            )
            series.append(sequence[:, 0, len(self.change_scale) :].float().square().mean(0))
        size = torch.stack(series).mean(0).sqrt()
        self.change_scale.copy_(torch.where(size > 1e-6, 1 / size, 1))

    def solve_on(self, part: Part, task: Task) -> float:
        if not hasattr(self, "solved") or part.size < 2:
            return 1.0
        assert isinstance(part, Series)
        device, outputs = self.std.device, self.members[0].head.out_features
        self.cpu(), task.cpu()
        shortfall = solve(self.solved, batches_of(part, self._for_solved), part, task, outputs, 0)
        trained, solved = task.shares(shortfall)
        self.trained_share.fill_(trained)
        self.solved.rescale(solved, 0.0)
        self.to(device), task.to(device)
        return shortfall

    def _for_solved(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> PaddedBatch:
        values = filled(self.standardise(inputs), lengths).float().to(device := self.solved.bias.device)
        if lengths is None:
            lengths = torch.full((values.shape[0],), values.shape[1], device=device)
        if dt is not None:
            dt = self.relative(dt).float().to(device).clamp(min=1e-3).where(present_steps(values, lengths), 0)
        return PaddedBatch(values, lengths.to(device), dt)

    def prepared(
        self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None, warp: float
    ) -> tuple[Tensor, Tensor | None]:
        """What a member takes: time comes first, and padding is zeros that last no time."""
        values, dt = torch.cat(self.views(inputs), -1), None if dt is None else self.relative(dt)
        if warp:
            values, dt = time_warp(values, lengths, dt, warp)
        changes = values.diff(dim=1, prepend=values[:, :1]) * self.change_scale
        if dt is not None:
            dt = dt.clamp(min=1e-3)  # a sample at the same time as the next still counts
            changes = changes / functional.pad(dt[:, :-1], (1, 0), value=1.0).clamp(min=0.5)[..., None]
        sequence = torch.cat([values, changes], -1)
        if lengths is not None and may_be(lengths < inputs.shape[1]):
            present = present_steps(inputs, lengths)
            dt = present.to(self.usual_dt.dtype) if dt is None else dt.where(present, 0)
            sequence = without_padding(sequence, dt)
        sequence = self.in_own_precision(sequence)
        return sequence.transpose(0, 1).contiguous(), None if dt is None else dt.T.contiguous()

    @property
    def layer(self) -> Any:
        """The first block's."""
        return self.members[0].encoder.blocks[0].layer

    def watched(self) -> Any:
        return self.layer

    def outputs(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> list[Tensor]:
        frames, dt = self.members[0].frames(*self.prepared(inputs, lengths, dt, 0))
        output, _ = self.layer(
            self.members[0].encoder.embed(frames), None, None if dt is None else dt * self.layer.dt
        )
        return [each if dt is None else each[dt[:, i] > 0] for i, each in enumerate(output.unbind(1))]

    @padded_with_nan
    def each(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        """In training, each member sees the series warped in its own way, and the solved head is silent."""
        warp = self.warp * self.training
        scores = torch.stack([member(*self.prepared(inputs, lengths, dt, warp)) for member in self.members])
        if self.training or not (hasattr(self, "solved") and len(self.solved.bias)):
            return scores
        with torch.autocast(self.solved.bias.device.type, enabled=False):
            solved = self.solved(self._for_solved(inputs, lengths, dt))
        return self.trained_share * scores + solved.to(scores.device)

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.each(inputs, lengths, dt).mean(0)
