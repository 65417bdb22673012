"""What nodes receive from one another: the tables that ``sums.py`` reads, and the weights' gradients.

A coupling is a linear map from the signals sent so far. Its transpose is a coupling too, with the edges
reversed, so the backward pass runs the same sums. Signals are ``(rows, steps, 2, padded nodes)``.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from wetcow_torch.simulation.heun import kernels
from wetcow_torch.simulation.heun.noise import PADDING
from wetcow_torch.simulation.heun.sums import AHEAD


class Edges(NamedTuple):
    receivers: Tensor
    senders: Tensor
    lags: Tensor  # (rows or 1, edges): each delay's whole steps


def padded(values: Tensor) -> Tensor:
    """A contiguous copy, with zeros to fill the last vector."""
    out = values.new_zeros(*values.shape[:-1], values.shape[-1] + -values.shape[-1] % PADDING)
    out[..., : values.shape[-1]] = values
    return out


def as_planes(z: Tensor) -> Tensor:
    return padded(torch.stack([z.real, z.imag], -2))


def as_complex(planes: Tensor, nodes: int) -> Tensor:
    return torch.complex(planes[..., 0, :nodes], planes[..., 1, :nodes])


def _real_parts(weights: Tensor) -> Tensor:
    return torch.view_as_real(weights.resolve_conj()) if weights.is_complex() else weights[..., None]


class Uncoupled:
    """No edges, and the methods that every coupling has."""

    parts = 1
    reach = 0  # the steps at which the state before the first step is still received

    def operands(self, steps: int) -> dict[str, Tensor]:
        """What the kernel needs for the next so many steps."""
        return {}

    def add_gradient(self, span: kernels.Span, signal: Tensor, d_drive: Tensor, d_weights: Tensor) -> None:
        """Add the share of the span's steps to ``d_weights``, which is ``(rows, parts, ...)``."""

    def start_gradient(self, d_drive: Tensor) -> Tensor:
        """z0's gradient as a signal, from the complex ``d_drive`` of the first ``reach`` steps."""
        return d_drive.sum(1)


class Dense(Uncoupled):
    """A matrix ``(rows or 1, receivers, senders)`` with no delays."""

    reach = 1

    def __init__(self, weights: Tensor) -> None:
        self.weights, self.parts = weights, 1 + weights.is_complex()
        self.matrix = padded(_real_parts(weights).permute(0, 2, 3, 1)).flatten(1, 2)[:, None]

    def operands(self, steps: int) -> dict[str, Tensor]:
        return {"matrix": self.matrix}

    def add_gradient(self, span: kernels.Span, signal: Tensor, d_drive: Tensor, d_weights: Tensor) -> None:
        sent = signal.flatten(1, 2)[..., : span.nodes]
        for part in range(self.parts):
            gradient = _over_i(d_drive) if part else d_drive
            d_weights[:, part] += gradient.flatten(1, 2)[..., : span.nodes].mT @ sent

    def start_gradient(self, d_drive: Tensor) -> Tensor:
        return (d_drive @ self.weights.conj().to(d_drive.dtype))[:, 0]


class Delayed(Uncoupled):
    """Edges with two taps each, ``(rows or 1, 2, edges)``: the weights of the lag and of the step before.

    The history is ``(rows, 1, nodes, time, 2)``, so that an edge finds several steps in one vector. It has
    room for the longest lag twice and ``room`` more steps, and slides back when that is used up.
    """

    def __init__(self, taps: Tensor, edges: Edges, before: Tensor, room: int) -> None:
        (rows, nodes), self.taps, self.edges = before.shape, taps, edges
        self.parts, self.reach = 1 + taps.is_complex(), int(edges.lags.max()) + 2
        # With twice the reach, a slide never overlaps itself. An odd length spreads nodes over the cache.
        length = (2 * self.reach + room + 2 * AHEAD) // AHEAD | 1
        self.history = before.real.new_zeros(rows, 1, nodes, length * AHEAD, 2)
        self.history[:, 0, :, : self.reach] = _real_parts(before)[:, :, None]
        self.now = self.reach
        self.offsets = (edges.senders * length * AHEAD - edges.lags) * before.element_size()

        # Each receiver has a group of short edges and, after all of those, a group of long ones.
        groups, order = (edges.receivers + nodes * (edges.lags >= AHEAD - 1)).sort(stable=True)
        starts = torch.searchsorted(groups, torch.arange(2 * nodes + 1).repeat(len(groups), 1))
        sorted_taps = taps.gather(2, order[:, None].expand(taps.shape))
        owed = torch.zeros_like(before).index_add_(1, edges.receivers, taps[:, 1] * before[:, edges.senders])
        self.tables = {
            "starts": starts[:, None, None],
            "offsets": self.offsets.gather(1, order)[:, None, None],
            "taps": _real_parts(sorted_taps.mT).contiguous().view(len(taps), 1, 1, -1),
            "owed": _real_parts(owed).contiguous().view(rows, 1, 1, -1),
            "ahead": self.history.new_empty(rows, 1, nodes, 4 * AHEAD),
        }

    def _history_from(self, place: int) -> Tensor:
        return self.history.flatten(3)[..., 2 * place :]

    def operands(self, steps: int) -> dict[str, Tensor]:
        if self.now + steps + AHEAD > self.history.shape[3]:
            recent = self.history[:, :, :, self.now - self.reach : self.now]
            self.history[:, :, :, : self.reach], self.now = recent, self.reach
        self.now += steps
        return {"history": self._history_from(self.now - steps), **self.tables}

    def add_gradient(self, span: kernels.Span, signal: Tensor, d_drive: Tensor, d_weights: Tensor) -> None:
        """This needs the whole run in the history."""
        edges = torch.stack([self.edges.receivers.expand_as(self.offsets), self.offsets], 1)
        by_node = d_drive.new_zeros(len(d_drive), 1, span.nodes, span.steps + -span.steps % AHEAD, 2)
        for part in range(self.parts):
            gradient = as_complex(_over_i(d_drive) if part else d_drive, span.nodes)
            torch.view_as_complex(by_node)[:, 0, :, : span.steps] = gradient.mT
            operands = {
                "d_drive": by_node.flatten(3),
                "history": self._history_from(self.reach + span.first_step),
                "edges": edges[:, None],
                "d_taps": d_weights[:, part, None],
            }
            kernels.launch(kernels.tap_gradients, span, operands)

    def start_gradient(self, d_drive: Tensor) -> Tensor:
        so_far, (receivers, senders, lags) = d_drive.cumsum(1), self.edges
        rows = torch.arange(len(d_drive))[:, None]
        first, second = (self.taps[:, tap].conj() * so_far[rows, lags + tap, receivers] for tap in range(2))
        return torch.zeros_like(d_drive[:, 0]).index_add_(1, senders, first + second)


def _over_i(signal: Tensor) -> Tensor:
    return torch.stack([signal[:, :, 1], -signal[:, :, 0]], 2)


def connect(weights: Tensor | None, edges: Edges | None, before: Tensor, room: int) -> Uncoupled:
    """The coupling of nodes that have sent ``before`` until now."""
    if weights is None:
        return Uncoupled()
    return Dense(weights) if edges is None else Delayed(weights, edges, before, room)


def transposed(weights: Tensor | None, edges: Edges | None) -> tuple[Tensor | None, Edges | None]:
    if weights is None:
        return None, None
    if edges is None:
        return weights.mH, None
    return weights.conj(), Edges(edges.senders, edges.receivers, edges.lags)
