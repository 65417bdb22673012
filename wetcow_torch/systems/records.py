"""A system's records, with a part of each held out, and the bounded samples of them that a fit works on."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from wetcow_torch._files import pieces
from wetcow_torch.systems.marquardt import Stretches

HELD_OUT = 0.2
MOST_OWN_STARTS = 24  # records
_STEPS_AT_ONCE = 2**16


def scales(arrays: Sequence[np.ndarray]) -> Tensor:
    """Each channel's mean, deviation, least and greatest value, leaving NaN out."""

    def over_all(measure: Any, ufunc: np.ufunc = np.add) -> np.ndarray:
        return ufunc.reduce([measure(x.astype(np.float64)) for each in arrays for x in pieces(each)])

    counts = np.maximum(over_all(lambda x: (x == x).sum(0)), 1)
    mean = over_all(lambda x: np.nansum(x, 0)) / counts
    std = np.sqrt(over_all(lambda x: np.nansum((x - mean) ** 2, 0)) / counts)
    return torch.tensor(np.stack([mean, std, *(over_all(f.reduce, f) for f in (np.fmin, np.fmax))]))


class Records:
    """Arrays of (steps, channels), which are read a piece at a time. ``u`` has no gaps."""

    def __init__(self, u: Sequence[np.ndarray], y: Sequence[np.ndarray]) -> None:
        self.u, self.y, self.u_scales, self.y_scales = u, y, scales(u), scales(y)
        for each in self.u_scales, self.y_scales:
            each[1, each[2] == each[3]] = 1
        self.lengths = [len(each) for each in u]
        # Where each record's held-out end begins.
        self.ends = [n - int(HELD_OUT * n) for n in self.lengths]

    def piece(self, record: int, start: int, stop: int) -> tuple[Tensor, Tensor]:
        u, y = (
            ((torch.tensor(each[record][start:stop]) - scale[0]) / scale[1]).float()
            for each, scale in ((self.u, self.u_scales), (self.y, self.y_scales))
        )
        return u, y

    def _batch(self, spans: Sequence[tuple[int, int, int]]) -> Stretches:
        u, y = zip(*(self.piece(*span) for span in spans), strict=True)
        return Stretches(pad_sequence(list(u)), pad_sequence(list(y), padding_value=math.nan))

    def beginnings(self, samples: int, whole: bool) -> Stretches:
        """Each record from its first step, for about so many samples in all."""
        ends = self.lengths if whole else self.ends
        return self._batch([(i, 0, min(end, max(samples // len(ends), 64))) for i, end in enumerate(ends)])

    def strange(self, samples: int) -> Tensor:
        """The inputs backwards and half as strong again, and also as they are with pulses added."""
        u = self.piece(int(np.argmax(self.lengths)), 0, samples)[0]
        pulses = torch.arange(len(u)).mul(50 * math.pi / len(u)).sin().sign()
        return torch.stack([1.5 * u.flip(0), u + pulses[:, None]], 1)

    def spread(self, samples: int, whole: bool, settling: int) -> Stretches:
        """Stretches from all over the records. Their first ``settling`` steps are not scored."""
        ends = self.lengths if whole else self.ends
        size = min(max(8 * settling, 512), max(ends))
        stride = max(size - settling, 1)
        counts = np.cumsum([math.ceil(max(end - settling, 0) / stride) for end in ends])
        chosen = np.unique(np.linspace(0, counts[-1] - 1, max(samples // size, 1)).round().astype(int))
        records = counts.searchsorted(chosen, "right")
        starts = (chosen - np.append(0, counts)[records]) * stride
        found = self._batch([(i, x, min(x + size, ends[i])) for i, x in zip(records, starts, strict=True)])
        found.y[:settling] = math.nan
        return found

    def free_runs(self, model: Any, starts: Tensor) -> Iterator[tuple[int, int, Tensor]]:
        """The record, the first step and the errors of each piece of a run through all of every record."""
        for record, length in enumerate(self.lengths):
            state = starts[record % len(starts), None]
            for first in range(0, length, _STEPS_AT_ONCE):
                u, y = self.piece(record, first, first + _STEPS_AT_ONCE)
                answers, states = model(u[:, None], state)
                yield record, first, (answers[:, 0].nan_to_num(math.inf) - y).clamp(-1e6, 1e6)
                state = states[-1]

    def errors(self, model: Any, starts: Tensor, settling: int) -> tuple[float, float]:
        """The mean squared error of those runs before the held-out ends, and on them."""
        sums = torch.zeros(2, 2, dtype=torch.float64)
        for record, first, errors in self.free_runs(model, starts):
            begin, end = (max(each - first, 0) for each in (settling, self.ends[record]))
            for total, some in zip(sums, (errors[begin:end], errors[max(begin, end) :]), strict=True):
                total += torch.stack([some.square().nansum(), (~some.isnan()).sum()])
        seen, held = (sums[:, 0] / sums[:, 1]).tolist()
        return seen, seen if math.isnan(held) else held
