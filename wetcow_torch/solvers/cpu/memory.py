"""Memory for the kernels: scratch space that is used again, and large pages for long sequences."""

import ctypes
import functools
import math
import mmap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from wetcow_torch.solvers.cpu.blocks import Block
from wetcow_torch.solvers.cpu.vectors import LINE

_HUGE_PAGE = 2**21
_MOST_KEPT = 2**27  # bytes; building more than this takes little time beside using it


def _flat(record: Any) -> Iterator[int]:
    for field in record:
        yield from _flat(field) if isinstance(field, tuple) else [field]


class Arena:
    """Owns the memory that its blocks and records point to."""

    def __init__(self, itemsize: int) -> None:
        self.itemsize, self.arrays = itemsize, list[np.ndarray]()

    def _lines(self, size: int, value: float) -> int:
        memory = np.zeros((size + LINE) // self.itemsize, f"f{self.itemsize}")
        if value:
            memory.fill(value)
        self.arrays.append(memory)
        return memory.ctypes.data + -memory.ctypes.data % LINE

    def block(self, planes: int, rows: int, columns: int, steps: int = 1) -> Block:
        """Zeros whose rows start on cache lines, an odd number apart so that columns spread out."""
        row = (math.ceil(columns * self.itemsize / LINE) | 1) * LINE
        step = planes * rows * row
        address = self._lines(steps * step, 0)
        return Block(address, planes, rows, columns, rows * row, row, self.itemsize, step * (steps > 1))

    def constant(self, value: float, columns: int) -> Block:
        """One row that stands for every plane, row and step."""
        return Block(
            self._lines(columns * self.itemsize + LINE, value), 1, 1, columns, 0, 0, self.itemsize, 0
        )

    def record(self, fields: Sequence[Any]) -> int:
        """The address of a copy of nested tuples of integers."""
        self.arrays.append(np.array(list(_flat(fields)), np.int64))
        return self.arrays[-1].ctypes.data

    @property
    def worth_keeping(self) -> bool:
        return sum(array.nbytes for array in self.arrays) <= _MOST_KEPT


@functools.lru_cache(maxsize=32)
def spares(*key: Any) -> list[Any]:
    """Scratch space that earlier calls with this key are done with. ``take`` one, and put it back after use.

    On a short sequence, building scratch space takes longer than using it.
    """
    return []


def take(kept: list[Any]) -> Any:
    """One of some ``spares``, or None. Another thread may take the last at any moment."""
    try:
        return kept.pop()
    except IndexError:
        return None


def prefer_huge_pages(tensor: Tensor) -> None:
    """Ask Linux for large pages under a tensor not yet written, as NumPy does, to spare page faults."""
    if tensor.nbytes >= 2 * _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        skip = -tensor.data_ptr() % mmap.PAGESIZE
        start, length = ctypes.c_void_p(tensor.data_ptr() + skip), ctypes.c_size_t(tensor.nbytes - skip)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)
