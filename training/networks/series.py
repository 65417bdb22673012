"""What the networks for series share: times, padding and gaps."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from wetcow_torch.layers.encoder import pool_steps

from ..data.examples import Part, Series
from .design import Design
from .network import Network

# The values of each channel that a frame keeps. With more samples than this, it gets a filter bank too.
MOST_SLOTS = 8
_MOST_GAPS = 2**16  # that are drawn to find the usual one, if they are on disk
QUIETEST = 1e-4  # the power below which the filter bank hears nothing
LINEAR_RANGE = 4.0  # deviations, past which a value is compressed


class SeriesNetwork(Network):
    """Called with `(batch, steps, channels)`, each series' length, and how long each sample lasts."""

    usual_dt: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.register_buffer("usual_dt", torch.ones(()))

    def standardise_on(self, part: Part) -> None:
        super().standardise_on(part)
        if not isinstance(part, Series) or (dt := part.dt) is None:
            return
        if isinstance(dt, Tensor):
            dt = torch.cat(list(part.measured(dt)))
        else:
            dt = dt[torch.randint(len(dt), (_MOST_GAPS,), generator=torch.Generator().manual_seed(0))]
        if len(gaps := dt[dt > 0]):
            self.usual_dt.fill_(gaps.median().item())

    def relative(self, dt: Tensor) -> Tensor:
        """`dt` in units of the training series' usual one, which NaN stands for."""
        return (dt / self.usual_dt).nan_to_num(1.0).to(self.usual_dt.dtype)


def present_steps(sequences: Tensor, lengths: Tensor) -> Tensor:
    return torch.arange(sequences.shape[1], device=sequences.device) < lengths.to(sequences.device)[:, None]


def may_be(condition: Tensor) -> bool:
    """Whether it holds anywhere. A graph that is being traced must allow for it."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or bool(condition.any())


def padded_with_nan(scores: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Let a method that scores whole series find their lengths, as the estimators and the readers do.

    Steps at the end that have no value are padding. A series that has none at all scores NaN.
    """

    @functools.wraps(scores)
    def method(self: Any, inputs: Tensor, lengths: Tensor | None = None, dt: Tensor | None = None) -> Tensor:
        if inputs.dim() != 3 or inputs.shape[2] != self.mean.shape[0]:  # One channel would pass for all.
            raise ValueError(
                f"The input has shape {tuple(inputs.shape)}; expected (batch, steps, {len(self.mean)})."
            )
        if lengths is not None or not may_be(inputs[:, -1].isnan()):
            return scores(self, inputs, lengths, dt)
        counts = torch.arange(1, inputs.shape[1] + 1, device=inputs.device)
        lengths = (counts * (~inputs.isnan()).any(-1)).amax(1)
        found = scores(self, inputs, lengths.clamp(min=1), dt)
        return found.where(lengths.to(found.device)[:, None] > 0, torch.nan)

    return method


def hold_over_gaps(inputs: Tensor) -> Tensor:
    """A missing value becomes its channel's last one or, before the first, the mean of 0."""
    if not may_be(missing := inputs.isnan()):
        return inputs
    # The values are packed together and then spread out again, since ONNX has no running maximum.
    places = (~missing).long().cumsum(1)
    packed = functional.pad(torch.zeros_like(inputs), (0, 0, 0, 1))
    return packed.scatter_add(1, places, inputs.where(~missing, 0)).gather(1, places)


def filled(values: Tensor, lengths: Tensor | None) -> Tensor:
    """A gap, or padding, takes the last value before it or, at the start, the first one after it."""
    if lengths is not None and may_be(lengths < values.shape[1]):
        values = values.where(present_steps(values, lengths)[..., None], torch.nan)
    if not may_be(missing := values.isnan()):
        return values
    first = values.gather(1, (~missing).to(values.dtype).argmax(1, keepdim=True)).nan_to_num()
    return values.where(~missing, hold_over_gaps(values - first) + first)


def softened(values: Tensor) -> Tensor:
    """Standardised values, with their outliers drawn in."""
    return LINEAR_RANGE * torch.asinh(values / LINEAR_RANGE)


def framed(
    sequence: Tensor,
    dt: Tensor | None,
    slots: int,
    averaged: int,
    bank: tuple[Any, Tensor, Any] | None = None,
) -> tuple[Tensor, Tensor | None, Tensor | None]:
    """Frames of `slots` means of `averaged` samples each, how long they last, and the bank's next state.

    A bank is a layer that runs forwards, with its input and its state. Its log power joins each frame.
    """
    means, slot_dt = pool_steps(sequence, dt, averaged)
    frames, state = in_frames(means, slots), None
    if bank is not None:
        layer, heard, state = bank
        # Running forwards, it meets padding last, and needs dt only if the series have times.
        output, state = layer(
            heard, state, dt * layer.dt if dt is not None and may_be((dt != 0) & (dt != 1)) else None
        )
        power = pool_steps(pool_steps(output * output, dt, averaged)[0], slot_dt, slots)[0]
        power = functional.pad(power, (0, power.shape[-1] % 2)).unflatten(-1, (2, -1)).sum(-2)
        frames = torch.cat([frames, 0.5 * (power + QUIETEST).log() + 1], -1)
    return frames, None if slot_dt is None else pool_steps(slot_dt[..., None], slot_dt, slots)[1], state


def in_frames(sequence: Tensor, size: int) -> Tensor:
    """Each `size` steps of `(steps, batch, features)` side by side as one. Zeros fill up the last."""
    if size == 1:
        return sequence
    # A view would tie an exported graph to what the length divides by.
    starts = size * torch.arange((sequence.shape[0] + size - 1) // size, device=sequence.device)
    steps = starts[:, None] + torch.arange(size, device=sequence.device)
    return torch.cat(functional.pad(sequence, (0, 0, 0, 0, 0, size))[steps].unbind(1), -1)
