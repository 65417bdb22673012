"""Run one job on each of the threads that torch was given."""

import ctypes
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import torch

T = TypeVar("T")
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@functools.cache
def _openmp_parallel() -> Any:
    """The entry to a parallel region in the OpenMP runtime that torch has loaded, or None.

    After each torch operation its OpenMP workers spin for some milliseconds. Threads of our own would
    share the cores with that spinning, so we borrow the workers where we can.
    """
    if os.name != "posix" or not torch.backends.openmp.is_available():
        return None
    parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
    if parallel is not None:
        parallel.argtypes, parallel.restype = [ctypes.c_void_p] * 2 + [ctypes.c_uint] * 2, None
    return parallel


def worth_waking(pieces: int, multiplications: int) -> int:
    """How many threads should share this much work, which comes in so many pieces."""
    wanted = min(pieces, multiplications // 250_000)
    return min(torch.get_num_threads(), wanted) if wanted > 1 else 1


def run_native(kernel: Any, argument: int, count: int) -> None:
    """Call a ``cache.native`` function on ``count`` threads or more, which share out its work themselves."""
    if count == 1:
        kernel.ctypes(argument)
    elif parallel := _openmp_parallel():
        parallel(kernel.address, argument, torch.get_num_threads(), 0)
    else:
        run(lambda _: kernel.ctypes(argument), count)


def run(job: Callable[[int], T], count: int) -> list[T]:
    """``[job(0), ..., job(count - 1)]``, side by side. Jobs should spend their time without the GIL."""
    if count == 1:
        return [job(0)]
    parallel = _openmp_parallel()
    if parallel is None:
        with ThreadPoolExecutor(count) as pool:
            return list(pool.map(job, range(count)))

    waiting: Iterator[int] = iter(range(count))
    results: dict[int, T] = {}
    errors: list[BaseException] = []

    def work(_: int) -> None:
        try:
            for index in waiting:
                results[index] = job(index)
        except BaseException as error:  # ctypes would print it and carry on, Ctrl-C included
            errors.append(error)

    parallel(_Callback(work), None, torch.get_num_threads(), 0)
    if errors:
        raise errors[0]
    return [results[index] for index in range(count)]
