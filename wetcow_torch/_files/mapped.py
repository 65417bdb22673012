"""Arrays that may be mapped from a file larger than memory, and so are read a piece at a time."""

import contextlib
import math
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from wetcow_torch._files import limits

VALUES_AT_ONCE = 2**20
_NEIGHBOURS = 2**21  # bytes, within which the system maps other pages along with the one that is read


def fits_in_memory(values: int) -> bool:
    return values <= limits.VALUES_IN_MEMORY


def steps_at_once(array: Any) -> int:
    return max(VALUES_AT_ONCE // (math.prod(array.shape[1:]) or 1), 1)


def pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a few steps each. One is released when the next is asked for."""
    size = steps_at_once(array)
    for start in range(0, len(array), size):
        yield (piece := array[start : start + size])
        release(piece)


def largest(array: np.ndarray) -> float:
    """The size of the largest real value, or -inf if all are NaN."""
    if array.size > VALUES_AT_ONCE:
        return max(map(largest, array if array[:1].size > VALUES_AT_ONCE else pieces(array)))
    found = float(np.fmax.reduce(np.abs(array, dtype=np.float64), None, initial=-math.inf))
    release(array)
    return found


def release(view: np.ndarray) -> None:
    """If it is mapped from a file, stop its pages from counting as this process's memory. No value is lost.

    The system would take them back when it runs short, but schedulers end a job by what it holds.
    """
    root: Any = view
    while (mapping := getattr(root, "base", None)) is not None and not isinstance(mapping, mmap.mmap):
        root = mapping
    # In copy-on-write mode, the pages are the only place that has the user's changes.
    if mapping is None or getattr(root, "mode", "c") == "c" or not hasattr(mmap, "MADV_DONTNEED"):
        return
    start = view.ctypes.data - np.frombuffer(mapping, np.uint8).ctypes.data
    reaches = [(size - 1) * stride for size, stride in zip(view.shape, view.strides, strict=True)]
    first = max(start + sum(min(each, 0) for each in reaches) - _NEIGHBOURS, 0)
    first -= first % mmap.PAGESIZE
    with contextlib.suppress(OSError, ValueError):  # Locked pages, say, stay where they are.
        mapping.madvise(
            mmap.MADV_DONTNEED, first, start + sum(max(x, 0) for x in reaches) + _NEIGHBOURS - first
        )
