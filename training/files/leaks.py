"""Channels that give the labels away, such as a marker's codes or a copy of the labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wetcow_torch._files.mapped import release

_VALUES, _ROWS, _COLUMNS = 2**21, (64, 1024), 4096  # that are looked at
_CODES = 32  # A channel with more different values is a measurement.
_FEWEST = 8  # rows in a class and outside it, so that chance explains nothing
_UNEXPLAINED = 1e-3  # of a copy's variance


class Leak(NamedTuple):
    channel: int
    step: int | None = None  # if only this step of each series does it, as a wide table's column may

    def describe(self, names: Sequence[str] = ()) -> str:
        channel = f"channel {names[self.channel]!r:.40}" if names else f"channel {self.channel + 1}"
        return channel if self.step is None else f"step {self.step + 1} of {channel}"


def find_leaks(values: Any, lengths: np.ndarray, labels: np.ndarray, numeric: bool = False) -> list[Leak]:
    """Judged from a sample. If every channel tells the labels, they are the signal, and none is named.

    Args:
        values: (steps, channels) of all the series end to end. Only slices of it are read.
        lengths: Each series' steps.
        labels: For each series or for each step, a class's number, or else `numeric` targets. NaN is none.
        numeric: Whether the labels are amounts, of (rows,) or (rows, numbers).
    """
    if labels.ndim > 1:
        return list(dict.fromkeys(x for each in labels.T for x in find_leaks(values, lengths, each, numeric)))
    starts, per_step = lengths.cumsum() - lengths, len(labels) != len(lengths)
    if per_step:  # A run of one label is judged as a series is.
        known = ~np.isnan(labels)
        changes = np.flatnonzero((labels[1:] != labels[:-1]) & (known[1:] | known[:-1])) + 1
        starts = np.union1d(starts, changes)
        lengths, labels = np.diff(starts, append=len(labels)), labels[starts]
    rows, channels = np.flatnonzero(~np.isnan(labels)), values.shape[1]
    count = min(len(rows), int(np.clip(_VALUES // (lengths.mean() * channels), *_ROWS)))
    if count < (2 if per_step else _FEWEST):
        return []
    rows = np.sort(np.random.default_rng(0).choice(rows, count, replace=False))
    kept, labels, pieces = lengths[rows].clip(1, max(_VALUES // (count * channels), 1)), labels[rows], []
    for start, length in zip(starts[rows].tolist(), kept.tolist(), strict=True):
        pieces.append(np.nan_to_num(piece := np.asarray(values[start : start + length])))
        release(piece)
    sample = np.concatenate(pieces)
    if 0 < len(found := _telling(sample, kept, labels, numeric)) < channels:
        return [Leak(channel) for channel in found]
    if found or per_step or np.ptp(lengths):
        return []
    table, columns = sample.reshape(count, -1), np.arange(kept[0] * channels)
    columns = np.union1d(columns[: _COLUMNS // 2], columns[-_COLUMNS // 2 :])
    found = columns[_telling(table[:, columns], np.ones(count, int), labels, numeric)].tolist()
    return [Leak(i % channels, i // channels) for i in found] if 4 * len(found) <= len(columns) else []


def _telling(x: np.ndarray, lengths: np.ndarray, labels: np.ndarray, numeric: bool) -> list[int]:
    """The columns that follow from the labels, and those of a few codes that mark some class's rows."""
    starts, classes = lengths.cumsum() - lengths, np.unique(labels, return_inverse=True)[1]
    x = x - x.mean(0, dtype=np.float64)
    sums, few = np.add.reduceat(x, starts), 2 * (classes.max() + 1) <= len(x)
    if numeric:
        means, targets = sums / lengths[:, None], labels - labels.mean(dtype=np.float64)
        total, explained = means.var(0) * len(means) * (targets @ targets), (targets @ means) ** 2
        few = len(means) >= _FEWEST
    else:
        by_class = np.zeros((classes.max() + 1, x.shape[1]))
        np.add.at(by_class, classes, sums)
        total, explained = (x**2).sum(0), (1 / np.bincount(classes, lengths)) @ by_class**2
    distinct = 1 + (np.diff(np.sort(x, axis=0), axis=0) != 0).sum(0)
    found = (distinct > 1) & (explained > (1 - _UNEXPLAINED) * total) & few & (classes.max() > 0)
    most = min(max(_CODES, 0 if numeric else classes.max() + 2), len(x) // 4)
    for i in np.flatnonzero(~found & (distinct > 1) & (distinct <= most)):
        found[i] = any(_marks_a_class(codes, classes) for codes in _codes_of_rows(x[:, i], lengths))
    return np.flatnonzero(found).tolist()


def _codes_of_rows(channel: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    """Each row's commonest code, its commonest pulse, and its code at the step where most rows have one."""
    codes = np.unique(channel, return_inverse=True)[1]
    if len(codes) == len(lengths):
        return [codes]
    rest, starts = np.bincount(codes).argmax(), lengths.cumsum() - lengths
    rows = np.arange(len(lengths)).repeat(lengths)
    counts = _table(rows, codes)
    pulses = np.where(np.arange(counts.shape[1]) == rest, 0.5, counts)
    step = np.bincount(np.arange(len(codes)) - starts[rows], codes != rest).argmax()
    return [counts.argmax(1), pulses.argmax(1), codes[starts + np.minimum(step, lengths - 1)]]


def _marks_a_class(codes: np.ndarray, classes: np.ndarray) -> bool:
    """Whether some codes have nine tenths of a class's rows, and hardly any others."""
    counts = _table(codes, classes)
    own, sizes = 2 * counts > counts.sum(1, keepdims=True), counts.sum(0)
    hits, others = (counts * own).sum(0), len(codes) - sizes
    wrong, smaller = counts.sum(1) @ own - hits, np.minimum(sizes, others)
    # A code's first row would fit any class, so it counts for nothing.
    return bool(
        ((smaller >= _FEWEST) & (hits - own.sum(0) + 1 >= 0.9 * sizes) & (wrong <= 0.1 * smaller)).any()
    )


def _table(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    height, width = rows.max() + 1, columns.max() + 1
    return np.bincount(rows * width + columns, minlength=height * width).reshape(height, width)
