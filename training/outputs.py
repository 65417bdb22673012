"""Output folders that never hold an earlier run."""

import itertools
import json
from pathlib import Path
from typing import Any

from .errors import InputError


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


def write_results(folder: Path, results: list[dict[str, Any]], name: str = "results.json") -> None:
    """Write a JSON file whole or not at all."""
    draft = folder / f"{name}.part"
    draft.write_text(json.dumps(results, indent=2) + "\n", encoding="utf-8")
    draft.replace(folder / name)
