"""Lists that keep their items end to end, because an object for each would dwarf a short series."""

import os
import re
import shutil
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from wetcow_torch._files.mapped import fits_in_memory, pieces, release

_LINE = re.compile(r"line ([1-9][0-9]{0,8})")
_SPARE_BYTES = 2**28  # that are left free on the disk


def temporary_folder() -> str:
    """The user's choice comes first. Otherwise /tmp is avoided, since many systems keep it in memory."""
    usual = "/var/tmp"
    return tempfile.gettempdir() if os.environ.get("TMPDIR") or not os.access(usual, os.W_OK) else usual


def check_room(values: int) -> None:
    """Refuse so many more values, if they can be kept neither in memory nor in a temporary file."""
    if not fits_in_memory(values):
        free = max(shutil.disk_usage(temporary_folder()).free - _SPARE_BYTES, 0)
        if 4 * values > free:
            raise _no_room(f"has {free / 1e9:.3g} GB to spare, and {4 * values / 1e9:.3g} GB more are needed")


def _no_room(cause: str) -> OSError:
    return OSError(
        f"{temporary_folder()}: {cause}. Large data are kept there while they are used: set TMPDIR to a "
        "folder with more room."
    )


class Arrays:
    """Arrays in float32 that differ only in their length. If they are many, a temporary file holds them."""

    def __init__(self) -> None:
        self._values, self._bounds = array("f"), array("q", [0])
        self._file: IO[bytes] | None = None  # which has no name, and so ends with the process
        self._mapped: np.ndarray | None = None
        self.step_shape: tuple[int, ...] = ()

    def append(self, values: np.ndarray) -> None:
        self.step_shape = values.shape[1:]
        self._extend(pieces(values))
        self._bounds.append(self._bounds[-1] + len(values))

    def _extend(self, steps: Iterable[np.ndarray]) -> None:
        self._mapped = None
        for piece in steps:
            self._values.frombytes(piece.astype(np.float32, copy=False).tobytes())
            if not fits_in_memory(len(self._values)):
                self._write()

    def _write(self) -> None:
        check_room(len(self._values))
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=temporary_folder())  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, os.SEEK_END)
            self._file.write(self._values)
            self._file.flush()
        except OSError as error:
            raise _no_room(f"can't be written to ({error.strerror or error})") from error
        self._values = array("f")

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def view(self, index: int) -> np.ndarray:
        index = range(len(self))[index]
        return self.steps[self._bounds[index] : self._bounds[index + 1]]

    def __getitem__(self, index: int) -> np.ndarray:
        copy = (view := self.view(index)).copy()
        release(view)
        return copy

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    @property
    def steps(self) -> np.ndarray:
        """A view of every array's steps. Nothing can be appended while it is held."""
        if self._file is None:
            return np.frombuffer(self._values, np.float32).reshape(-1, *self.step_shape)
        if self._mapped is None:
            self._write()
            self._mapped = np.asarray(np.memmap(self._file, np.float32, "r+")).reshape(-1, *self.step_shape)
        return self._mapped

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self._bounds)

    def with_channels(self, places: Sequence[int]) -> "Arrays":
        kept = Arrays()
        kept._extend(piece[:, places] for piece in pieces(self.steps))
        kept.step_shape, kept._bounds = (len(places),), self._bounds[:]
        return kept


class Places:
    """Where each series is in its file. A place such as `line 12` takes only its number."""

    def __init__(self) -> None:
        self._codes = array("i")  # a line's number, or minus a text's
        self._bytes, self._bounds = bytearray(), array("I", [0])

    def append(self, place: str) -> None:
        if line := _LINE.fullmatch(place):
            self._codes.append(int(line[1]))
        else:
            self._codes.append(-len(self._bounds))
            self._bytes += place.encode(errors="surrogatepass")
            self._bounds.append(len(self._bytes))

    def __len__(self) -> int:
        return len(self._codes)

    def __getitem__(self, index: int) -> str:
        if (code := self._codes[index]) > 0:
            return f"line {code}"
        return self._bytes[self._bounds[-code - 1] : self._bounds[-code]].decode(errors="surrogatepass")

    def __iter__(self) -> Iterator[str]:
        return (self[index] for index in range(len(self)))
