"""Compile with numba, and keep the machine code on disk.

numba's own cache looks only at the file that a kernel is written in, so it serves stale code after a change
to anything that the kernel calls. It also raises when the disk is full or a file is damaged. Here an entry
counts only if it matches a checksum of itself and of the whole library, and any trouble means compiling.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

_LIBRARY = Path(__file__).parents[2]
# An entry holds bytecode and calls Python's C interface, so it serves only the environment that made it.
_ENVIRONMENT = sys.version, numba.__version__, llvmlite.__version__


@functools.cache
def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_LIBRARY.rglob("*.py")):
        with contextlib.suppress(OSError):  # such as an editor's dangling link
            digest.update(path.read_bytes())
    return digest.digest()


_source_digest()  # now, while the files are still those that were imported


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(_source_digest() + payload).digest()


class _Cache(FunctionCache):
    """One file for each function, signature, processor and environment, in numba's own folder."""

    def _path(self, signature: Any, codegen: Any) -> Path:
        parts = self._py_func.__qualname__, signature, codegen.magic_tuple(), _ENVIRONMENT
        key = hashlib.sha256(repr(parts).encode())
        return Path(self.cache_path, f"{self._py_func.__name__}-{key.hexdigest()[:16]}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:32] == _checksum(content[32:]):
                return self._impl.rebuild(context, pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._impl.check_cachable(result):
            return
        payload, path = serialize.dumps(self._impl.reduce(result)), self._path(signature, result.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(payload) + payload)
            os.replace(draft, path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


def _with_cache(compiled: Any, function: Any) -> Any:
    with contextlib.suppress(RuntimeError, OSError):  # there is no folder that may be written to
        compiled._cache = _Cache(function)
    return compiled


def cached_jit(**options: Any) -> Callable[[Any], Any]:
    """``numba.njit``, by default without the GIL."""
    return lambda function: _with_cache(numba.njit(**{"nogil": True, **options})(function), function)


@functools.cache
def native(function: Callable[[int], None]) -> Any:
    """``function`` as C's ``void f(int64)``, with an ``address``. Its qualified name must identify it."""
    compiled = CFunc(function, ((numba.int64,), numba.void), {}, {"error_model": "numpy"})
    _with_cache(compiled, function).compile()
    return compiled
