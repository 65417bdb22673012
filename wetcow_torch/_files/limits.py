"""How large a file may be, and how its faults are reported."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

MAX_TEXT_BYTES = 2**29
MAX_LINES = 2**22
MAX_LINE_LENGTH = 2**24
MAX_UNPACKED_BYTES = 2**31
MAX_VALUES = 2**28  # in what is read at once
VALUES_IN_MEMORY = 2**25  # More than these stay on disk, and are read as they are needed.


class FileError(ValueError):
    """A file can't be used."""

    def __init__(self, message: str) -> None:
        super().__init__(" ".join(message.splitlines()))


def check_values(place: str | Path, shape: Sequence[int]) -> None:
    if min(shape, default=0) < 0:
        raise FileError(
            f"{place}: the header gives the shape {tuple(shape)}, so it is damaged. Save it again."
        )
    if math.prod(shape) > MAX_VALUES:
        raise FileError(
            f"{place}: shape {tuple(shape)} is past the limit of {MAX_VALUES:,} values. "
            "Save recordings as .npy files in a file list, which may have any size, and a large network as a "
            "sparse matrix."
        )


def check_text_size(path: Path, advice: str) -> None:
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise FileError(
            f"{path}: has {size:,} bytes, past the limit of {MAX_TEXT_BYTES:,} for text. {advice}."
        )


def check_unpacked(place: str | Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise FileError(
            f"{place}: unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes. "
            "Save only what is needed, recordings as .npy files in a file list, and a large network as a "
            "sparse matrix."
        )


def check_held(place: str | Path, claimed: int, held: int) -> None:
    if claimed > held:
        raise FileError(
            f"{place}: the header claims {claimed:,} bytes but only {held:,} follow, so the file is cut "
            "short or damaged. Copy or save it again."
        )


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Name the file when a decoder fails. On damaged bytes they raise errors of almost every type."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(
            f"{path}: is cut short, damaged or not {kind} ({str(error) or type(error).__name__:.120}). "
            "Copy or save it again."
        ) from error
