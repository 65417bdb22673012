"""The forward and backward passes, a chunk of steps at a time.

Between chunks Python picks out the states to keep, shows progress and hears Ctrl-C.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from wetcow_torch.simulation.heun import coupling, kernels
from wetcow_torch.simulation.heun.coupling import Edges, as_complex, as_planes, padded
from wetcow_torch.simulation.heun.grid import Grid
from wetcow_torch.simulation.heun.sums import AHEAD

_LONGEST_CHUNK, _STATES_IN_CHUNK, _WORK_IN_CHUNK = 512, 2**19, 2**29


@dataclass(frozen=True)
class Run:
    """All that a run depends on, apart from the tensors that can have gradients."""

    grid: Grid
    edges: Edges | None
    key: int | None  # of the noise, if there is any
    forcing: Callable[[int, int], Tensor] | None  # from a first step, for so many; in place of a tensor
    watch: Callable[[int, Tensor], None]  # is given each chunk's first step and states
    taped: bool

    def spans(self, z0: Tensor, weights: Tensor | None) -> list[kernels.Span]:
        rows, nodes = z0.shape
        work = 100 * nodes + (0 if weights is None else weights[0].numel())
        chunk = min(_LONGEST_CHUNK, _STATES_IN_CHUNK // (rows * nodes), _WORK_IN_CHUNK // (rows * work))
        chunk, total = max(1, chunk // AHEAD) * AHEAD, self.grid.steps + 1
        noise = int(self.key is not None), self.key or 0
        return [
            kernels.Span(0, rows, first, min(chunk, total - first), nodes, work, *noise)
            for first in range(0, total, chunk)
        ]

    def step_sizes(self, span: kernels.Span, like: Tensor) -> Tensor:
        if span.first_step:
            return like.new_full((1, 1, 2, 1), self.grid.step)
        sizes = like.new_full((1, span.steps, 2, 1), self.grid.step)
        sizes[0, 0, 0] = 0
        return sizes

    def copy_kept(self, span: kernels.Span, chunk: Tensor, result: Tensor, backward: bool) -> None:
        """Copy a chunk's kept steps to their places in the result, or from there into the chunk."""
        kept = self.grid.kept.numpy()
        start, stop = kept.searchsorted([span.first_step, span.first_step + span.steps]).tolist()
        operands = {
            "planes": chunk,
            "pairs": torch.view_as_real(result)[start:stop].transpose(0, 1),
            "places": self.grid.kept[None, start:stop, None, None],
        }
        kernels.launch(
            kernels.copy_kept, span._replace(steps=stop - start, work=span.nodes), operands, backward
        )


class Heun(torch.autograd.Function):
    """The kept states ``(kept, rows, nodes)``.

    ``z0`` is ``(rows, nodes)``, ``constants`` is ``(rows, 8, nodes)``, ``weights`` is as its coupling takes
    it, and ``forcing`` is ``(rows, 1 or all steps, nodes)``.
    """

    @staticmethod
    def forward(
        ctx: Any, run: Run, z0: Tensor, constants: Tensor, weights: Tensor | None, forcing: Tensor
    ) -> Tensor:
        spans, (rows, nodes) = run.spans(z0, weights), z0.shape
        chunk, whole_history = spans[0].steps, run.taped and ctx.needs_input_grad[3]
        links = coupling.connect(weights, run.edges, z0, run.grid.steps + 1 if whole_history else 2 * chunk)
        halfway, constants, pushes = as_planes(z0[:, None]), padded(constants[:, None]), as_planes(forcing)
        received, noise, latest = torch.zeros_like(halfway), torch.zeros_like(halfway), halfway[:, 0]
        out, tape = z0.new_empty(len(run.grid.kept), rows, nodes), list[Tensor]()
        for span in spans:
            first, steps = span.first_step, span.steps
            if run.taped or not first:
                signals, states = (halfway.new_empty(rows, chunk + 1, *halfway.shape[2:]) for _ in range(2))
                tape += signals, states
            signals[:, 0] = latest
            if run.forcing is not None:
                push = as_planes(run.forcing(first, steps))
            else:
                push = pushes[:, first : first + steps] if pushes.shape[1] > 1 else pushes
            operands = {
                "halfway": halfway, "signal": signals, "sent": signals[:, 1:], "z": states,
                "received": received, "forcing": push, "noise": noise, "constants": constants,
                "h": run.step_sizes(span, halfway), **links.operands(steps),
            }  # fmt: skip
            kernels.launch(kernels.march, span, operands, links.parts, False)
            latest = signals[:, steps]
            run.watch(first, states[:, :steps])
            run.copy_kept(span, states, out, backward=False)
        if run.taped:
            ctx.run, ctx.links, ctx.forcing_steps = run, links, forcing.shape[1]
            ctx.save_for_backward(z0, constants, weights, *tape)
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        run, links, (z0, constants, weights, *tape) = ctx.run, ctx.links, ctx.saved_tensors
        _, for_z0, _, for_weights, for_forcing = ctx.needs_input_grad
        spans, (rows, nodes), d_out = run.spans(z0, weights), z0.shape, d_out.resolve_conj().resolve_neg()
        returns = coupling.connect(
            *coupling.transposed(weights, run.edges), torch.zeros_like(z0), spans[0].steps
        )
        d_halfway, d_predicted, received, noise, latest = (torch.zeros_like(tape[0][:, :1]) for _ in range(5))
        signals, d_z = torch.empty_like(tape[0]), torch.empty_like(tape[0])
        d_constants = torch.zeros_like(constants)
        d_weights = constants.new_zeros(rows, links.parts, *weights.shape[1:]) if for_weights else None
        d_forcing = z0.new_zeros(rows, ctx.forcing_steps, nodes) if for_forcing else None
        d_early = z0.new_zeros(rows, links.reach if for_z0 else 0, nodes)
        for span, predicted, states in reversed(list(zip(spans, tape[::2], tape[1::2], strict=True))):
            first, steps = span.first_step, span.steps
            run.copy_kept(span, d_z.zero_(), d_out, backward=True)
            signals[:, steps] = latest[:, 0]
            share = torch.zeros_like(constants)  # a sum for each chunk loses fewer digits
            operands = {
                "d_halfway": d_halfway, "d_predicted": d_predicted, "d_z": d_z, "d_constants": share,
                "signal": signals[:, 1:], "sent": signals, "z": states, "predicted": predicted,
                "received": received, "noise": noise, "constants": constants,
                "h": run.step_sizes(span, constants), **returns.operands(steps),
            }  # fmt: skip
            kernels.launch(kernels.march, span, operands, links.parts, True)
            latest, d_drive = signals[:, :1], signals[:, :steps]
            d_constants += share
            if d_weights is not None:
                links.add_gradient(span, predicted[:, :steps], d_drive, d_weights)
            if d_forcing is not None and ctx.forcing_steps == 1:
                d_forcing += as_complex(d_drive.sum(1, keepdim=True), nodes)
            elif d_forcing is not None:
                d_forcing[:, first : first + steps] = as_complex(d_drive, nodes)
            if (early := min(steps, d_early.shape[1] - first)) > 0:
                d_early[:, first : first + early] = as_complex(d_drive[:, :early], nodes)

        d_z0 = None
        if for_z0:
            d_z0 = as_complex(d_halfway + d_predicted, nodes)[:, 0] + links.start_gradient(d_early)
        if d_weights is not None:
            d_weights = torch.complex(*d_weights.unbind(1)) if weights.is_complex() else d_weights[:, 0]
            d_weights = d_weights.sum_to_size(weights.shape)
        return None, d_z0, d_constants[:, 0, :, :nodes], d_weights, d_forcing
