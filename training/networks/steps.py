"""The networks that answer for each step. A causal one streams, and the other kind works through windows."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch.layers.tuning import excitations, limit_memory

from .. import recipe
from ..data.augment import at_times
from ..data.examples import Part
from ..data.steps import StepSeries
from ..errors import InputError
from ..optimizer import AdamAndMuon
from ..randomness import drawn
from .design import Design
from .layers import RECURRENT_LAYERS
from .network import TRAINING_OPTIONS
from .series import SeriesNetwork, hold_over_gaps, may_be, present_steps, softened
from .step_bodies import EncoderBody, LayerBody

STEPS_AT_ONCE = 2**16  # over a batch, which bounds the memory that scoring needs
_MANY_FRAMES = 1024
_WHOLE = 1.25  # crops, up to which a series is not cut into windows
# The share of training crops that start from the state in which another ended: if the series are no longer
# than a crop, and if they are.
_CARRIED = 0.15, 0.6
_MOST_MEASURED = 2**20  # steps, from which the size of a channel's changes is taken


class StepNetwork(SeriesNetwork):
    """From `(batch, steps, channels)` to `(batch, steps, outputs)`. A subclass names its body.

    A network that has seen only crops can drift on a longer series. So one that runs both ways scores
    windows as long as a crop, and a causal one trains from states that have run on from crop to crop.
    """

    layers, follows_recipe = tuple(RECURRENT_LAYERS), True
    options = TRAINING_OPTIONS | {"ensemble", "causal", "frame", "augment"}
    body: Any  # makes a `Body` from a design
    warps = False  # unless model.augment says
    members: Any  # an nn.ModuleList
    change_scale: Tensor
    carried: Tensor
    carried_share: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.causal, self.crop = design.causal, design.typical_steps
        self.damped = design.ablation != "near-critical"
        augment = dict(design.augment or {})
        self.jitter, self.warp = (
            augment.pop("jitter", 0.0),
            augment.pop("warp", self.warps * design.usual_warp),
        )
        if augment or not (0 <= self.jitter <= 1 and 0 <= self.warp <= 1):
            raise InputError(f"model.augment is {design.augment}; expected a jitter or a warp from 0 to 1.")
        self.members = nn.ModuleList(self.body(design) for _ in range(design.ensemble))
        self.frame: int = self.members[0].frame
        # The last sample, and then each member's own.
        self._state_sizes = [design.input_size, *(sum(member.state_sizes) for member in self.members)]
        self.register_buffer("change_scale", torch.ones(design.input_size))
        self.register_buffer("carried", torch.zeros(recipe.FEWEST_CROPS, sum(self._state_sizes)))
        self.register_buffer("carried_share", torch.zeros(()))

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        assert isinstance(part, StepSeries)
        changes = self.standardise(part.values[:_MOST_MEASURED].to(self.std.device)).diff(dim=0)
        size = changes.square().nanmean(0).sqrt()
        self.change_scale.copy_(torch.where(size > 1e-6, 1 / size, 1))
        self.carried_share.fill_(_CARRIED[bool(part.lengths.max() > _WHOLE * self.crop)])

    def optimizer(self, parameters: list[Tensor], rate: float, fused: bool) -> torch.optim.Adam:
        inner = [weight for member in self.members for weight in member.inner_weights()]
        optimizer = AdamAndMuon(parameters, inner, rate, recipe.MUON_BOOST, fused)
        bounded = excitations(self) if self.damped else []
        # A stream outlasts the training examples. Only whole series of many frames keep the slowest modes in
        # hand.
        endless = self.causal and (self._trains_on_longer() or self.crop < _MANY_FRAMES * self.frame)

        def keep_damped(*_: object) -> None:
            for each in bounded:
                each.detach().clamp_(max=0)
            if endless:  # What a mode remembers from before its crop, no gradient can correct.
                limit_memory(self, self.crop / self.frame)

        optimizer.register_step_post_hook(keep_damped)
        return optimizer

    def _trains_on_longer(self) -> bool:
        """Whether the training recordings are longer than a crop."""
        return bool(self.carried_share > sum(_CARRIED) / 2)

    def _prepared(self, inputs: Tensor, present: Tensor | None, last: Tensor) -> tuple[Tensor, Tensor]:
        """The values and their changes, with time first, and the last sample to go on from."""
        values = self.standardise(inputs)
        values = values if present is None else values.where(present[..., None], 0)
        values = hold_over_gaps(torch.cat([last[:, None].to(values), values], 1))
        if self.training and self.jitter:
            values = self._jittered(values)
        sequence = softened(torch.cat([values[:, 1:], values.diff(dim=1) * self.change_scale], -1))
        sequence = sequence if present is None else sequence * present[..., None]
        return self.in_own_precision(sequence).transpose(0, 1), values[:, -1]

    def _jittered(self, values: Tensor) -> Tensor:
        """As from another person or sensor: a crop's channels get gains, offsets and some of each other."""
        batch, _, channels = values.shape
        gain, offset, mixing = (
            self.jitter * drawn(torch.randn, values, batch, n, channels) for n in (1, 1, channels)
        )
        values = values * gain.exp()
        return values + values @ mixing / channels**0.5 + offset * 2 / 3

    def _run(
        self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None, state: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Each member's scores, and the state after them."""
        state = self.initial_state(inputs.shape[0]) if state is None else state
        last, *own = state.split(self._state_sizes, -1)
        dt, present = None if dt is None else self.relative(dt).clamp(min=1e-3), None
        if lengths is not None and may_be(lengths < inputs.shape[1]):
            present = present_steps(inputs, lengths)
            dt = present.to(self.usual_dt.dtype) if dt is None else dt.where(present, 0)
        sequence, last = self._prepared(inputs, present, last)
        found = [
            member(sequence, None if dt is None else dt.T, each.to(sequence))
            for member, each in zip(self.members, own, strict=True)
        ]
        scores = torch.stack([scores for scores, _ in found])
        return scores, torch.cat([last, *(each.to(last) for _, each in found)], -1)

    def initial_state(self, batch: int = 1) -> Tensor:
        return self.carried.new_zeros(batch, self.carried.shape[1])

    def advance(self, chunk: Tensor, state: Tensor, dt: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """A causal network's scores for the next steps. The state is right only after whole frames."""
        scores, state = self._run(chunk, None, dt, state)
        return scores.mean(0), state

    def held(self, state: Tensor) -> Tensor:
        """The scores that stand until the next frame ends."""
        own = state.split(self._state_sizes, -1)[1:]
        found = [
            x[:, : len(member.head.bias)] + member.head.bias
            for member, x in zip(self.members, own, strict=True)
        ]
        return torch.stack(found).mean(0)

    def each(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        if self.training:
            return self._in_training(inputs, lengths, dt)
        if self.causal:
            return self._in_chunks(inputs, lengths, dt)
        if inputs.shape[1] <= _WHOLE * self.crop:
            return self._run(inputs, lengths, dt, None)[0]
        scores = []
        for row, length in enumerate(
            [inputs.shape[1]] * len(inputs) if lengths is None else lengths.tolist()
        ):
            found = self._in_windows(inputs[row, :length], None if dt is None else dt[row, :length])
            scores.append(functional.pad(found, (0, 0, 0, inputs.shape[1] - length)))
        return torch.stack(scores, 1)

    def forward(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        return self.each(inputs, lengths, dt).mean(0)

    def _in_training(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Tensor:
        if not self.causal:
            return self._warped(inputs, lengths, dt)
        rows = torch.arange(len(inputs)) % len(self.carried)
        draws = drawn(torch.rand, self.carried, len(inputs), 1)
        if self._trains_on_longer():  # One state is never reset, so that the slowest modes fill up.
            draws[0] = 0
        scores, state = self._run(inputs, lengths, dt, self.carried[rows] * (draws < self.carried_share))
        self.carried = state.detach()[torch.arange(len(self.carried)) % len(inputs)].to(self.carried)
        return scores

    def _warped(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Tensor:
        """Most batches are played faster or slower, and their scores brought back to the labels' times."""
        steps, (chance, draw) = inputs.shape[1], drawn(torch.rand, torch.zeros(()), 2).tolist()
        if not self.warp or chance < 0.25 or steps < 4:
            return self._run(inputs, lengths, dt, None)[0]
        count = round(steps * math.exp(self.warp * (2 * draw - 1)))
        times = torch.linspace(0, steps - 1, count, dtype=torch.float32, device=inputs.device)
        if lengths is not None:
            lengths = (times <= lengths.to(times.device)[:, None] - 1).sum(1)
        inputs = at_times(inputs, times.expand(len(inputs), -1))
        scores = self._run(inputs, lengths, None if dt is None else dt[:, times.long()], None)[0]
        back = torch.linspace(0, count - 1, steps, dtype=torch.float32, device=inputs.device)
        return scores.index_select(2, back.round().long())

    def _in_chunks(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Tensor:
        size, state, scores = self.frame * max(STEPS_AT_ONCE // (len(inputs) * self.frame), 1), None, []
        for start in range(0, inputs.shape[1], size):
            steps, left = slice(start, start + size), None if lengths is None else lengths - start
            found, state = self._run(inputs[:, steps], left, None if dt is None else dt[:, steps], state)
            scores.append(found)
        return torch.cat(scores, 2)

    def _in_windows(self, series: Tensor, dt: Tensor | None) -> Tensor:
        """Windows overlap by half, and each counts most in its middle."""
        steps, size = len(series), self.crop if len(series) > _WHOLE * self.crop else len(series)
        starts = torch.tensor(
            [*range(0, steps - size, max(size // 2, 1)), steps - size], device=series.device
        )
        taper = (
            torch.hann_window(size + 2, False, dtype=torch.float32, device=series.device)[1:-1, None] + 1e-3
        )
        sums: Any = None
        weights = taper.new_zeros(steps, 1)
        for some in starts.split(max(STEPS_AT_ONCE // size, 1)):
            places = some[:, None] + torch.arange(size, device=series.device)
            scores = taper * self._run(series[places], None, None if dt is None else dt[places], None)[0]
            sums = scores.new_zeros(len(scores), steps, scores.shape[-1]) if sums is None else sums
            sums.index_add_(1, places.flatten(), scores.flatten(1, 2))
            weights.index_add_(0, places.flatten(), taper.repeat(len(some), 1))
        return sums / weights

    def watched(self) -> Any:
        return self.members[0].first_layer()

    def outputs(
        self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None
    ) -> list[Tensor]:
        """For the first crop of each series."""
        outputs: list[Tensor] = []
        with self.watched().register_forward_hook(lambda _, __, found: outputs.append(found[0][:, 0])):
            for row in range(len(inputs)):
                steps = slice(self.crop if lengths is None else min(self.crop, int(lengths[row])))
                self._run(inputs[None, row, steps], None, None if dt is None else dt[None, row, steps], None)
        return outputs

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        if not isinstance(part, StepSeries):
            raise InputError("the model answers for each step, but the data have one label for a series.")


class StepLayerNetwork(StepNetwork):
    body, config = LayerBody, "step-layer"


class StepEncoderNetwork(StepNetwork):
    body, config, wetcow_width = EncoderBody, "step-encoder", 32
    warps = True
