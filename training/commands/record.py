"""The file in which a run's folder records the command that it belongs to."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError

RECORD = "run.json"


def recorded_options(out: str | None) -> dict[str, Any]:
    """The options of the run in the folder `out`, or none if there is no such run."""
    path = Path(out or "").expanduser() / RECORD
    return read_json(path, dict).get("options", {}) if out and path.is_file() else {}


def read_json(path: Path, kind: type) -> Any:
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        content = None
    if not isinstance(content, kind):
        raise InputError(f"{path} is damaged, so the run can't go on. Restore it, or name a new --out.")
    return content
