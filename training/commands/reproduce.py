"""`wetcow reproduce`."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wetcow_torch import papers

from ..outputs import output_folder, write_results, write_whole
from .plain_parser import PlainParser


def run(args: list[str]) -> None:
    parser = PlainParser(
        "reproduce", "Redraw the papers' figures, and print their values beside measured ones."
    )
    parser.add_argument(
        "paper", nargs="?", choices=papers.PAPERS, metavar="PAPER", help="one of %(choices)s (default: all)"
    )
    parser.add_argument("--small", action="store_true", help="a quick trial with smaller, shorter runs")
    options = parser.parse_args(args)

    records = []
    with output_folder(options.out, "reproduce") as folder:
        for name in [options.paper] if options.paper else papers.PAPERS:
            print(f"{name}{' (small size)' if options.small else ''}\n", flush=True)
            with tempfile.TemporaryDirectory() as drafts:
                findings = papers.reproduce(name, Path(drafts), options.small)
                for figure in Path(drafts).iterdir():
                    write_whole(folder / figure.name, figure.read_bytes())
            print(f"{_table(findings)}\n", flush=True)
            records += [_record(name, finding, options.small) for finding in findings]
            write_results(folder, records, "findings.json")
    for verdict, meaning in papers.VERDICTS.items():
        print(f"{verdict}: {meaning}.")
    print(f"\nThe figures and findings.json are in {folder}.")


def _record(source: str, finding: papers.Finding, small: bool) -> dict[str, Any]:
    values = {key: value for key, value in finding._asdict().items() if key != "caveat"}
    return {"source": source, **values, "verdict": finding.verdict, "small": small}


def _table(findings: Sequence[papers.Finding]) -> str:
    """In Markdown."""
    rows = [["figure", "quantity", "paper", "measured", "uncoupled", "verdict"]]
    rows += [[f.figure, f.quantity, f.paper, f.measured, f.uncoupled, f.verdict] for f in findings]
    rows = [[cell.replace("|", r"\|") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
