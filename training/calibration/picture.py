"""Measured beside simulated connectivity, and how the fit got there."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .scores import pairs, score


def draw(measured: np.ndarray, simulated: np.ndarray, whose: str, results: list[dict[str, Any]]) -> Figure:
    """`measured` is the mean of the subjects that `whose` describes. The fitted network's result is last."""
    figure = Figure(figsize=(14, 8), layout="constrained")
    (left, middle, right), (sweep, descent, bars) = figure.subplots(2, 3, height_ratios=(4, 3))
    for axes, matrix, title in (
        (left, measured, f"Measured: mean of {whose}"),
        (middle, simulated, "Simulated: fitted network"),
    ):
        image = axes.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r", interpolation="nearest")
        axes.set(title=title, xlabel="region", ylabel="region", facecolor="0.5")
    figure.colorbar(image, cax=middle.inset_axes((1.03, 0, 0.04, 1)), label="correlation")

    x, y = pairs(measured), pairs(simulated)
    limits = (min(np.nanmin(x), y.min(), 0) - 0.05, 1)
    right.plot(x, y, ".", markersize=3 if len(x) > 300 else 8, alpha=0.4)
    right.plot(limits, limits, color="0.3", linewidth=1)
    right.set(xlabel="measured mean", ylabel="simulated", xlim=limits, ylim=limits, aspect=1)
    right.set_title(f"Pairs of regions: correlation {score(simulated, measured):.3f}")

    fitted = results[-1]
    sweep.plot(*zip(*fitted["sweep"], strict=True), "o-")
    sweep.axvline(fitted["coupling"], color="0.3", linestyle=":", label="chosen")
    sweep.set(
        title="Stage 1: global coupling", xlabel="coupling", ylabel="mean correlation, training subjects"
    )
    sweep.legend(frameon=False)
    descent.plot(np.arange(len(fitted["history"])) + 1, fitted["history"])
    descent.set(
        title="Stage 2: regions and edges",
        xlabel="gradient step",
        ylabel="correlation with the training mean",
    )
    _draw_scores(bars, results)
    return figure


def _draw_scores(axes: Axes, results: list[dict[str, Any]]) -> None:
    part, name = ("test", "unseen") if results[0]["test_scores"] else ("train", "training")
    scores = np.array([result[f"{part}_scores"] for result in results])
    colours = ["C0" if "network" in result["model"] else "0.7" for result in results]
    axes.barh([result["model"] for result in results], scores.mean(1), color=colours)
    axes.plot(scores, np.arange(len(results)), "k|")
    for row, mean in enumerate(scores.mean(1)):
        axes.text(1.18, row, f"{mean:.3f}", ha="right", va="center")
    axes.set(title="Scores; a tick is a subject", xlabel=f"mean correlation, {name} subjects")
    axes.set(xticks=np.linspace(0, 1, 6), xlim=(min(scores.min() - 0.02, 0), 1.2))
    axes.invert_yaxis()
