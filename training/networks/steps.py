"""How the networks for steps are trained. `staged.py` has what they compute."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from wetcow_torch.layers.tuning import excitations, limit_memory

from .. import recipe
from ..data.augment import at_times
from ..data.examples import Part, Series
from ..errors import InputError
from ..optimizer import AdamAndMuon
from ..randomness import drawn
from .design import Design
from .layers import RECURRENT_LAYERS
from .network import TRAINING_OPTIONS
from .staged import WHOLE, StagedNetwork
from .stages import Flow, Recurrent, Stage, State
from .step_bodies import EncoderBody, LayerBody

_MANY_FRAMES = 1024
# The share of training crops that start from the state in which another ended: if the series are no longer
# than a crop, and if they are.
_CARRIED = 0.15, 0.6
_MOST_MEASURED = 2**20  # steps, from which the size of a channel's changes is taken


@dataclass
class _Jitter(Stage):
    """As from another person or sensor: a crop's channels get gains, offsets and some of each other."""

    amount: float

    def __call__(self, flow: Flow, state: State) -> Flow:
        batch, _, channels = (values := flow.values.transpose(0, 1)).shape
        gain, offset, mixing = (
            self.amount * drawn(torch.randn, values, batch, n, channels).to(values) for n in (1, 1, channels)
        )
        values = values * gain.exp()
        values = values + values @ mixing / channels**0.5 + offset * 2 / 3
        if state:  # The next crop goes on from what this one heard.
            state["last"] = values[:, -1]
        return flow._replace(values=values.transpose(0, 1))


class _Dropped(Recurrent):
    """Each crop goes without some of the features that a block adds."""

    def __call__(self, flow: Flow, state: State) -> Flow:
        output = (found := super().__call__(flow, state)).values
        kept = drawn(torch.rand, output, *output.shape[1:]) >= recipe.BLOCK_DROPOUT
        scale = kept.to(output) / (1 - recipe.BLOCK_DROPOUT)
        return found._replace(values=flow.values.to(output).lerp(output, scale))


class StepNetwork(StagedNetwork):
    """It trains on crops. So that it does not drift later, a causal one starts some from carried states."""

    layers = tuple(RECURRENT_LAYERS)
    options = TRAINING_OPTIONS | {"ensemble", "causal", "frame", "augment"}
    warps = False  # unless model.augment says
    carried: Tensor
    carried_share: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.damped = design.ablation != "near-critical"
        augment = dict(design.augment or {})
        self.jitter = augment.pop("jitter", 0.0)
        self.warp = augment.pop("warp", self.warps * design.usual_warp)
        if augment or not (0 <= self.jitter <= 1 and 0 <= self.warp <= 1):
            raise InputError(f"model.augment is {design.augment}; expected a jitter or a warp from 0 to 1.")
        size = sum(self.state_sizes.values()) or design.input_size  # which checkpoints have, though unused
        self.register_buffer("carried", torch.zeros(recipe.FEWEST_CROPS, size))
        self.register_buffer("carried_share", torch.zeros(()))

    @classmethod
    def check_trainable(cls, order: str, part: Part) -> None:
        if part.targets.over != "steps":
            raise InputError("the model answers for each step, but the data have one label for a series.")

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        assert isinstance(part, Series)
        (squares, counts), steps = self.std.new_zeros(2, part.channels), 0
        for piece in part.measured(part.values):
            changes = self.standardise(piece.to(self.std.device)).diff(dim=0)
            squares, counts = squares + changes.square().nansum(0), counts + (~changes.isnan()).sum(0)
            if (steps := steps + len(piece)) >= _MOST_MEASURED and counts.any():
                break
        size = (squares / counts).sqrt()
        self.change_scale.copy_(torch.where(size > 1e-6, 1 / size, 1))
        self.carried_share.fill_(_CARRIED[bool(part.lengths.max() > WHOLE * self.crop)])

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

    def stages(self) -> tuple[list[Stage], list[list[Stage]]]:
        shared, members = super().stages()
        if self.training:
            shared[-1:-1] = [_Jitter(self.jitter)] * bool(self.jitter)
            for own in members:
                for i, each in enumerate(own):
                    if isinstance(each, Recurrent) and each.module is not each.layer:
                        own[i] = _Dropped(each.name, each.module)
        return shared, members

    def each(self, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        if not self.training:
            return super().each(inputs, lengths, dt)
        if not self.causal:
            return self._warped(inputs, lengths, dt)
        rows = torch.arange(len(inputs)) % len(self.carried)
        draws = drawn(torch.rand, self.carried, len(inputs), 1)
        if self._trains_on_longer():  # One state is never reset, so that the slowest modes fill up.
            draws[0] = 0
        state = self.unpacked(self.carried[rows] * (draws < self.carried_share))
        scores = self._run(inputs, lengths, dt, state)
        self.carried = (
            self.packed(state).detach()[torch.arange(len(self.carried)) % len(inputs)].to(self.carried)
        )
        return scores

    def _warped(self, inputs: Tensor, lengths: Tensor | None, dt: Tensor | None) -> Tensor:
        """Most batches are played faster or slower, and their scores brought back to the labels' times."""
        steps, (chance, draw) = inputs.shape[1], drawn(torch.rand, torch.zeros(()), 2).tolist()
        if not self.warp or chance < 0.25 or steps < 4:
            return self._run(inputs, lengths, dt, {})
        count = round(steps * math.exp(self.warp * (2 * draw - 1)))
        times = torch.linspace(0, steps - 1, count, dtype=torch.float32, device=inputs.device)
        if lengths is not None:
            lengths = (times <= lengths.to(times.device)[:, None] - 1).sum(1)
        inputs = at_times(inputs, times.expand(len(inputs), -1))
        scores = self._run(inputs, lengths, None if dt is None else dt[:, times.long()], {})
        back = torch.linspace(0, count - 1, steps, dtype=torch.float32, device=inputs.device)
        return scores.index_select(2, back.round().long())


class StepLayerNetwork(StepNetwork):
    body, config = LayerBody, "step-layer"


class StepEncoderNetwork(StepNetwork):
    body, config, warps = EncoderBody, "step-encoder", True
    options = StepNetwork.options | {"rhythm_bank"}
