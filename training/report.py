"""A comparison's results as a table and as a plot."""

import math
from pathlib import Path
from statistics import mean, stdev
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .networks import LAYER_NAMES
from .outputs import write_figure
from .tasks import Classification, Task

Results = list[dict[str, Any]]
_PART_NAMES = {"val": "validation", "test": "test"}


def format_table(results: Results, task: type[Task] = Classification) -> str:
    """A Markdown table with one row for each layer: mean ± sample deviation over its seeds."""
    part = _scored_part(results)
    keys = list(dict.fromkeys([f"val_{task.metric}", *(f"{part}_{x}" for x in (task.metric, *task.extras))]))
    keys = [key for key in keys if all(key in run for run in results)]
    rows = [["model", "parameters", *(key.replace("_", " ") for key in keys), "train seconds"]]
    for model, runs in _by_model(results).items():
        rows.append(
            [
                model,
                f"{runs[0]['parameters']:,}",
                *(_summary([run[key] for run in runs], task.figure_format) for key in keys),
                f"{mean(run['train_seconds'] for run in runs):.1f}",
            ]
        )
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in widths)])
    return "\n".join(
        f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, widths)])} |" for name, *cells in rows
    )


def save_plot(results: Results, title: str, path: Path, task: type[Task] = Classification) -> None:
    """Each run's validation curve, beside its final score."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    curves, scores = figure.subplots(1, 2, width_ratios=(3, 2))
    groups, part = _by_model(results), _scored_part(results)
    for row, (model, runs) in enumerate(groups.items()):
        colour = f"C{LAYER_NAMES.index(model)}"
        for run in runs:
            epochs, values = zip(*run["val_curve"], strict=True) if run["val_curve"] else ((), ())
            curves.plot(epochs, values, ".-", color=colour, label=model if run is runs[0] else None)
        tests = [run[f"{part}_{task.metric}"] for run in runs]
        scores.plot(tests, [row] * len(tests), "o", color=colour, alpha=0.7)
        scores.annotate(
            f"{mean(tests):.3g}", (mean(tests), row), (0, 7), textcoords="offset points", ha="center"
        )

    curves.set(xlabel="epoch", ylabel=f"validation {task.metric}")
    curves.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    curves.legend(loc="lower right" if task.sign > 0 else "upper right")
    scores.set(
        xlabel=f"{_PART_NAMES[part]} {task.metric} (a dot for each seed)", ylim=(len(groups) - 0.5, -0.7)
    )
    scores.set_yticks(range(len(groups)), list(groups))
    scores.xaxis.set_major_locator(MaxNLocator(5))
    scores.margins(x=0.15)
    for axes in (curves, scores):
        axes.grid(alpha=0.3)
    write_figure(path, figure)


def save_confusion(results: Results, class_names: list[str], path: Path) -> None:
    """For each layer, the share of each true class that got each label, over all its seeds."""
    groups = _by_model([run for run in results if run.get("confusion")])
    if not groups:
        return
    classes, columns = len(class_names), min(len(groups), 3)
    size, lines = min(3 + 0.12 * classes, 7), math.ceil(len(groups) / columns)
    figure = Figure(figsize=(size * columns + 1, size * lines + 0.3), layout="constrained")
    figure.suptitle(f"Confusion on the {_PART_NAMES[_scored_part(results)]} set")
    shown = range(0, classes, math.ceil(classes / 30))
    names = [class_names[i][:16] for i in shown]
    for place, (model, runs) in enumerate(groups.items(), 1):
        axes, counts = (
            figure.add_subplot(lines, columns, place),
            np.sum([run["confusion"] for run in runs], 0),
        )
        shares = counts / counts.sum(1, keepdims=True).clip(min=1)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        axes.set(title=model, xlabel="predicted", ylabel="true")
        axes.set_xticks(shown, names, rotation=90 * (max(map(len, names)) > 2), parse_math=False, size=8)
        axes.set_yticks(shown, names, parse_math=False, size=8)
        for true, predicted in np.argwhere(counts) if classes <= 16 else ():
            colour = "white" if shares[true, predicted] > 0.5 else "black"
            axes.text(
                predicted, true, counts[true, predicted], color=colour, size=8, ha="center", va="center"
            )
    figure.colorbar(image, ax=figure.axes, shrink=0.7, label="share of the true class")
    write_figure(path, figure)


def _scored_part(results: Results) -> str:
    return "test" if any(key.startswith("test_") for key in results[0]) else "val"


def _by_model(results: Results) -> dict[str, Results]:
    groups: dict[str, Results] = {}
    for run in results:
        groups.setdefault(run["model"], []).append(run)
    return groups


def _summary(values: list[float], form: str) -> str:
    return f"{mean(values):{form}}" + (f" ± {stdev(values):{form}}" if len(values) > 1 else "")
