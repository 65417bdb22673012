"""Result files that say which code and machine made each entry. A script goes on where it stopped."""

import functools
import getpass
import json
import platform
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock

RESULTS = Path(__file__).parent / "results"


@functools.cache
def origin():
    def git(*args):
        return subprocess.run(["git", *args], cwd=RESULTS, capture_output=True, text=True).stdout.strip()

    changed = git("status", "--porcelain", "--", "../../wetcow_torch", "../../training", "../../configs")
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    cpu = names[0].split(":")[1].strip() if names else platform.processor()
    return {"commit": git("rev-parse", "--short", "HEAD") + "+changes" * bool(changed), "cpu": cpu}


class Record:
    """A JSON file with a line for each entry. Several processes may add to it."""

    def __init__(self, path):
        self.path = Path(path)

    def entries(self):
        return json.loads(self.path.read_text()) if self.path.exists() else {}

    def get(self, key, measure):
        """The entry, which is measured first if the file lacks it."""
        if (entry := self.entries().get(key)) is None:
            stamp = origin()
            entry = {
                name: round(x, 4) if isinstance(x, float) else x for name, x in measure().items()
            } | stamp
            with FileLock(Path(tempfile.gettempdir(), f"wetcow-{getpass.getuser()}-{self.path.name}.lock")):
                lines = [
                    f"{json.dumps(k)}: {json.dumps(x)}"
                    for k, x in sorted((self.entries() | {key: entry}).items())
                ]
                draft = self.path.with_suffix(".draft")
                draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")
                draft.replace(self.path)
            print(key, entry, flush=True)
        return entry
