"""Result files that say which code and machine made them: a `Record` of runs, or `saved` output."""

import contextlib
import functools
import getpass
import io
import json
import platform
import subprocess
import sys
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
    """A JSON file with a line for each entry. Scripts go on where they stopped, and may share it."""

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


class _Tee(io.StringIO):
    def __init__(self):
        super().__init__()
        self.screen = sys.stdout

    def write(self, text):
        self.screen.write(text)
        self.screen.flush()
        return super().write(text)


@contextlib.contextmanager
def saved(parser):
    """Parse the command line, and keep what the block prints, if it runs to its end.

    Only a run with the default options goes to the results folder, so that a trial replaces nothing.
    """
    usual = RESULTS / f"{Path(sys.argv[0]).stem}.md"
    parser.add_argument(
        "--out", type=Path, help=f"where to save the output (with no other option: results/{usual.name})"
    )
    args = parser.parse_args()
    changed = {key: x for key, x in vars(args).items() if key != "out" and x != parser.get_default(key)}
    out, stamp = args.out or (None if changed else usual), origin()
    if out and not out.parent.is_dir():
        parser.error(f"--out is in {out.parent}, which is not a folder")
    with contextlib.redirect_stdout(_Tee()) as printed:
        yield args
    if out:
        flags = "".join(f" --{key}" + f" {x}" * (x is not True) for key, x in changed.items())
        head = f"`python benchmarks/{usual.stem}.py{flags}`, at commit {stamp['commit']}, on {stamp['cpu']}"
        out.write_text(f"{head}\n\n{printed.getvalue().strip()}\n", encoding="utf-8")
    print(f"Saved in {out}." if out else "Not saved: with other options, give --out.", file=sys.stderr)
