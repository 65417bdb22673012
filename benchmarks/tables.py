"""Make every table from the result files: all of them in results/tables.md, and the short ones in the manual.

A page asks for a table with a line `<!-- table: NAME -->`, and the table below that line is replaced.
`headlines.py` has a function for each name.
"""

import ast
import re
from pathlib import Path
from statistics import mean

import headlines
from headlines import RESULTS, entries, table

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "README.md", ROOT / "docs/results.md"
SCRIPTS = {"robustness": "archive"}  # of the files that are not named after theirs


def _of_entries(found):
    """Means over the seeds, in a table for each set of figures. Tuning runs are left out."""
    groups, kinds = {}, {}
    for name, entry in found.items():
        if "tune" not in name.split("/"):
            groups.setdefault(re.sub(r"(/| --seeds )\d+$", "", name), []).append(entry)
    for name, runs in groups.items():
        keys = tuple(key for key, x in runs[0].items() if isinstance(x, int | float) and key != "seed")
        cells = (f"{mean(x.get(key, 0) for x in runs):.5g}" for key in keys)
        commits = ", ".join(dict.fromkeys(x["commit"] for x in runs))
        kinds.setdefault(keys, []).append([name, *cells, len(runs), commits])
    machines = ", ".join(sorted({x["cpu"] for x in found.values()}))
    return [f"On {machines}:\n", *(table(["", *keys, "runs", "commit"], x) for keys, x in kinds.items())]


def _of_rows(found):
    keys = "parameters", "cpu_seconds", "validation", "test", "test_mse", "test_mae"
    keys = [key for key in keys if key in found["rows"][0]]
    rows = (
        [row["model"], *(f"{mean(x) if isinstance(x := row[key], list) else x:.5g}" for key in keys)]
        for row in found["rows"]
    )
    return [f"`{found['command']}`, on {found['hardware']}:\n", table([found["metric"], *keys], rows)]


def everything():
    parts = ["# Full tables\n\n`python benchmarks/tables.py` makes this page. Times are CPU seconds.\n"]
    for file in sorted(path.stem for path in RESULTS.glob("*.json")):
        script = f"benchmarks/{SCRIPTS.get(file, file)}.py"
        about = ast.get_docstring(ast.parse((ROOT / script).read_text(encoding="utf-8")))
        parts.append(f"## {file}\n\nBy `{script}`. {about}\n")
        parts += (_of_rows if "rows" in entries(file) else _of_entries)(entries(file))
    return "\n".join(parts)


def pages():
    """What each file should hold."""

    def filled(page):
        asked = r"(<!-- table: (\w+) -->\n)(?:\n(?:\|.*\n)+)?"
        return re.sub(
            asked, lambda x: f"{x[1]}\n{getattr(headlines, x[2])()}", page.read_text(encoding="utf-8")
        )

    return {page: filled(page) for page in PAGES} | {RESULTS / "tables.md": everything()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
