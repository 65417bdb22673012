"""A causal network on a signal that is still arriving."""

from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.export import Dim

from ..errors import InputError
from .steps import STEPS_AT_ONCE, StepNetwork


class StreamState(NamedTuple):
    """Where one series has got to. Nothing changes it, so it can be kept and used again."""

    network: Tensor  # after the last whole frame
    waiting: Tensor  # the samples since then, which have been answered for
    waiting_dt: Tensor | None


def check_causal(network: nn.Module, remedy: str) -> StepNetwork:
    if not (isinstance(network, StepNetwork) and network.causal):
        raise InputError(f"Only a causal model can stream: this one also looks at later samples. {remedy}")
    return network


@torch.no_grad()
def stream(
    network: StepNetwork, chunk: Tensor, dt: Tensor | None, state: StreamState | None
) -> tuple[Tensor, StreamState]:
    """The scores for a chunk of `(steps, channels)`, of any length."""
    if state is None:
        state = StreamState(network.initial_state(), chunk[:0], None)
    if not isinstance(state, StreamState) or state.network.shape != network.initial_state().shape:
        raise InputError("state must be None at first, and then what this model's stream last returned.")
    memory, answered = state.network, len(state.waiting)
    if answered:
        if dt is not None or state.waiting_dt is not None:
            usual = network.usual_dt
            dt = torch.cat(
                [
                    usual.expand(n) if x is None else x
                    for x, n in ((state.waiting_dt, answered), (dt, len(chunk)))
                ]
            )
        chunk = torch.cat([state.waiting, chunk])
    whole, scores = len(chunk) - len(chunk) % network.frame, []
    size = network.frame * max(STEPS_AT_ONCE // network.frame, 1)
    for start in range(0, whole, size):
        steps = slice(start, min(start + size, whole))
        found, memory = network.advance(chunk[None, steps], memory, None if dt is None else dt[None, steps])
        scores.append(found[0])
    scores.append(network.held(memory).expand(len(chunk) - whole, -1))
    rest = StreamState(memory, chunk[whole:].clone(), None if dt is None else dt[whole:].clone())
    return torch.cat(scores)[answered:], rest


class _Advance(nn.Module):
    def __init__(self, network: StepNetwork, answers: nn.Module) -> None:
        super().__init__()
        self.network, self.answers = network, answers

    def forward(self, chunk: Tensor, state: Tensor, dt: Tensor | None = None) -> tuple[Tensor, Tensor]:
        scores, state = self.network.advance(chunk, state, dt)
        return self.answers(scores), state


def export_stream(
    network: StepNetwork, answers: nn.Module, path: str | Path, steps: int | None, timed: bool
) -> None:
    """Write an ONNX graph from `chunk`, `state` and any `dt` to `answers` and `next_state`."""
    # torch exports its own recurrent layers for one length only.
    free = steps is None and not any(isinstance(each, nn.RNNBase) for each in network.modules())
    steps = network.frame * (1 + 2 * free) if steps is None else steps
    if steps < 1 or steps % network.frame:
        raise InputError(f"steps is {steps}; expected a multiple of the model's frame, {network.frame}.")
    chunk = torch.zeros(1, steps, len(network.mean), dtype=network.mean.dtype)
    example = (chunk, network.initial_state(), torch.ones(1, steps))[: 2 + timed]
    try:
        program = torch.onnx.export(
            _Advance(network, answers).eval(),
            example,
            dynamic_shapes=[{1: Dim.DYNAMIC}, {}, {1: Dim.DYNAMIC}][: len(example)] if free else None,
            input_names=["chunk", "state", "dt"][: len(example)],
            output_names=["answers", "next_state"],
            verbose=False,
        )
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}. To export: pip install onnx onnxscript") from error
    assert program is not None
    program.save(path)
