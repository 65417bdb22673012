"""What an encoder's block shows of its modes, ``[ReLU(z) | |z|]``, in one pass over memory each way."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.solvers.cpu import threads
from wetcow_torch.solvers.cpu.cache import cached_jit


@cached_jit(error_model="numpy")
def _forward(output: Any, modes: int, softest: Any, features: Any) -> None:
    width, zero = output.shape[1], np.float32(0)
    for row in range(len(output)):
        given, found = output[row], features[row]
        for i in range(width):
            found[i] = zero if given[i] < zero else given[i]
        for start in range(0, width, 2 * modes):
            x, y, size = given[start:], given[start + modes :], found[width + start // 2 :]
            for i in range(modes):
                size[i] = np.sqrt(x[i] * x[i] + y[i] * y[i] + softest)


@cached_jit(error_model="numpy")
def _backward(output: Any, modes: int, features: Any, d_features: Any, d_output: Any) -> None:
    width, zero = output.shape[1], np.float32(0)
    for row in range(len(output)):
        for start in range(0, width, modes):
            place = width + start // (2 * modes) * modes
            x, d_x, found = output[row, start:], d_features[row, start:], d_output[row, start:]
            size, d_size = features[row, place:], d_features[row, place:]
            for i in range(modes):
                found[i] = (d_x[i] if x[i] > zero else zero) + x[i] * d_size[i] / size[i]


def _in_shares(kernel: Any, *arguments: Any) -> None:
    """The tensors among the arguments are contiguous, and have as many rows."""
    arrays = [x.detach().flatten(0, -2).numpy() if isinstance(x, Tensor) else x for x in arguments]
    rows = len(arrays[0])
    jobs = threads.worth_waking(rows, 4 * arrays[0].size)
    shares = [slice(rows * job // jobs, rows * (job + 1) // jobs) for job in range(jobs)]
    threads.run(
        lambda job: kernel(*(x[shares[job]] if isinstance(x, np.ndarray) else x for x in arrays)), jobs
    )


class Features(torch.autograd.Function):
    """``plainly`` is the same function in torch, for a gradient that ``readable`` refuses."""

    @staticmethod
    def forward(ctx: Any, output: Tensor, modes: int, softest: float, plainly: Any, readable: Any) -> Tensor:
        features = output.new_empty(*output.shape[:-1], output.shape[-1] * 3 // 2)
        _in_shares(_forward, output.contiguous(), modes, np.float32(softest), features)
        ctx.save_for_backward(output, features)
        ctx.modes, ctx.plainly, ctx.readable = modes, plainly, readable
        return features

    @staticmethod
    def backward(ctx: Any, d_features: Tensor) -> tuple[Tensor | None, ...]:
        output, features = ctx.saved_tensors
        if torch.is_grad_enabled() or not ctx.readable(d_features, output, features):
            return torch.func.vjp(ctx.plainly, output)[1](d_features)[0], None, None, None, None
        d_output = torch.empty_like(output, memory_format=torch.contiguous_format)
        _in_shares(
            _backward,
            output.contiguous(),
            ctx.modes,
            features.contiguous(),
            d_features.contiguous(),
            d_output,
        )
        return d_output, None, None, None, None
