"""Events, which are labelled stretches of recordings, as series of their own or as the labels of steps."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import parse
from wetcow_torch._files.text.spelling import label_name

from . import step_labels
from .recordings import Expected, Recordings, without_padding
from .windows import check_count

_ONE_STEP = 0.99  # as times are rounded


class Event(NamedTuple):
    """It stops just before its end, which is its start if it has no duration. Readers give seconds."""

    start: float
    end: float
    label: str | float
    group: str | None = None


Events = Sequence[Sequence[Event]]  # for each recording


class Found(NamedTuple):
    """The events of one file, and notes on them. A note's count, summed over the files, fills its braces."""

    events: list[Event]
    notes: Counter[str]


def in_steps(recordings: Recordings, events: Events, unit: float = 1, advice: str = "") -> Events:
    """Each time becomes its nearest step, which may lie outside. `unit` is a table's, in seconds."""
    placed, short = [], 0
    for row, own in enumerate(events):
        times = np.array([event[:2] for event in own], np.float64).reshape(-1, 2)
        if recordings.gaps and len(gaps := recordings.gaps[row][:-1].astype(np.float64) * unit):
            usual, clock = gaps.mean(), np.append(0, gaps.cumsum())
            beyond = (times - times.clip(0, clock[-1])) / (usual or 1)
            steps = np.interp(times, clock, np.arange(len(clock))) + beyond
        else:
            steps = times * (recordings.rate or 1)
        lasting = times[:, 1] > times[:, 0]
        short += int((lasting & (steps[:, 1] - steps[:, 0] < _ONE_STEP)).sum())
        steps = np.floor(steps.clip(-(2**40), 2**40) + 0.5)
        steps[:, 1] = np.maximum(steps[:, 1], steps[:, 0] + lasting)
        placed.append([x._replace(start=a, end=b) for x, (a, b) in zip(own, steps.tolist(), strict=True)])
    if short:
        recordings.warn(f"{short:,} events are shorter than a step, and get one each{advice}")
    return placed


def at_events(recordings: Recordings, events: Events, expected: Expected) -> Recordings:
    """The recordings with their steps labelled, or cut up. The events are in steps."""
    if expected.per_step:
        _label_steps(recordings, events, expected)
        return recordings
    return _cut(recordings, events, expected)


def _label_steps(recordings: Recordings, events: Events, expected: Expected) -> None:
    """Where events overlap, the shorter one counts, so a long one can be the others' background."""
    regression, classes = expected.task == "regression", {"": 0}
    labels, points, covered, outside = [], 0, 0, 0
    for row, (length, own) in enumerate(zip(recordings.values.lengths, events, strict=True)):
        steps, taken = np.full(length, np.nan if regression else 0), np.zeros(length, bool)
        for start, end, label, _ in sorted(own, key=lambda event: event.start - event.end):
            points += start == end
            if start == end or label == "" or label != label:
                continue
            if regression:
                value = parse(label, ".") if isinstance(label, str) else label
                if not isinstance(value, float):
                    raise FileError(
                        f"{recordings.path}, {recordings.places[row]}: an event is labelled {label!r:.40}; "
                        "regression needs a number. Correct it, or leave out --data.task."
                    )
            else:
                value = classes.setdefault(label_name(str(label)), len(classes))
            stretch = slice(max(int(start), 0), max(int(end), 0))
            outside += start >= length or end <= 0
            covered += bool(taken[stretch].any())
            steps[stretch], taken[stretch] = value, True
        labels.append(steps)
    if expected.labels and points == sum(map(len, events)):
        raise FileError(
            f"{recordings.path}: none of its {points:,} events has a duration, so they label no steps. Give "
            "--data.window in place of --data.per_step, or list them with a start and an end."
        )
    recordings.notes += [f"left out {points:,} events with no duration"] * bool(points)
    recordings.notes += [f"{covered:,} events overlap another, and the shorter counts"] * bool(covered)
    if outside:
        recordings.warn(f"left out {outside:,} events that lie outside their recording")
    joined = np.concatenate(labels)
    step_labels.store(recordings, *((joined, []) if regression else (joined.astype(np.int32), list(classes))))


def _spans(event: Event, length: int, expected: Expected, dropped: Counter[str]) -> Iterator[tuple[int, int]]:
    start, end, size = int(event.start), int(event.end), expected.window
    if size and (start == end or expected.before is not None):
        start -= size // 2 if expected.before is None else expected.before
        if 0 <= start <= length - size:
            yield start, start + size
        else:
            dropped["events whose window passes an end of the recording"] += 1
        return
    start, end = max(start, 0), min(end, length)
    if end <= start:
        dropped["events outside their recording"] += 1
    elif not size:
        yield start, end
    elif end - start < size:
        dropped["events shorter than a window (--data.before 0 gives each event one)"] += 1
    else:
        dropped["steps of events that fill no window"] += (end - start) % size
        yield from ((first, first + size) for first in range(start, end - size + 1, size))


def _cut(whole: Recordings, events: Events, expected: Expected) -> Recordings:
    """The series are in the order of their starts within each recording, which the split relies on."""
    if expected.window and expected.before is None:
        ends = zip(whole.values.lengths, events, strict=True)
        lengths = [min(each.end, end) - max(each.start, 0) for end, own in ends for each in own]
        check_count(whole.path, np.array(lengths, np.int64).clip(0), expected.window)
    cut, dropped = Recordings(whole.path, limited=False), Counter[str]()
    cut.notes, cut.rate, cut.channel_names, cut.folder = whole.notes, whole.rate, whole.channel_names, True
    for row, own in enumerate(events):
        values, gaps = whole.values.view(row), whole.gaps[row] if whole.gaps else None
        spans = [(span, event) for event in own for span in _spans(event, len(values), expected, dropped)]
        reach, reaching = 0, None
        for (start, end), event in sorted(spans, key=lambda each: each[0]):
            place = f"{whole.places[row]}, steps {start + 1} to {end}"
            group = event.group if event.group is not None or not whole.groups else whole.groups[row]
            if not len(without_padding(values[start:end])):
                dropped["stretches with no values"] += 1
                continue
            if expected.labels and start < reach and group != reaching:
                raise FileError(
                    f"{whole.path}, {place}: overlaps a stretch of another group, so a split could part "
                    "them. Give them one group, or ignore the groups with --data.group_column 0."
                )
            reach, reaching = max(reach, end), group
            times = None if gaps is None else np.append(0, gaps[start : end - 1].cumsum(dtype=np.float64))
            cut.add(place, values[start:end], event.label, times)
            cut.names.append(f"{whole.names[row]}:{start + 1}")
            cut.groups += [] if group is None else [group]
            cut.origins.append(row)
            cut.spans.extend((start, end))
    lost = ", ".join(f"{count:,} {what}" for what, count in dropped.items() if count)
    if not cut.values:
        raise FileError(f"{whole.path}: has only {lost}. Check the events' times and --data.window.")
    cut.notes.append(_describe(len(cut.values), events, expected))
    cut.notes += [f"dropped {lost}"] * bool(lost)
    named = {label_name(each.label) for own in events for each in own if isinstance(each.label, str)}
    if absent := sorted(named - {"", *cut.labels.names}):
        cut.warn(f"class {absent[0][:40]!r} has no window: shorten --data.window, or give --data.before")
    return cut


def _describe(count: int, events: Events, expected: Expected) -> str:
    if not expected.window:
        return f"{count:,} stretches"
    note = f"{count:,} windows of {expected.window:,} steps"
    if expected.before is not None:
        return f"{note}, one for each event, with {expected.before:,} steps before it"
    if not any(event.start == event.end for own in events for event in own):
        return f"{note} within the events"
    return (
        f"{note}, with {expected.window // 2:,} steps before each event that has no duration (--data.before "
        "changes that)"
    )
