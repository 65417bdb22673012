"""The tables of docs/gallery.md, as `wetcow reproduce` prints them. The figures are not kept."""

import argparse
import tempfile
from pathlib import Path

from records import saved
from timing import print_table

from wetcow_torch import papers

COLUMNS = "figure", "quantity", "paper", "measured", "uncoupled", "verdict"

if __name__ == "__main__":
    with saved(argparse.ArgumentParser(description=__doc__)), tempfile.TemporaryDirectory() as folder:
        for name in papers.PAPERS:
            print(f"{name}:\n")
            findings = papers.reproduce(name, Path(folder))
            print_table(COLUMNS, ([getattr(x, key).replace("|", r"\|") for key in COLUMNS] for x in findings))
