"""Draw each held-out set's accuracy from a file that ``archive.py`` wrote."""

import argparse
import json
from pathlib import Path
from statistics import mean

from matplotlib.figure import Figure

STYLES = {  # label, marker, colour, and a shift so that equal scores don't hide each other
    "trained": ("WETCOW, trained", "o", "C0", -0.2),
    "one-pass": ("WETCOW, one pass", "s", "C9", 0.0),
    "minirocket": ("MiniRocket", "D", "C1", 0.2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("picture", type=Path)
    args = parser.parse_args()
    runs = json.loads(args.runs.read_text())

    def accuracy(model: str, name: str) -> float:
        return runs[f"{name}/{model}/0"]["accuracy"]

    rows = (line.split("\t") for line in Path(__file__).with_name("published.tsv").read_text().splitlines())
    sets = [row[0] for row in rows if row[1:2] == ["report"]]
    sets.sort(key=lambda name: accuracy("minirocket", name) - accuracy("one-pass", name))
    figure = Figure(figsize=(8, 1.2 + 0.22 * len(sets)), layout="constrained")
    axes = figure.subplots()
    for model, (label, marker, colour, shift) in STYLES.items():
        scores = [accuracy(model, name) for name in sets]
        rows = [row + shift for row in range(len(sets) + 1)]
        axes.plot([*scores, mean(scores)], rows, marker, color=colour, markersize=5, label=label)
    for row in range(0, len(sets) + 1, 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes.set_yticks(range(len(sets) + 1), [*sets, "mean"])[-1].label1.set_fontweight("bold")
    axes.set(xlabel="test accuracy", ylim=(len(sets) + 0.5, -0.5))
    axes.tick_params(left=False)
    figure.legend(loc="outside upper right", ncols=len(STYLES), frameon=False)
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
