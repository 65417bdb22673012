"""Arrays for the kernels: padded scratch space, views of tensors, and large pages for long sequences."""

import contextlib
import ctypes
import functools
import math
import mmap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from torch import Tensor

from wetcow_torch.solvers.cpu.vectors import LINE

Array = NDArray[Any]

_HUGE_PAGE = 2**21


def scratch(dtype: Any, *shape: int) -> Array:
    """Zeros whose rows start on cache lines, an odd number apart so that columns spread over the cache."""
    itemsize = np.dtype(dtype).itemsize
    width = (math.ceil(shape[-1] * itemsize / LINE) | 1) * LINE // itemsize
    size = math.prod(shape[:-1]) * width
    memory = np.zeros(size + LINE, dtype)
    start = -memory.ctypes.data % LINE // itemsize
    return memory[start : start + size].reshape(*shape[:-1], width)[..., : shape[-1]]


def padded(values: Array) -> Array:
    copy = scratch(values.dtype, *values.shape)
    copy[...] = values
    return copy


def repeated(array: Array, planes: int) -> Array:
    """One plane seen as several."""
    return as_strided(array, (planes, *array.shape[1:]), (0, *array.strides[1:]))


def in_planes(tensor: Tensor, planes: int) -> Array:
    """View (..., rows, planes * columns) as (..., planes, rows, columns), with adjacent columns."""
    array = tensor.detach().numpy()
    if array.shape[-1] > 1 and tensor.stride(-1) != 1:
        # The gradient of a sum is one number expanded: keep what is expanded from filling memory.
        compact = array[tuple(slice(None if stride else 1) for stride in array.strides[:-1])].copy()
        strides = [new if old else 0 for new, old in zip(compact.strides[:-1], array.strides, strict=False)]
        array = as_strided(compact, array.shape, (*strides, array.itemsize))
    return array.reshape(*array.shape[:-1], planes, array.shape[-1] // planes).swapaxes(-2, -3)


@functools.lru_cache(maxsize=16)
def _spares(*key: Any) -> list[dict[str, Array]]:
    return []


@contextlib.contextmanager
def borrowed(build: Callable[..., dict[str, Array]], *arguments: Any) -> Iterator[dict[str, Array]]:
    """``build(*arguments)``, or what an earlier call built and is done with. On a short sequence, building
    scratch space takes as long as using it."""
    spares = _spares(build, *arguments)
    try:
        arrays = spares.pop()
    except IndexError:
        arrays = build(*arguments)
    yield arrays
    spares.append(arrays)


def prefer_huge_pages(tensor: Tensor) -> None:
    """Ask Linux for large pages under a tensor not yet written, as NumPy does, to spare page faults."""
    if hasattr(mmap, "MADV_HUGEPAGE") and tensor.nbytes >= 2 * _HUGE_PAGE:
        skip = -tensor.data_ptr() % mmap.PAGESIZE
        start, length = ctypes.c_void_p(tensor.data_ptr() + skip), ctypes.c_size_t(tensor.nbytes - skip)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)
