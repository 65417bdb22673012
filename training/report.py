"""A comparison's results as a table and as a plot."""

import io
from pathlib import Path
from statistics import mean, stdev
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .networks import LAYER_NAMES
from .outputs import write_whole

Results = list[dict[str, Any]]


def format_table(results: Results) -> str:
    """A Markdown table with one row for each layer: mean ± sample deviation over its seeds."""
    rows = [["model", "parameters", "val accuracy", "test accuracy", "train seconds"]]
    for model, runs in _by_model(results).items():
        rows.append(
            [
                model,
                f"{runs[0]['parameters']:,}",
                _summary([run["val_accuracy"] for run in runs]),
                _summary([run["test_accuracy"] for run in runs]),
                f"{mean(run['train_seconds'] for run in runs):.1f}",
            ]
        )
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in widths)])
    return "\n".join(
        f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, widths)])} |" for name, *cells in rows
    )


def save_plot(results: Results, title: str, path: Path) -> None:
    """Each run's validation curve, beside its test accuracy."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    curves, scores = figure.subplots(1, 2, width_ratios=(3, 2))
    groups = _by_model(results)
    for row, (model, runs) in enumerate(groups.items()):
        colour = f"C{LAYER_NAMES.index(model)}"
        for run in runs:
            epochs, accuracy = zip(*run["val_curve"], strict=True) if run["val_curve"] else ((), ())
            curves.plot(epochs, accuracy, ".-", color=colour, label=model if run is runs[0] else None)
        tests = [run["test_accuracy"] for run in runs]
        scores.plot(tests, [row] * len(tests), "o", color=colour, alpha=0.7)
        scores.annotate(
            f"{mean(tests):.3f}", (mean(tests), row), (0, 7), textcoords="offset points", ha="center"
        )

    curves.set(xlabel="epoch", ylabel="validation accuracy")
    curves.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    curves.legend(loc="lower right")
    scores.set(xlabel="test accuracy (a dot for each seed)", ylim=(len(groups) - 0.5, -0.7))
    scores.set_yticks(range(len(groups)), list(groups))
    scores.xaxis.set_major_locator(MaxNLocator(5))
    scores.margins(x=0.15)
    for axes in (curves, scores):
        axes.grid(alpha=0.3)
    picture = io.BytesIO()
    figure.savefig(picture, dpi=120, format="png")
    write_whole(path, picture.getvalue())


def _by_model(results: Results) -> dict[str, Results]:
    groups: dict[str, Results] = {}
    for run in results:
        groups.setdefault(run["model"], []).append(run)
    return groups


def _summary(values: list[float]) -> str:
    return f"{mean(values):.4f}" + (f" ± {stdev(values):.4f}" if len(values) > 1 else "")
