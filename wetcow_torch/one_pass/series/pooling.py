"""The kernels that run chains of modes over series, and pool their responses as they go.

A group is as many chains as a vector has lanes. It stays in registers for a whole series, and nothing is kept
of a step but its share of the sums.
"""

import itertools
from typing import Any

import numba
import numpy as np
import torch
from numba.core.cgutils import for_range
from torch import Tensor

from wetcow_torch.solvers.cpu import threads
from wetcow_torch.solvers.cpu.blocks import Block, flush_denormals, restore_mode, run
from wetcow_torch.solvers.cpu.cache import cached_jit
from wetcow_torch.solvers.cpu.codegen import Operand, place, routine
from wetcow_torch.solvers.cpu.vectors import LINE, Vectors

SUMS = 5  # steps above the threshold, their excess, their positions, the peak, and the last response
_DAMAGED = "The bank's constants are damaged, or were made for other channels. Fit it again."


def _advance(
    v: Vectors, heard: list[Any], constants: list[Any], states: list[tuple[Any, Any]]
) -> tuple[Any, Any]:
    """One step of a chain, whose constants are a weight for each tap and then each mode's factor."""
    x = y = v.number(0.0)
    for value, weight in zip(heard, constants, strict=False):
        x = v.fma(value, weight, x)
    factors = constants[len(heard) :]
    for real, imag, state in zip(
        factors[::2], factors[1::2], states, strict=True
    ):  # each mode forces the next
        old_x, old_y = map(v.builder.load, state)
        x = v.fma(real, old_x, v.fma(v.neg(imag), old_y, x))
        y = v.fma(real, old_y, v.fma(imag, old_x, y))
        v.builder.store(x, state[0])
        v.builder.store(y, state[1])
    return x, y


@routine
def _respond(v: Vectors, operand: Operand, taps: int, links: int, amplitude: bool) -> None:
    """One group on one series.

    The operands are the sums, the group's constants, and a column for each tap.
    """
    builder, out, table = v.builder, operand(0), operand(1)
    columns = [operand(2 + tap) for tap in range(taps)]
    threshold, along_x, along_y, *rest = (v.load(*place(table, 0, i, 0)) for i in range(3 + taps + 2 * links))
    zero, one = v.number(0.0), v.number(1.0)
    states = [(v.accumulator(), v.accumulator()) for _ in range(links)]
    sums = above, excess, positions, peak, last = [v.accumulator() for _ in range(SUMS)]

    with for_range(builder, columns[0].rows) as step:
        x, y = _advance(
            v, [v.broadcast(*place(column, 0, step.index, 0)) for column in columns], rest, states
        )
        response = v.sqrt(v.fma(x, x, v.mul(y, y))) if amplitude else v.fma(x, along_x, v.mul(y, along_y))
        over, highest = v.less(threshold, response), builder.load(peak)
        v.increase(above, v.where(over, one, zero))
        v.increase(excess, v.where(over, v.sub(response, threshold), zero))
        v.increase(positions, builder.load(above))  # a sum of running counts weighs each step by its place
        builder.store(v.where(v.less(highest, response), response, highest), peak)
        builder.store(response, last)
    for i, total in enumerate(sums):
        v.store(builder.load(total), *place(out, 0, i, 0))


@routine
def _compete(v: Vectors, operand: Operand, taps: int, links: int, members: int) -> None:
    """A contest in each lane, on one series.

    The operands are as for ``_respond``, with rows for each member.
    """
    builder, out, table = v.builder, operand(0), operand(1)
    columns, zero, one = [operand(2 + tap) for tap in range(taps)], v.number(0.0), v.number(1.0)
    size = 2 + taps + 2 * links
    states = [[(v.accumulator(), v.accumulator()) for _ in range(links)] for _ in range(members)]
    sums = [(v.accumulator(), v.accumulator()) for _ in range(members)]

    with for_range(builder, columns[0].rows) as step:
        heard, responses = [v.broadcast(*place(column, 0, step.index, 0)) for column in columns], []
        for member, own in enumerate(states):
            along_x, along_y, *rest = (v.load(*place(table, 0, member * size + i, 0)) for i in range(size))
            x, y = _advance(v, heard, rest, own)
            responses.append(v.fma(x, along_x, v.mul(y, along_y)))
        highest = lowest = responses[0]
        for response in responses[1:]:
            highest = v.where(v.less(highest, response), response, highest)
            lowest = v.where(v.less(response, lowest), response, lowest)
        for response, (won, lost) in zip(responses, sums, strict=True):
            v.increase(won, v.where(v.less(response, highest), zero, response))
            v.increase(lost, v.where(v.less(lowest, response), zero, one))
    for i, total in enumerate(itertools.chain(*zip(*sums, strict=True))):
        v.store(builder.load(total), *place(out, 0, i, 0))


@cached_jit()
def _kernel(routines: Any, samples: Any, spans: Any, channels: Any, constants: Any, out: Any) -> None:
    mode, row = flush_denormals(), samples.strides[0]
    for series in range(len(out)):
        for group in range(len(constants)):
            first, length = spans[series, group]
            step = -row if group % 2 else row  # odd groups run backwards
            start = numba.int64(samples.ctypes.data) + (first + group % 2 * (length - 1)) * row
            a, b, c = start + 4 * channels[group]
            operands = (
                Block(numba.int64(out[series, group].ctypes.data), 1, 0, 0, 0, LINE, 4, 0),
                Block(numba.int64(constants[group].ctypes.data), 1, 0, 0, 0, LINE, 4, 0),
                Block(a, 1, length, 1, 0, step, 4, 0),
                Block(b, 1, length, 1, 0, step, 4, 0),
                Block(c, 1, length, 1, 0, step, 4, 0),
            )
            run(routines[group], operands)
    restore_mode(mode)


def pooled(samples: Tensor, spans: Tensor, channels: Tensor, constants: Tensor, amplitudes: Tensor) -> Tensor:
    """The ``SUMS`` of every chain on every span, as (spans, groups, SUMS, lanes).

    Args:
        samples: (steps, channels), with series end to end.
        spans: (spans, groups or 1, 2): a first step and a length.
        channels: (groups, 3), the three that force each group.
        constants: (groups, rows, lanes): the threshold, the two parts of the direction along which the last
            mode is read, a weight for each channel, and the two parts of each mode's factor for one step.
        amplitudes: (groups,), where the last mode's amplitude is read instead.
    """
    links = (constants.shape[1] - 6) // 2
    addresses = [_respond(4, 3, links, amplitude) for amplitude in (False, True)]
    routines = np.where(amplitudes.numpy(), addresses[1], addresses[0])
    return _launch(routines, samples, spans, channels, constants, SUMS)


def contested(samples: Tensor, spans: Tensor, channels: Tensor, constants: Tensor, links: int) -> Tensor:
    """As (spans, groups, 2, members, lanes): each chain's summed wins, and how often it came last.

    ``constants`` is (groups, members, rows, lanes), with the rows of ``pooled`` less the threshold. It has
    weights for the first one or all three of the channels.
    """
    groups, members, rows, _ = constants.shape
    if (taps := rows - 2 - 2 * links) not in (1, 3):
        raise ValueError(_DAMAGED)
    routines = np.full(groups, _compete(4, taps, links, members))
    return _launch(routines, samples, spans, channels, constants.flatten(1, 2), 2 * members).unflatten(
        2, (2, -1)
    )


def _launch(
    routines: np.ndarray, samples: Tensor, spans: Tensor, channels: Tensor, constants: Tensor, sums: int
) -> Tensor:
    groups, rows, lanes = constants.shape
    fits = lanes == LINE // 4 and rows >= 8 and channels.shape == (groups, 3) and len(routines) == groups
    if not (fits and 0 <= channels.min() <= channels.max() < samples.shape[1]):
        raise ValueError(_DAMAGED)
    out = torch.empty(len(spans), groups, sums, lanes, dtype=torch.float32, device="cpu")
    values, table = (tensor.float().contiguous().numpy() for tensor in (samples, constants))
    places, columns = spans.expand(-1, groups, 2).contiguous().numpy(), channels.contiguous().numpy()

    done = spans[:, 0, 1].cumsum(0)
    jobs = threads.worth_waking(len(spans), 30 * int(done[-1]) * groups * lanes)
    bounds = [0, *torch.searchsorted(done, done[-1] * torch.arange(1, jobs) // jobs).tolist(), len(spans)]
    shares = [slice(*pair) for pair in itertools.pairwise(bounds)]
    threads.run(
        lambda job: _kernel(routines, values, places[shares[job]], columns, table, out.numpy()[shares[job]]),
        jobs,
    )
    return out
