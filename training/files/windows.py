"""Recordings cut into windows of one length, which do not overlap.

A window is dropped, and counted, if it has no values, no target, or no label on most of its rows.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wetcow_torch._files import limits
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.mapped import release

from .recordings import Expected, Recordings, without_padding


class Stretch(NamedTuple):
    values: np.ndarray
    labels: dict[Any, int]  # how many steps have each label or target
    times: np.ndarray | None


class LazyRecording(NamedTuple):
    """A recording, whose steps are fetched as they are needed."""

    place: str
    name: str
    group: str | None
    steps: int
    take: Callable[[slice], Stretch]


def check_count(path: Path, lengths: np.ndarray, size: int) -> None:
    """Refuse too many windows in stretches of these lengths before any is cut, which would take minutes."""
    if (count := (lengths // size).sum()) > limits.MAX_LINES:
        raise FileError(
            f"{path}: --data.window {size} gives {count:,} windows, past the limit of {limits.MAX_LINES:,}. "
            f"Give --data.window {-(-lengths.sum() // limits.MAX_LINES)} or more, or split the data."
        )


def cut(windows: Recordings, uncut: Iterable[LazyRecording], expected: Expected) -> None:
    """Add the windows. Each has its steps' commonest label, or the mean of their targets."""
    size, regression = expected.window or 1, expected.task == "regression"
    dropped: Counter[str] = Counter()
    classes: set[str] = set()
    longest = mixed = rest = 0
    for origin, recording in enumerate(uncut):
        longest, rest = max(longest, recording.steps), rest + recording.steps % size
        if recording.steps < size:
            if not expected.labels:
                where = f"{windows.path}, {recording.place}" if recording.place else windows.path
                raise FileError(
                    f"{where}: has {recording.steps:,} steps, fewer than --data.window {size}. "
                    "Shorten the window, or remove the recording."
                )
            dropped["recordings shorter than a window"] += 1
        for start in range(0, recording.steps - size + 1, size):
            values, labels, times = recording.take(slice(start, start + size))
            label: str | float
            if regression:
                label = sum(x * n for x, n in labels.items()) / sum(labels.values()) if labels else np.nan
            else:
                label = max(sorted(labels), key=labels.__getitem__, default="")
                classes |= labels.keys()
            if not len(without_padding(values)):
                dropped["windows with no values"] += 1
            elif expected.labels and (not labels if regression else 2 * sum(labels.values()) < size):
                dropped[f"windows with no {'target' if regression else 'label on most steps'}"] += 1
            else:
                steps = f"steps {start + 1} to {start + size}"
                windows.add(f"{recording.place}, {steps}" if recording.place else steps, values, label, times)
                windows.names.append(
                    f"{recording.name}:{start + 1}" if recording.name else f"{start + 1}-{start + size}"
                )
                windows.groups += [] if recording.group is None else [recording.group]
                windows.origins.append(origin)
                mixed += len(labels) > 1 and not regression
    if longest < size:
        raise FileError(
            f"{windows.path}: its longest recording has {longest:,} steps, fewer than --data.window {size}. "
            "Shorten the window."
        )
    lost = [f"{count:,} {what}" for what, count in dropped.items()]
    if not (count := len(windows.values)):
        raise FileError(f"{windows.path}: has only {' and '.join(lost)}. Check --data.label_column.")
    windows.notes.append(
        f"{count:,} windows of {size:,} steps{f', {mixed:,} with mixed labels' * bool(mixed)}"
    )
    if lost := lost + [f"{rest:,} steps that fill no window"] * bool(rest):
        windows.notes.append(f"dropped {', '.join(lost)}")
    if 2 * mixed > count:
        windows.warn(
            "most windows mix labels: shorten --data.window or, if a row is a whole series, leave it out"
        )
    if absent := sorted(classes - set(windows.labels.names)):
        windows.warn(f"class {absent[0][:40]!r} has no window of its own: shorten --data.window")


def in_windows(recordings: Recordings, expected: Expected) -> Recordings:
    """Series with one label each, cut up."""

    def take(row: int, start: int, steps: slice) -> Stretch:
        rows = slice(start + steps.start, start + steps.stop)
        label = recordings.labels[row]
        times = None
        if recordings.gaps:
            times = np.append(0, (gaps := recordings.gaps.steps[rows])[:-1].cumsum(dtype=np.float64))
            release(gaps)
        labels = {label: rows.stop - rows.start} if label == label and label != "" else {}
        return Stretch(recordings.values.steps[rows], labels, times)

    lengths, size = recordings.values.lengths, expected.window or 1
    check_count(recordings.path, lengths, size)
    uncut = (
        LazyRecording(
            recordings.places[row],
            recordings.names[row] if recordings.names else str(row + 1),
            recordings.groups[row] if recordings.groups else None,
            int(length),
            partial(take, row, int(end - length)),
        )
        for row, (length, end) in enumerate(zip(lengths, lengths.cumsum(), strict=True))
    )
    windows = Recordings(recordings.path, limited=False)
    windows.notes, windows.rate = recordings.notes, recordings.rate
    windows.channel_names, windows.folder = recordings.channel_names, recordings.folder
    cut(windows, uncut, expected._replace(task=recordings.task))
    return windows
