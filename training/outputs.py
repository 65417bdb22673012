"""Output folders that never hold an earlier run, and files that are written whole or not at all."""

import contextlib
import itertools
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from filelock import FileLock, Timeout

from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS = "results.json"
DRAFT_SUFFIX = ".part"
LOCK = ".lock"
NEVER_OVERWRITTEN = "Earlier output is never overwritten"


def check_folder(requested: str | Path | None, command: str) -> None:
    """Refuse a folder that holds anything but this command's unfinished output, without making anything."""
    if requested is None:
        return
    folder = Path(requested).expanduser()
    if not folder.exists() or _unfinished_mark(folder, command).exists():
        return
    if not folder.is_dir() or any(path.name != LOCK for path in folder.iterdir()):
        raise InputError(
            f"--out {folder} already exists and is not an empty folder. {NEVER_OVERWRITTEN}: name a new one."
        )


@contextlib.contextmanager
def output_folder(requested: str | None, command: str) -> Iterator[Path]:
    """The folder to write in. It is marked until the block ends well, so a killed command can be repeated."""
    check_folder(requested, command)
    folder = numbered_folder(command) if requested is None else Path(requested).expanduser()
    with locked(folder):
        check_folder(folder, command)  # Another command may have come first.
        mark = _unfinished_mark(folder, command)
        mark.touch()
        yield folder
        mark.unlink()
    with contextlib.suppress(OSError):
        (folder / LOCK).unlink()


def _unfinished_mark(folder: Path, command: str) -> Path:
    return folder / f"unfinished-{command}"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other commands out of it. A lock ends with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"--out {folder} is in use by a command that is still running. Wait for it, or name a new folder."
        ) from None
    with lock:
        yield


def numbered_folder(name: str) -> Path:
    """Make the first free one of `runs/NAME-1`, `runs/NAME-2`, ..."""
    Path("runs").mkdir(exist_ok=True)
    numbers = itertools.count(1)
    while True:
        folder = Path("runs", f"{name}-{next(numbers)}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` in one step if the block ends well.

    It lies beside the file, since a move across file systems is a copy. Its suffix names no format.
    """
    draft = path.with_name(path.name + DRAFT_SUFFIX)
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(
            f"{path} can't be saved ({error.strerror or error}). Any earlier version is intact. "
            "Check the folder's space and permissions."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_whole(path: Path, content: bytes | str | Callable[[BinaryIO], object]) -> None:
    """Replace a file with the content, or with what it writes to an open file."""
    with replacing(path) as draft, draft.open("wb") as file:
        if callable(content):
            content(file)
        else:
            file.write(content.encode() if isinstance(content, str) else content)


def write_figure(path: Path, figure: "Figure", dpi: int = 120) -> None:
    write_whole(path, lambda file: figure.savefig(file, dpi=dpi, format="png"))


def write_results(folder: Path, results: list[dict[str, Any]], name: str = RESULTS) -> None:
    write_whole(folder / name, json.dumps(results, indent=2) + "\n")
