"""The output folder of `fit` and `compare`: a new one, or one that the same command left unfinished.

`run.json` holds what a resumed command must match. A second command is refused while one is running there.
"""

import json
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, Stopped
from ..outputs import DRAFT_SUFFIX, LOCK, NEVER_OVERWRITTEN, RESULTS, locked, numbered_folder, write_whole
from .options import Options
from .record import RECORD, read_json, release

_CONFIG = "config.yaml"
_FORMAT = 1
# These change where and how fast a run goes, but not what it learns. The data are compared by content.
_FREE = {
    "config", "out", "threads", "data.source", "data.test_source", "data.root", "data.download",
    "trainer.accelerator", "trainer.devices", "trainer.num_nodes", "trainer.strategy",
    "trainer.sync_batchnorm", "trainer.enable_progress_bar",
}  # fmt: skip


class RunFolder(NamedTuple):
    path: Path
    results: list[dict[str, Any]]  # of the runs that have finished


@contextmanager
def open_run_folder(options: Options) -> Iterator[RunFolder]:
    with ExitStack() as locks:
        folder = options.processes.first(lambda: _claim(options, locks))
        try:
            yield folder
        except Stopped as stop:
            config, out = (shlex.quote(str(path)) for path in (folder.path / _CONFIG, folder.path))
            stop.args = (f"{stop} To go on: wetcow {options.command} --config {config} --out {out}",)
            raise


def _claim(options: Options, locks: ExitStack) -> RunFolder:
    out = options.config.out
    folder = numbered_folder(options.command) if out is None else Path(out).expanduser()
    settings = json.loads(options.parser.dump(options.config, format="json", skip_unset=False))
    record = {
        "format": _FORMAT,
        "release": release(),
        "command": options.command,
        "options": {key: value for key, value in _flat(settings).items() if key not in _FREE},
        "data": options.data.state_dict()["digests"],
    }
    _check(folder, record)
    locks.enter_context(locked(folder))
    _check(folder, record)  # Another command may have come first.
    for name, content in ((RECORD, json.dumps(record, indent=2) + "\n"), (_CONFIG, options.as_yaml())):
        if not (folder / name).exists():
            write_whole(folder / name, content)
    return RunFolder(folder, read_json(folder / RESULTS, list) if (folder / RESULTS).exists() else [])


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    sections = {name: settings.pop(name) for name in ("data", "model", "trainer")}
    return settings | {
        f"{name}.{key}": value for name, each in sections.items() for key, value in each.items()
    }


def _check(folder: Path, record: dict[str, Any]) -> None:
    if not (folder / RECORD).exists():
        if folder.exists() and (
            not folder.is_dir() or {path.name for path in folder.iterdir()} - {LOCK, RECORD + DRAFT_SUFFIX}
        ):
            raise InputError(
                f"--out {folder} already exists and holds no run. {NEVER_OVERWRITTEN}: name a new folder."
            )
        return
    earlier = read_json(folder / RECORD, dict)
    was, now = {"test": True} | earlier.get("options", {}), record["options"]
    if earlier.get("format") != _FORMAT:
        difference = "from a later version of wetcow"
    elif earlier.get("command") != record["command"]:
        difference = f"of `wetcow {earlier.get('command')}`"
    elif changed := [key for key in now if key in was and was[key] != now[key]]:
        difference = f"with {changed[0]} {was[changed[0]]}, not {now[changed[0]]}"
    elif earlier.get("data") != record["data"]:
        difference = "on other data"
    else:
        return
    raise InputError(
        f"--out {folder} holds a run {difference}. {NEVER_OVERWRITTEN}: name a new folder, or repeat that "
        "run's command to go on with it."
    )
