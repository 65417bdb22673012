"""A causal network on a signal that is still arriving."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..errors import InputError
from .staged import STEPS_AT_ONCE, StagedNetwork
from .stages import FARTHEST, warn_of_absurd


class StreamState(NamedTuple):
    """Where one series has got to. Nothing changes it, so it can be kept and used again."""

    network: Tensor  # after the last whole frame
    waiting: Tensor  # the samples since then, which have been answered for
    waiting_dt: Tensor | None
    model: int | None = None  # the network's `identity`, which a state from 0.3 lacks
    steps_first: bool = False  # whether a model with `channels_first` is being given (steps, channels)


def check_causal(network: nn.Module, remedy: str) -> StagedNetwork:
    if not (isinstance(network, StagedNetwork) and network.causal):
        raise InputError(f"Only a causal model can stream: this one also looks at later samples. {remedy}")
    return network


@torch.no_grad()
def stream(
    network: StagedNetwork, chunk: Tensor, dt: Tensor | None, state: StreamState | None
) -> tuple[Tensor, StreamState]:
    """The scores for a chunk of `(steps, channels)`, of any length."""
    if state is None:
        state = StreamState(network.initial_state(), chunk[:0], None)
    if not (
        isinstance(state, StreamState)
        and state.model in (None, network.identity)
        and state.network.shape == network.initial_state().shape
    ):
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
    if (((chunk[max(whole, answered) :] - network.mean) / network.std).abs() > FARTHEST).any():
        warn_of_absurd()  # now, and not only when their frame ends
    scores.append(network.held(memory).expand(len(chunk) - whole, -1))
    rest = StreamState(
        memory, chunk[whole:].clone(), None if dt is None else dt[whole:].clone(), network.identity
    )
    return torch.cat(scores)[answered:], rest
