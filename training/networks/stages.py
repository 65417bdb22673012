"""What a network for steps computes, as a row of stages. Each keeps its own part of the state, by name.

A stage holds no weights of its own: a network makes its stages from its modules when it is run. Called,
it works on tensors. Its `add_to` says the same for one sample, in the program that C and the fast stream run.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from wetcow_torch.device.layers import add_cell, add_gated
from wetcow_torch.device.program import OPS, Program, Vector, constant, larger
from wetcow_torch.layers.encoder import SOFTEST_AMPLITUDE, Block
from wetcow_torch.layers.lif import POTENTIAL_GAIN, ProbedLIFLayer

from .layers import state_size
from .series import LINEAR_RANGE, QUIETEST, framed, hold_over_gaps, may_be, softened

State = dict[str, Tensor]  # each `(batch, size)`, and zeros at first
FARTHEST = 1e12  # deviations from the mean. No sensor gives more, but a file's mark for no value may.


class Flow(NamedTuple):
    values: Tensor  # (steps or frames, batch, features)
    dt: Tensor | None  # how long each lasts, in usual samples, with 0 for padding
    samples: int  # how many steps came in


class Sample(NamedTuple):
    """A `Flow` in a program."""

    values: Vector
    dt: Any = None
    before: Any = None  # the sample before, once gaps are filled


class Stage:
    def sizes(self) -> dict[str, int]:
        """The parts of the state that it reads and replaces. A network that runs both ways keeps none."""
        return {}

    def __call__(self, flow: Flow, state: State) -> Flow:
        raise NotImplementedError

    def add_to(self, program: Program, sample: Sample) -> Sample:
        raise NotImplementedError


def run(stages: Iterable[Stage], flow: Flow, state: State) -> Flow:
    """`state` is brought up to date."""
    for stage in stages:
        flow = stage(flow, state)
    return flow


def _without_padding(values: Tensor, dt: Tensor | None) -> Tensor:
    return values if dt is None else values.where(dt[..., None] > 0, 0)


@dataclass
class Scale(Stage):
    """Raw samples in deviations from the training mean. What no sensor could give is missing."""

    mean: Tensor
    std: Tensor

    def __call__(self, flow: Flow, state: State) -> Flow:
        values = _without_padding((flow.values - self.mean).to(self.std.dtype) / self.std, flow.dt)
        if may_be(absurd := values.abs() > FARTHEST):
            values = values.where(~absurd, torch.nan)
            if not torch.compiler.is_compiling():
                warn_of_absurd()
        return flow._replace(values=values)

    def add_to(self, program: Program, sample: Sample) -> Sample:
        scaled = (sample.values - constant(self.mean)) * constant(1 / self.std.double())
        return sample._replace(values=program.stored(scaled, len(self.mean)))


def warn_of_absurd() -> None:
    warnings.warn(
        f"Some values lie over {FARTHEST:g} deviations from the training mean, and are taken as missing. "
        "Write NaN for a missing value, and check the unit.",
        stacklevel=2,
    )


@dataclass
class FillGaps(Stage):
    """A missing value becomes its channel's last one. The sample before the first is put in front."""

    channels: int

    def sizes(self) -> dict[str, int]:
        return {"last": self.channels}

    def __call__(self, flow: Flow, state: State) -> Flow:
        values = flow.values.transpose(0, 1)
        last = state["last"][:, None].to(values) if state else torch.zeros_like(values[:, :1])
        values = hold_over_gaps(torch.cat([last, values], 1))
        if state:
            state["last"] = values[:, -1]
        return flow._replace(values=values.transpose(0, 1))

    def add_to(self, program: Program, sample: Sample) -> Sample:
        last, before = program.named["last"], program.new(self.channels)
        program.assign(
            (before, last), (last, OPS.where(OPS.abs(sample.values) < FARTHEST, sample.values, last))
        )
        return Sample(last, sample.dt, before)


@dataclass
class Changes(Stage):
    """Each sample beside its change from the one before, with their outliers drawn in."""

    scale: Tensor
    dtype: torch.dtype  # the weights'. Rounded any sooner, a signal on an offset is lost.

    def __call__(self, flow: Flow, state: State) -> Flow:
        values = softened(torch.cat([flow.values[1:], flow.values.diff(dim=0) * self.scale], -1))
        return flow._replace(values=_without_padding(values, flow.dt).to(self.dtype))

    def add_to(self, program: Program, sample: Sample) -> Sample:
        both, change = (
            program.new(2 * sample.values.size),
            (sample.values - sample.before) * constant(self.scale),
        )
        for target, value in zip(both.parts(2), (sample.values, change), strict=True):
            program.assign((target, LINEAR_RANGE * OPS.asinh((1 / LINEAR_RANGE) * value)))
        return Sample(both, sample.dt)


@dataclass
class Frames(Stage):
    """`slots` means of `averaged` samples each, side by side, and then a filter bank's log power."""

    name: str
    kept: int  # features, from the first
    slots: int
    averaged: int
    bank: Any = None
    heard: int = 0  # by the bank: the values, or with 1 their changes

    def sizes(self) -> dict[str, int]:
        return {} if self.bank is None else {self.name: state_size(self.bank)}

    def __call__(self, flow: Flow, state: State) -> Flow:
        values, bank = flow.values[..., : self.kept], None
        if self.bank is not None:
            bank = self.bank, values.chunk(2, -1)[self.heard], _start(state, self.name, values)
        values, dt, heard = framed(values, flow.dt, self.slots, self.averaged, bank)
        if state and heard is not None:
            state[self.name] = heard[0]
        return Flow(values, dt, flow.samples)

    def add_to(self, program: Program, sample: Sample) -> Sample:
        """What follows runs once a frame."""
        values, dt = sample.values[: self.kept], sample.dt
        if self.bank is None and self.slots * self.averaged == 1:
            return Sample(values, dt)
        units, width = 0, self.kept * self.slots
        if self.bank is not None:
            output = _add_layer(program, self.bank, Sample(values.parts(2)[self.heard], dt), self.name)
            units = (output.size + 1) // 2
        frame, sums, times = (program.new(n, "state") for n in (width + units, self.kept, 2))
        weight, power, (in_slot, in_frame) = 1.0 if dt is None else dt, frame[width:], times.parts(2)
        for half in (output[:units], output[units:]) if units else ():
            program.assign((power[: half.size], power[: half.size] + weight * half * half))
        program.assign((sums, sums + weight * values))
        program.assign((times, times + weight))
        program.every(self.averaged)
        if self.slots > 1:
            program.assign((frame[: width - self.kept], frame[self.kept : width]))
        program.assign((frame[width - self.kept : width], sums * OPS.reciprocal(in_slot)), (sums, 0))
        program.assign((in_slot, 0))
        program.every(self.slots)
        features = program.stored(frame, frame.size)
        if units:
            level = 0.5 * OPS.log(power * OPS.reciprocal(in_frame) + QUIETEST) + 1
            program.assign((features[width:], level), (power, 0))
        dt = None if dt is None else program.stored(in_frame * (1 / (self.slots * self.averaged)), 1)
        program.assign((in_frame, 0))
        return Sample(features, dt)


@dataclass
class Dense(Stage):
    linear: nn.Linear

    def __call__(self, flow: Flow, state: State) -> Flow:
        return flow._replace(values=self.linear(flow.values))

    def add_to(self, program: Program, sample: Sample) -> Sample:
        return Sample(program.linear(self.linear.weight, self.linear.bias, sample.values), sample.dt)


@dataclass
class Recurrent(Stage):
    """A layer, or a residual block around one."""

    name: str
    module: Any

    @property
    def layer(self) -> Any:
        return self.module.layer if isinstance(self.module, Block) else self.module

    def sizes(self) -> dict[str, int]:
        return {self.name: state_size(self.layer)}

    def __call__(self, flow: Flow, state: State) -> Flow:
        dt = flow.dt if flow.dt is None or self.module is not self.layer else flow.dt * self.layer.dt
        values, last = self.module(flow.values, _start(state, self.name, flow.values), dt)
        if state:
            state[self.name] = last[0]
        return flow._replace(values=values)

    def add_to(self, program: Program, sample: Sample) -> Sample:
        output = _add_layer(program, self.layer, sample, self.name)
        if self.module is self.layer:
            return Sample(output, sample.dt)
        features = [program.stored(larger(output, 0), output.size)]
        if self.module.amplitudes:
            x, y = output.parts(2)
            features.append(program.stored(OPS.sqrt(x * x + y * y + SOFTEST_AMPLITUDE**2), x.size))
        added = program.linear(self.module.mix.weight, self.module.mix.bias, *features)
        program.assign((added, added + sample.values))
        return Sample(added, sample.dt)


def _add_layer(program: Program, layer: Any, sample: Sample, name: str) -> Vector:
    state = program.named[name]
    if hasattr(layer, "directions"):
        lasting = [program.stored(OPS.log(1.0 + (sample.dt or 1.0)), 1)] if layer.timed else []
        return add_gated(program, layer.directions[0], [sample.values, *lasting], state)
    output = add_cell(program, layer.cells[0], sample.values, state, sample.dt)[0]
    if not isinstance(layer, ProbedLIFLayer):
        return output
    both = program.new(2 * state.size)
    program.assign(*zip(both.parts(2), (output, POTENTIAL_GAIN * state), strict=True))
    return both


def _start(state: State, name: str, like: Tensor) -> Tensor | None:
    return state[name].to(like)[None].contiguous() if state else None


@dataclass
class Hold(Stage):
    """Each sample gets the scores of the last frame that has ended, so no answer waits for a later sample."""

    name: str
    frame: int
    first: Tensor  # the scores before any frame has ended. The state counts from them.

    def sizes(self) -> dict[str, int]:
        return {self.name: len(self.first)}

    def standing(self, state: State) -> Tensor:
        return state[self.name] + self.first

    def __call__(self, flow: Flow, state: State) -> Flow:
        scores, before = flow.values, self.standing(state)
        state[self.name] = scores[-1] - self.first
        if self.frame > 1:
            ended = torch.arange(1, flow.samples + 1, device=scores.device) // self.frame
            scores = torch.cat([before[None].to(scores), scores]).index_select(0, ended)
        return flow._replace(values=scores)

    def add_to(self, program: Program, sample: Sample) -> Sample:
        held, first = program.named[self.name], constant(self.first)
        program.assign((held, sample.values - first))
        program.always()
        return Sample(program.stored(held + first, held.size))


@dataclass
class Interpolate(Stage):
    """Each sample gets scores between those of the frames around it."""

    frame: int

    def __call__(self, flow: Flow, state: State) -> Flow:
        scores, dt, samples = flow
        if self.frame == 1:
            return flow
        if dt is not None:  # A series' last frame stands in for its padding.
            frames = torch.arange(len(scores), device=dt.device)[:, None].minimum((dt > 0).sum(0) - 1)
            scores = scores.gather(0, frames[..., None].expand_as(scores))
        scores = functional.interpolate(scores.permute(1, 2, 0), scale_factor=self.frame, mode="linear")
        return flow._replace(values=scores.permute(2, 0, 1)[:samples])
