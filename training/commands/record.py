"""The file in which a run's folder records the command that it belongs to."""

import importlib.metadata
import json
from pathlib import Path
from typing import Any

from ..errors import InputError

RECORD = "run.json"


def release() -> str:
    return importlib.metadata.version("wetcow-torch")


def earlier_release_options(out: str | None) -> dict[str, dict[str, Any]]:
    """By section, the options of the run in the folder `out`, if another release began it."""
    path, sections = Path(out or "").expanduser() / RECORD, dict[str, dict[str, Any]]()
    record = read_json(path, dict) if out and path.is_file() else {}
    for key, value in record.get("options", {}).items() if record.get("release") != release() else ():
        section, dot, name = key.partition(".")
        if dot:
            sections.setdefault(section, {})[name] = value
    return sections


def read_json(path: Path, kind: type) -> Any:
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        content = None
    if not isinstance(content, kind):
        raise InputError(f"{path} is damaged, so the run can't go on. Restore it, or name a new --out.")
    return content
