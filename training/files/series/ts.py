"""The UCR/UEA archive's .ts format: tags, then a line for each series with colons between its channels."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import parse
from wetcow_torch._files.text.block import Block
from wetcow_torch._files.text.characters import pieces
from wetcow_torch._files.text.conversion import to_numbers
from wetcow_torch._files.text.spelling import MISSING, label_name

from ..recordings import Expected, Recordings, without_padding

_PAIR = re.compile(r"\(([^(),]*),([^(),]*)\)")
_OUTER_COLON = re.compile(r"(\([^()]*\))|:")
_CUT = "The file may be cut short: copy it again, or correct the line."


class _Tags(NamedTuple):
    timed: bool
    labelled: bool
    regression: bool
    classes: dict[str, str]  # by their lower case, which some writers give them in one place only
    channels: int | None
    steps: int | None


def read_ts(path: Path, expected: Expected) -> Recordings:
    batches = (_lines(*piece) for piece in pieces(path))
    above: list[tuple[int, str]] = []
    below: list[tuple[int, str]] = []
    for lines in batches:
        tag = next((i for i, (_, line) in enumerate(lines) if line.lower() == "@data"), len(lines))
        above += lines[:tag]
        if tag < len(lines):
            below = lines[tag + 1 :] or next(filter(None, batches), [])
            break
    if not below:
        raise FileError(f"{path}: has no series after a @data line. It is cut short, or not a .ts file.")
    tags, recordings = _read_tags(path, above), Recordings(path)
    if tags.regression and expected.labels and expected.task == "classification":
        raise FileError(f"{path}: holds regression targets; expected classes. Give --data.task regression.")
    channels = tags.channels
    for number, line, numbers in _with_numbers(itertools.chain([below], batches), tags):
        place = f"line {number}"
        where = f"{path}, {place}"
        fields = _OUTER_COLON.sub(lambda m: m[1] or "\n", line).split("\n") if tags.timed else line.split(":")
        has_label = tags.labelled or not fields[-1].strip()  # aeon ends a line that has none with a colon
        label = fields.pop().strip() if has_label else ""
        channels = channels or len(fields)
        if len(fields) != channels or not fields:
            raise FileError(
                f"{where}: has {len(fields)} channels{' before its label' * tags.labelled}; "
                f"expected {channels or 'at least 1'}. {_CUT}"
            )
        if tags.classes and label_name(label) and tags.classes.get(label_name(label)) != label_name(label):
            if label.lower() not in tags.classes:
                raise FileError(f"{where}: the label {label[:40]!r} is not in @classLabel. {_CUT}")
            label = tags.classes[label.lower()]
        values, times = (
            _timed(recordings, place, fields) if tags.timed else _regular(recordings, place, fields, numbers)
        )
        if (
            tags.steps
            and times is None
            and (odd := {field.count(",") + 1 for field in fields} - {tags.steps})
        ):
            raise FileError(f"{where}: has {min(odd)} steps, but @seriesLength is {tags.steps}. {_CUT}")
        values = without_padding(values)
        recordings.add(place, values, label, None if times is None else times[: len(values)])
    if tags.regression:
        recordings.labels = recordings.labels.as_numbers(recordings.where, expected.labels)
    return recordings


def _lines(first: int, text: str) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, text.split("\n")), first)
    return [(number, line) for number, line in lines if line and line[0] not in "#%"]


def _with_numbers(
    batches: Iterable[list[tuple[int, str]]], tags: _Tags
) -> Iterator[tuple[int, str, np.ndarray | None]]:
    """Each line with its channels' values end to end, if it has no times and they are all real."""
    for lines in batches:
        # With a 0 in the place of the label, no row is empty.
        texts = (
            []
            if tags.timed
            else [f"{line.rpartition(':')[0] if tags.labelled else line}:0" for _, line in lines]
        )
        block = Block.of(range(len(texts)), [text.replace(":", "\0").replace(",", "\0") for text in texts])
        values, kinds = to_numbers(block, np.arange(block.widths.sum()), ".", MISSING)
        real = not (tags.timed or kinds.any())
        for i, (number, line) in enumerate(lines):
            yield number, line, values[block.firsts[i] :] if real else None


def _read_tags(path: Path, lines: list[tuple[int, str]]) -> _Tags:
    tags: dict[str, tuple[int, list[str]]] = {}
    for number, line in lines:
        if line.startswith("@"):
            name, *words = line.split()
            tags[name[1:].lower()] = number, words
        elif tags:  # Text above the first tag is a title.
            raise FileError(f"{path}, line {number}: expected a @tag before @data, but got {line[:40]!r}.")

    def value(name: str, pattern: str, expected: str) -> str | None:
        if name not in tags:
            return None
        number, words = tags[name]
        if not (words and re.fullmatch(pattern, words[0], re.IGNORECASE | re.ASCII)):
            raise FileError(
                f"{path}, line {number}: @{name} is {' '.join(words)[:40]!r}; expected {expected}."
            )
        return words[0].lower()

    def flag(name: str) -> bool:
        return value(name, "true|false", "true or false") == "true"

    def count(name: str) -> int | None:
        return int(value(name, r"\d{1,18}", "a whole number") or 0) or None

    if "classlabel" not in tags and "targetlabel" not in tags:
        raise FileError(f"{path}: has no @classLabel tag. Add `@classLabel true` and the labels, or `false`.")
    names = [label_name(word) for word in tags["classlabel"][1][1:]] if flag("classlabel") else []
    return _Tags(
        timed=flag("timestamps"),
        labelled=flag("classlabel") or flag("targetlabel"),
        regression=flag("targetlabel"),
        classes={name.lower(): name for name in names} | {name: name for name in names},
        channels=count("dimensions") or count("dimension") or (1 if flag("univariate") else None),
        steps=count("serieslength") if flag("equallength") else None,
    )


def _numbers(where: str, cells: list[str]) -> list[float]:
    values = []
    for step, cell in enumerate(map(str.strip, cells), 1):
        value = math.nan if cell in MISSING else parse(cell, ".")
        if not isinstance(value, float):
            raise FileError(f"{where}, step {step}: {cell[:40]!r} is not a real number. Write ? if missing.")
        values.append(value)
    return values


def _regular(
    recordings: Recordings, place: str, fields: list[str], numbers: np.ndarray | None
) -> tuple[np.ndarray, None]:
    lengths = [field.count(",") + 1 for field in fields]
    recordings.reserve(place, max(lengths) * len(fields))
    values, start = np.full((max(lengths), len(fields)), np.nan), 0
    for channel, (field, length) in enumerate(zip(fields, lengths, strict=True)):
        if numbers is None:
            values[:length, channel] = _numbers(
                f"{recordings.path}, {place}, channel {channel + 1}", field.split(",")
            )
        else:
            values[:length, channel] = numbers[start : start + length]
        start += length
    return values, None


def _timed(recordings: Recordings, place: str, fields: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The channels on all of their times together. A channel is missing at the times that it lacks."""
    channels = []
    for channel, field in enumerate(fields, 1):
        where = f"{recordings.path}, {place}, channel {channel}"
        if rest := _PAIR.sub("", field).strip(", \t"):
            raise FileError(f"{where}: expected (time,value) pairs, but got {rest[:40]!r}. {_CUT}")
        pairs = _PAIR.findall(field)
        stamps = np.array([_seconds(where, stamp.strip()) for stamp, _ in pairs])
        if len(wrong := np.flatnonzero(np.diff(stamps) <= 0)):
            raise FileError(f"{where}, step {wrong[0] + 2}: the time does not rise. Sort the pairs by time.")
        channels.append((stamps, _numbers(where, [value for _, value in pairs])))
    times = np.unique(np.concatenate([stamps for stamps, _ in channels]))
    recordings.reserve(place, len(times) * len(fields))
    values = np.full((len(times), len(fields)), np.nan)
    for channel, (stamps, column) in enumerate(channels):
        values[np.searchsorted(times, stamps), channel] = column
    return values, times


def _seconds(where: str, stamp: str) -> float:
    if isinstance(value := parse(stamp, "."), float) and math.isfinite(value):
        return value
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        raise FileError(
            f"{where}: the time {stamp[:40]!r} is neither a number nor a date such as 2024-01-31 12:00:00."
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
