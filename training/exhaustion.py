"""Telling that memory or disk ran out, whichever library noticed and however its error was wrapped."""

import errno
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# torch raises RuntimeError for these, and the loader of a library raises ImportError or OSError.
_NO_GPU_MEMORY = re.compile(r"(?:CUDA|HIP|MPS)[^\n]{0,30} out of memory|CU[A-Z]+_STATUS_ALLOC_FAILED")
_NO_MEMORY = re.compile(
    r"DefaultCPUAllocator: (?:can't allocate|not enough) memory|std::bad_alloc|Cannot allocate memory"
    r"|failed to map segment from shared object|cannot map zero-fill pages"
)
_AMOUNT = re.compile(r"allocate ([\d.]+ (?:[KMGTPE]iB|bytes))")
_LESS = "Free some, lower --data.batch_size or --model.hidden_size, or use fewer or shorter series"
_ADVICE = {
    "simulate": "Free some, raise --step or lower --duration",
    "reproduce": "Free some, or raise the limit",
}


def what_ran_out(error: BaseException | None, command: str) -> str | None:
    """One line on the memory or disk that this error, or its cause, lacked. None for any other error."""
    outer, seen = error, set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        number = getattr(error, "errno", None)
        if number in _DISK_FULL:
            if outer is not error and isinstance(outer, OSError):  # It says which file, and what is intact.
                return str(outer)
            file = getattr(error, "filename", None)
            return (
                f"out of disk space{f' for {file}' if file else ''} ({getattr(error, 'strerror', '')}). "
                "Free some, or give an --out on another disk."
            )
        text = str(error) if isinstance(error, RuntimeError | MemoryError | ImportError | OSError) else ""
        on_gpu = bool(_NO_GPU_MEMORY.search(text))
        if on_gpu or isinstance(error, MemoryError) or number == errno.ENOMEM or _NO_MEMORY.search(text):
            amount = f" when asking for {match[1]}" if (match := _AMOUNT.search(text)) else ""
            return f"out of {'GPU ' * on_gpu}memory{amount}. {_ADVICE.get(command, _LESS)}."
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def reporting_for_threads() -> Iterator[None]:
    """If another thread, such as TensorBoard's writer, runs out, raise its error here with no traceback."""
    errors: list[BaseException] = []
    earlier = threading.excepthook

    def keep(failure: threading.ExceptHookArgs) -> None:
        if failure.exc_value is not None and what_ran_out(failure.exc_value, ""):
            errors.append(failure.exc_value)
        else:
            earlier(failure)

    threading.excepthook = keep
    try:
        yield
    finally:
        threading.excepthook = earlier
    if errors:
        raise errors[0]
