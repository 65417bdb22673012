"""The BOLD signal that fMRI would record from a neural activity."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from wetcow_torch._types import TensorLike
from wetcow_torch.analysis.signals import real_signal
from wetcow_torch.simulation.problem import as_times

_MAX_ACTIVITY = 1000  # The steps shorten as the flow grows.


def bold(x: TensorLike, t: TensorLike) -> Tensor:
    """The Balloon–Windkessel model's BOLD signal, as a fraction of the resting signal, in ``x``'s shape::

        ds/dt = x − κ·s − γ·(f − 1)        τ·dv/dt = f − v^(1/α)
        df/dt = s                          τ·dq/dt = f·(1 − (1 − ρ)^(1/f))/ρ − q·v^(1/α − 1)
        BOLD = V₀·(7ρ·(1 − q) + 2·(1 − q/v) + (2ρ − 0.2)·(1 − v))

    The constants are κ = 0.65/s, γ = 0.41/s², τ = 0.98 s, α = 0.32, ρ = 0.34 and V₀ = 0.02. Each node starts
    at rest, so leave out the first 20 s. It is solved on the CPU in double precision, in steps of its own,
    so the samples may be any distance apart. Gradients reach ``x``.

    >>> import torch
    >>> from wetcow_torch import analysis
    >>> t = torch.arange(20.0)
    >>> signal = analysis.bold((t == 1).float(), t)  # a brief activity at 1 s
    >>> t[signal.argmax()].item()  # The response peaks seconds later.
    4.0

    Args:
        x: the real activity ``(times, ...)``, in 1/s², and straight between samples. 0 is rest, and a steady
            0.41 doubles the blood flow f. An activity so far below 0 that the flow stops is refused.
        t: the increasing times, **in seconds**. If a unit of model time is 10 ms, pass ``t * 0.01``.
    """
    x, t = real_signal(x), as_times(t)
    if x.shape[:1] != t.shape:
        raise ValueError(f"x needs a row for each time, but x is {tuple(x.shape)} and t is {tuple(t.shape)}.")
    if t.requires_grad and torch.is_grad_enabled():
        raise ValueError("t requires a gradient, but bold has gradients only for x. Pass t.detach().")
    if x.numel() and (largest := max(map(abs, x.detach().aminmax()))) > _MAX_ACTIVITY:
        raise ValueError(
            f"x reaches {largest:.3g}; expected at most {_MAX_ACTIVITY}. Scale it to about 1 or less: "
            "a steady 0.41 doubles the blood flow."
        )
    return _Balloon.apply(x, t.detach().cpu().double().diff().numpy())


def _by_node(x: Tensor) -> np.ndarray:
    """``(nodes, times)``, on the CPU."""
    return x.detach().reshape(len(x), x[0].numel()).T.cpu().contiguous().numpy()


def _like(x: Tensor, by_node: np.ndarray) -> Tensor:
    return torch.from_numpy(by_node).T.reshape(x.shape).to(x.device)


class _Balloon(torch.autograd.Function):
    """Node by node, so that only one node's steps are ever in memory, and Ctrl-C is heard."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, gaps: np.ndarray) -> Tensor:
        from wetcow_torch.analysis import balloon

        ctx.save_for_backward(x)
        ctx.gaps = gaps
        activities = _by_node(x)
        signals = np.empty_like(activities)
        for node, activity in enumerate(activities):
            states = balloon.solve(activity.astype(float), gaps)
            if len(states) < len(activity):
                place = tuple(int(index) for index in np.unravel_index(node, x.shape[1:]))
                raise ValueError(
                    f"x at index {(len(states), *place)} has been so far below 0 that the blood flow stops; "
                    "expected about -0.3 or more for seconds on end. Scale x down, or pass amplitudes."
                )
            signals[node] = balloon.signal(states)
        return _like(x, signals)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, pull: Tensor) -> tuple[Tensor, None]:
        from wetcow_torch.analysis import balloon

        (x,) = ctx.saved_tensors
        activities, pulls = _by_node(x), _by_node(pull)
        gradients = np.empty_like(activities)
        for node, activity in enumerate(activities):
            activity = activity.astype(float)
            states = balloon.solve(activity, ctx.gaps)
            on_states = balloon.signal_slopes(states) * pulls[node, :, None]
            gradients[node] = balloon.pull_back(activity, ctx.gaps, states, on_states)
        return _like(x, gradients), None
