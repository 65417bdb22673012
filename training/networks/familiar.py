"""Whether a signal's last moments look like the training signals'. It listens to the input, not the network.

A network can be sure of a dead sensor. Each channel's level, activity, roughness and flat stretches can't.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.device.program import OPS, Program, constant, larger

from ..data.examples import Series
from ..precision import FullPrecision
from .stages import FARTHEST

_MEMORY = 128  # samples, over which a mean runs
_MEANS = 6
_LEAST_RANGES = 0.3, 0.3, 0.2, 0.1, 0.15, 0.03, 0.7  # of each sign, from its middle
_SHARES = (
    1,
    0.8,
    0.6,
    0.4,
    0.25,
    0.15,
    0.1,
    0.07,
    0.05,
    0.03,
    0.02,
    0.01,
    0.003,
    0,
)  # the p-value at each knot
_STRETCH, _MOST_VALUES = 8192, 2**19  # that are measured


class Familiarity(FullPrecision):
    usual: Tensor  # the running means, from which the state counts
    ranges: Tensor  # each sign's middle, and how far it reaches from that
    knots: Tensor  # of the farthest sign. They are zeros if it was never fitted.

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("usual", torch.zeros(_MEANS, channels))
        self.register_buffer("ranges", torch.ones(2, len(_LEAST_RANGES) * channels))
        self.register_buffer("knots", torch.zeros(len(_SHARES)))

    @property
    def fitted(self) -> bool:
        return bool(self.knots.any())

    def _signs(self, program: Program, mean: Tensor, std: Tensor) -> tuple[list[Any], list[Any]]:
        """The running means, and the signs that follow from them."""
        last, change, run, started, *kept = (program.new(len(mean), "state") for _ in range(4 + _MEANS))
        usual = [constant(each) for each in self.usual]
        means = [a + b for a, b in zip(kept, usual, strict=True)]
        scaled = (program.input - constant(mean)) * constant(1 / std.double())
        x = OPS.where(valid := OPS.abs(scaled) < FARTHEST, scaled, last)
        step = started * (x - last)
        flat = OPS.indicator(OPS.abs(step) < 1e-12)
        heard = x, OPS.abs(step), OPS.abs(x - means[0]), OPS.abs(step - change), step * step, flat
        pulls = ((1 / _MEMORY) * (new - old) for new, old in zip(heard, means, strict=True))
        program.assign(
            *((own, own + pull) for own, pull in zip(kept, pulls, strict=True)),
            (last, x), (change, step), (run, flat * (run + 1)), (started, OPS.where(valid, 1, started)),
        )  # fmt: skip
        busy, swing, rough, power = (
            OPS.log(OPS.abs(means[i]) + (1e-3 * usual[i] + 1e-12)) for i in range(1, 5)
        )
        return means, [
            means[0],
            busy,
            swing - busy,
            rough - busy,
            power - 2 * busy,
            means[5],
            OPS.log(run + 1),
        ]

    def program(self, mean: Tensor, std: Tensor) -> Program:
        """From a raw sample to the p-value."""
        program = Program(len(mean), 1)
        signs = self._signs(program, mean, std)[1]
        ranges = self.ranges.double().unflatten(1, (len(signs), -1)).unbind(1)
        farthest: Any = 0.0
        for sign, (middle, reach) in zip(signs, ranges, strict=True):
            farthest = larger(OPS.abs(sign - constant(middle)) * constant(1 / reach), farthest)
        farthest, knots = program.largest(program.stored(farthest, len(mean))), self.knots.double()
        left = larger((constant(knots[1:]) - farthest) * constant(1 / knots.diff()), 0)
        left = program.stored(OPS.where(left > 1, 1, left), len(knots) - 1)
        program.assign((program.output, program.linear(-np.diff(_SHARES)[None] * (1 - 1e-6), None, left)))
        return program

    def fit(self, part: Series, mean: Tensor, std: Tensor) -> None:
        """The p-values come from each half of the data, judged by the other half's ranges."""
        from wetcow_torch.device.interpreter import Interpreter  # imports numba

        size = min(_STRETCH, max(_MOST_VALUES // (8 * part.channels), 4 * _MEMORY))
        rows = zip(part.starts.tolist(), (part.starts + part.lengths).tolist(), strict=True)
        spans = [(x, min(x + size, end)) for start, end in rows for x in range(start, end, size)]
        spans = spans[:: int(part.lengths.sum()) * part.channels // _MOST_VALUES + 1]

        def measured(which: int) -> np.ndarray:
            program = Program(part.channels, part.channels * (_MEANS, len(_LEAST_RANGES))[which])
            found = self._signs(program, mean, std)[which]
            program.assign(*zip(program.output.parts(len(found)), found, strict=True))
            run = Interpreter(program)
            pieces = (np.array(part.values[a:b].numpy(), float, order="C") for a, b in spans)
            return np.concatenate([run(each, np.zeros(0))[0][::-4].copy() for each in pieces])

        def ranges(signs: np.ndarray) -> np.ndarray:
            low, high = np.quantile(signs, [0.005, 0.995], axis=0)
            return np.stack(
                [(low + high) / 2, np.hypot((high - low) / 2, np.repeat(_LEAST_RANGES, part.channels))]
            )

        self.usual.zero_()
        for _ in range(2):  # Short series hardly leave where their means start.
            self.usual.copy_(torch.from_numpy(np.median(measured(0), 0)).view(_MEANS, -1))
        halves = np.array_split(signs := measured(1), min(2, len(signs)))
        others = zip(halves, map(ranges, halves[::-1]), strict=True)
        farthest = np.concatenate([(np.abs(x - middle) / reach).max(1) for x, (middle, reach) in others])
        knots = np.quantile(farthest, 1 - np.array(_SHARES[:-1]))
        # A fault in one half of the data must not make that fault seem usual.
        knots = np.append(knots, 1.5 * knots[-1]).clip(max=np.linspace(1, 1.6, len(_SHARES)))
        self.knots.copy_(torch.from_numpy(knots + 1e-3 * np.arange(len(knots))))
        self.ranges.copy_(torch.from_numpy(ranges(signs)))
