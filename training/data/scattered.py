"""Steps that are too many for memory, and so stay where they are: in a file, or in the user's arrays."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch._files import fits_in_memory, release, steps_at_once

_NEAR = 2**12  # values. Steps that are nearer are fetched together, with those between them.


class Scattered:
    """Stretches of arrays, end to end. A slice or a tensor of indices reads some steps into a tensor.

    There is one source for all the stretches, or one for each.
    """

    def __init__(
        self, sources: Sequence[Any], starts: np.ndarray, lengths: np.ndarray, dtype: np.dtype, channels: Any
    ) -> None:
        self._sources, self._starts, self._channels = sources, starts, channels
        self._bounds, self.dtype = np.append(0, lengths.cumsum()), dtype
        self.shape: tuple[int, ...] = (
            int(self._bounds[-1]),
            *np.empty((0, *sources[0].shape[1:]))[..., channels].shape[1:],
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, steps: slice | Tensor) -> Tensor:
        if isinstance(steps, slice):
            start, stop, _ = steps.indices(len(self))
            return torch.from_numpy(self._read(start, max(stop, start)))
        wanted, places = np.unique(steps.numpy(), return_inverse=True)
        if wanted[0] < 0 or wanted[-1] >= len(self):
            raise IndexError(f"steps {wanted[0]} to {wanted[-1]} are not all among the {len(self)}.")
        far = np.diff(wanted) * math.prod(self.shape[1:]) > _NEAR
        ends = np.flatnonzero(far | (np.diff(wanted // steps_at_once(self)) > 0)) + 1
        found = [self._read(some[0], some[-1] + 1)[some - some[0]] for some in np.split(wanted, ends)]
        return torch.from_numpy(np.concatenate(found))[torch.from_numpy(places).view(steps.shape)]

    def _read(self, start: int, stop: int) -> np.ndarray:
        self._fill(found := np.empty((stop - start, *self.shape[1:]), self.dtype), start)
        return found

    def _fill(self, out: np.ndarray, start: int) -> None:
        stretch = int(self._bounds.searchsorted(start, "right")) - 1
        while len(out):
            count = min(len(out), self._bounds[stretch + 1] - start)
            source = self._sources[stretch % len(self._sources)]
            first = self._starts[stretch] + start - self._bounds[stretch]
            if isinstance(source, Scattered):
                source._fill(out[:count], first)
            else:
                out[:count] = (view := source[first : first + count])[..., self._channels]
                release(view)
            out, start, stretch = out[count:], start + count, stretch + 1


Steps = Tensor | Scattered


def end_to_end(arrays: Sequence[Any], channels: Any = slice(None), dtype: Any = None) -> Steps:
    """Arrays, tensors or scattered steps as one, by default in float32 unless some need float64."""
    arrays = [each.numpy() if isinstance(each, Tensor) else each for each in arrays]
    dtype = np.dtype(dtype or np.result_type(np.float32, *{each.dtype for each in arrays}))
    lengths = np.fromiter(map(len, arrays), np.int64)
    return _loaded_if_few(Scattered(arrays, np.zeros_like(lengths), lengths, dtype, channels))


def stretches(steps: Steps | np.ndarray, starts: Tensor, lengths: Tensor) -> Steps:
    source = steps.numpy() if isinstance(steps, Tensor) else steps
    return _loaded_if_few(Scattered([source], starts.numpy(), lengths.numpy(), source.dtype, slice(None)))


def _loaded_if_few(steps: Scattered) -> Steps:
    return steps[:] if fits_in_memory(math.prod(steps.shape)) else steps


def in_pieces(steps: Steps, start: int = 0, stop: int | None = None) -> Iterator[Tensor]:
    stop, size = len(steps) if stop is None else stop, steps_at_once(steps)
    return (steps[first : min(first + size, stop)] for first in range(start, stop, size))
