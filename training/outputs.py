"""Output folders that never hold an earlier run, and files that are written whole or not at all."""

import contextlib
import itertools
import json
import os
from pathlib import Path
from typing import Any

from .errors import InputError

RESULTS = "results.json"
DRAFT_SUFFIX = ".part"


def check_folder(requested: str | None) -> None:
    """Refuse a folder that is in use, without making anything."""
    if requested is None:
        return
    folder = Path(requested).expanduser()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"--out {folder} already exists and is not an empty folder. "
            "Name a new one: earlier output is never overwritten."
        )


def new_folder(requested: str | None, name: str) -> Path:
    """Make the requested folder, or else the first free one of `runs/NAME-1`, `runs/NAME-2`, ..."""
    check_folder(requested)
    if requested is not None:
        folder = Path(requested).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    Path("runs").mkdir(exist_ok=True)
    numbers = itertools.count(1)
    while True:
        folder = Path("runs", f"{name}-{next(numbers)}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder


def write_whole(path: Path, content: bytes | str) -> None:
    """Replace a file in one step. The draft lies beside it, since a move across file systems is a copy."""
    draft = path.with_name(path.name + DRAFT_SUFFIX)
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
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


def write_results(folder: Path, results: list[dict[str, Any]], name: str = RESULTS) -> None:
    write_whole(folder / name, json.dumps(results, indent=2) + "\n")
