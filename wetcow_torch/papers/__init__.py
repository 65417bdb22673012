"""The figures of the four papers, behind ``wetcow reproduce``. Private."""

import importlib
from pathlib import Path
from typing import Any

from wetcow_torch.papers.findings import VERDICTS, Finding

__all__ = ["PAPERS", "VERDICTS", "Finding", "reproduce"]

PAPERS = ("synchronous-spiking", "low-frequency-rhythms", "avalanches", "memory-and-learning")


def figures_of(name: str) -> list[Any]:
    """A function for each figure. Its docstring says how we read the paper."""
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").FIGURES


def reproduce(name: str, out: Path, small: bool = False) -> list[Finding]:
    """Draw a paper's figures as ``out/NAME-N.png``. ``small`` shrinks the largest runs, for a quick look."""
    from matplotlib.figure import Figure

    if name not in PAPERS:
        raise ValueError(f"The paper must be one of {', '.join(PAPERS)}, but got {name!r}.")
    out.mkdir(parents=True, exist_ok=True)
    findings = []
    for number, draw in enumerate(figures_of(name), 1):
        figure = Figure(figsize=(10, 5.6), layout="constrained")
        findings += [finding._replace(figure=str(number)) for finding in draw(figure, small)]
        figure.savefig(out / f"{name}-{number}.png", dpi=90)
    return findings
