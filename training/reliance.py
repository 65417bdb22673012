"""What a one-pass model relies on: which families, frequencies and channels."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from wetcow_torch.one_pass.series.features import FAMILIES
from wetcow_torch.one_pass.series.method import OnePass

_MOST_NAMED = 32


def reliance_figure(method: OnePass, rate: float | None, channel_names: Sequence[str]) -> Figure:
    """`rate` is in samples a second, if it is known."""
    votes = (method.votes / method.votes.sum()).numpy()
    by_frequency, by_channel = (
        x.clamp(min=0).numpy() * votes[:, None] for x in (method.by_frequency, method.by_channel)
    )
    edges, channels = method.frequencies().numpy() * (rate or 1), by_channel.shape[1]
    figure = Figure(figsize=(8 + 4 * (channels > 1), 3.4), layout="constrained")
    families, spectrum, *rest = figure.subplots(
        1, 2 + (channels > 1), width_ratios=[2, 4, 4][: 2 + (channels > 1)]
    )
    colours = [f"C{index}" for index in range(len(votes))]
    families.bar_label(families.barh(list(FAMILIES), votes, color=colours), fmt="{:.0%}", padding=2)
    families.set(title="families", xlabel="share of the vote", xlim=(0, 1.3 * votes.max()), xticks=[])
    families.invert_yaxis()
    for index, colour in enumerate(colours):
        below = by_frequency[:index].sum(0)
        spectrum.bar(edges[:-1], by_frequency[index], np.diff(edges), below, align="edge", color=colour)
        for axes in rest:
            axes.bar(range(channels), by_channel[index], 0.8, by_channel[:index].sum(0), color=colour)
    lowest = min(int((by_frequency.sum(0) > 1e-3).argmax()), len(edges) - 9)
    spectrum.set(title="frequencies", xlabel="Hz" if rate else "cycles a step", ylabel="share of the fit")
    spectrum.set(xscale="log", xlim=(edges[lowest], edges[-1]))
    spectrum.xaxis.set_major_formatter("{x:g}")
    for axes in rest:
        shown = range(0, channels, math.ceil(channels / _MOST_NAMED))
        names = [channel_names[i][:12] if channel_names else str(i) for i in shown]
        axes.set_xticks(shown, names, rotation=90 * (channels > 12), parse_math=False, size=8)
        axes.set(title="channels")
    return figure
