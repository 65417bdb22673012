"""The figures of the four papers, behind ``wetcow reproduce``. Private."""

import importlib
from pathlib import Path
from typing import NamedTuple

PAPERS = ("synchronous-spiking", "low-frequency-rhythms", "avalanches", "memory-and-learning")


class Finding(NamedTuple):
    """A paper's claim beside our measurement."""

    figure: str
    quantity: str
    paper: str
    measured: str
    agrees: bool


def reproduce(name: str, out: Path, small: bool = False) -> list[Finding]:
    """Draw a paper's figures as ``out/NAME-N.png``. ``small`` shrinks the largest runs, for a quick look."""
    from matplotlib.figure import Figure

    if name not in PAPERS:
        raise ValueError(f"The paper must be one of {', '.join(PAPERS)}, but got {name!r}.")
    out.mkdir(parents=True, exist_ok=True)
    findings = []
    for number, draw in enumerate(importlib.import_module(f"{__name__}.{name.replace('-', '_')}").FIGURES, 1):
        figure = Figure(figsize=(10, 5.6), layout="constrained")
        for quantity, paper, measured, agrees in draw(figure, small):
            findings.append(Finding(str(number), quantity, paper, measured, bool(agrees)))
        figure.savefig(out / f"{name}-{number}.png", dpi=90)
    return findings
