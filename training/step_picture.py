"""A signal with its true and predicted labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHANNELS, _MOST_NAMED = 6, 20
_SEGMENTS, _MOST_POINTS = 60, 20_000  # that a picture shows


def runs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of one label starts, and where the next does."""
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    return starts, np.append(starts[1:], len(labels))


def step_figure(
    signal: np.ndarray, true: np.ndarray | None, predicted: np.ndarray, class_names: Sequence[str], title: str
) -> Figure:
    """The start of a `(steps, channels)` signal. Labels count through `class_names`, or are numbers."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    numbers = predicted.dtype.kind == "f"
    if predicted.ndim > 1:  # Of several numbers, the first is shown.
        true = true[:, 0] if true is not None and true.shape == predicted.shape else None
        predicted, title = predicted[:, 0], f"{title}: {class_names[0]}"
    elif true is not None and true.ndim > 1:
        true = None
    known = np.ones(len(signal), bool) if true is None else ~np.isnan(true) if numbers else true >= 0
    start = int(known.argmax())
    ends = runs((predicted if true is None else true)[start:])[1]
    shown = slice(start, start + (2000 if numbers else max(ends[:_SEGMENTS][-1], 500)))
    steps = np.arange(len(signal))[shown]
    figure = Figure(figsize=(11, 4), layout="constrained")
    traces, labels = figure.subplots(2, sharex=True, height_ratios=(1, 1) if numbers else (3, 1))
    every = math.ceil(len(steps) / _MOST_POINTS)
    for place, channel in enumerate(signal[shown].T[:_MOST_CHANNELS]):
        low, high = np.fmin.reduce(channel), np.fmax.reduce(channel)
        traces.plot(
            steps[::every], (channel[::every] - high) / (high - low or 1) * 0.9 - place, "0.2", lw=0.6
        )
    traces.set(yticks=[], ylabel=f"the first {_MOST_CHANNELS} channels" * (signal.shape[1] > _MOST_CHANNELS))
    traces.set_title(title, parse_math=False)
    labels.set(xlabel="step", xlim=(steps[0], steps[-1] + 1))
    rows = {"predicted": predicted[shown]} | ({} if true is None else {"true": true[shown]})
    if numbers:
        for name, values in rows.items():
            labels.plot(steps, values, "-" if name == "predicted" else ".", ms=2, label=name)
        labels.legend(loc="upper right")
        return figure
    colours = colormaps["tab10" if len(class_names) <= 10 else "tab20"]
    for place, values in enumerate(rows.values()):
        spans = [(first, last) for first, last in zip(*runs(values), strict=True) if values[first] >= 0]
        fills = [colours(values[first] % colours.N) for first, _ in spans]
        labels.broken_barh([(start + a, b - a) for a, b in spans], (place - 0.4, 0.8), facecolors=fills)
    labels.set_yticks(range(len(rows)), list(rows))
    present = [each for each in np.unique(np.concatenate(list(rows.values()))) if each >= 0][:_MOST_NAMED]
    keys = [Patch(color=colours(each % colours.N)) for each in present]
    names = [class_names[each][:20].replace("$", r"\$") for each in present]
    figure.legend(keys, names, loc="outside right center", frameon=False, fontsize=8)
    return figure
