"""A user's labelled series, with their classes numbered and split three ways."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch

from wetcow_torch._files import FileError, parse

from ..errors import InputError
from ..files import MINUS_ONE, Expected, Recordings, plain_spelling, read_series
from . import splits, step_splits
from .duplicates import duplicate_warnings
from .examples import Parts, Series
from .steps import StepSeries

READING_OPTIONS = (
    "id_column",
    "time_column",
    "group_column",
    "window",
    "before",
    "task",
    "per_step",
    "channels",
)
# Format 1 had none of those. These read a file as it did: a row is a series, and has a class but no group.
FORMAT_1_OPTIONS: dict[str, Any] = {"id_column": 0, "group_column": 0, "task": "classification"}
_FEW_CLASSES = 10
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?", re.ASCII)


def reading_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Expected` that the data options set. Older checkpoints lack some."""
    fields = {key: options.get(key) for key in READING_OPTIONS}
    names = (name.strip() for name in str(fields.pop("channels") or "").split(","))
    return fields | {"chosen_channels": tuple(filter(None, names))}


def read(path: Path, expected: Expected) -> Recordings:
    try:
        return read_series(path, expected)
    except FileError as error:
        raise InputError(str(error)) from error


def class_names(recordings: Recordings) -> list[str]:
    """In order of size if they are numbers, and otherwise of spelling. Regression has none."""
    if recordings.task == "regression":
        return []
    names, count, unit = sorted(recordings.labels.names), len(recordings.labels), recordings.labels.over
    if len(names) == 1 and MINUS_ONE in recordings.note:
        raise InputError(
            f"{recordings.path}: its steps have only the class {names[0][:40]!r}, since {MINUS_ONE}; "
            "expected two classes or more. If -1 is a class, write another number or a name in its place."
        )
    if not 2 <= len(names) <= max(0.75 * count, 2):
        raise InputError(
            f"{recordings.path}: its {count} {unit} have {len(names)} different labels "
            f"({', '.join(names[:3]):.80}{', ...' * (len(names) > 3)}); expected two classes or more, with "
            "several examples each. Check the labels, and for a table --data.label_column. If they are "
            "amounts, give --data.task regression."
        )
    return sorted(names, key=float) if all(map(_NUMBER.fullmatch, names)) else names


def check_classes(recordings: Recordings, declared: bool) -> None:
    """Refuse labels that are plainly amounts, unless the user has `declared` them classes."""
    names, count = class_names(recordings), len(recordings.labels)
    values = [parse(name, ".") for name in names]
    if declared or not names or None in values or recordings.per_step:  # which the readers check
        return
    fractions = any(isinstance(value, float) and value % 1 > 0 for value in values)
    advice = "--data.task regression if they are amounts, or --data.task classification"
    if fractions and (len(names) > _FEW_CLASSES or 2 * len(names) > count):
        raise InputError(
            f"{recordings.path}: its labels are {len(names):,} different numbers with fractions "
            f"({', '.join(names[:3]):.80}, ...); expected classes. Give {advice}."
        )
    if fractions or (len(names) > _FEW_CLASSES and 4 * len(names) > count):
        recordings.warn(f"{len(names):,} numbers are taken as classes: give {advice}")


def as_series(recordings: Recordings, names: Sequence[str] | None) -> Series:
    """All the series with their targets, or their classes' places in `names`. None gives labels of 0."""
    whole = Series.of(recordings, torch.zeros(len(recordings.values)))
    if names is None:
        return whole
    targets = recordings.labels.targets(names)
    kind = {each.over: each for each in (Series, StepSeries)}[targets.over]
    return kind(whole.values, targets, whole.lengths, whole.dt, whole.groups)


def split(
    source: Recordings, test: Recordings | None, val_fraction: float, test_fraction: float, seed: int
) -> tuple[Parts, str]:
    """Hold out a test part, unless there is one, and a validation part from the rest. The text says how."""
    names = class_names(source)
    shares = ({} if test else {"test_fraction": test_fraction}) | {"val_fraction": val_fraction}
    parts: Sequence[Series]
    if source.per_step:
        parts, how = step_splits.hold_out(source, cast(StepSeries, as_series(source, names)), shares, seed)
    else:
        targets, how = source.labels.targets(names), splits.describe(source)
        classes = np.zeros(len(targets), np.int8) if targets.numeric else targets.values.numpy()
        rows = splits.hold_out(source, classes, shares, seed)
        parts = [Series.of(source, targets, torch.from_numpy(each)) for each in rows]
    return Parts(parts[0], parts[-1], as_series(test, names) if test else parts[1]), how


def summary(source: Recordings, test: Recordings | None, parts: Parts, how: str) -> str:
    """One line that says how the files were understood and split."""
    names, lengths, channels = class_names(source), source.values.lengths, source.values.step_shape[0]
    notes = [*source.notes, *filter(None, [how])]
    if test:
        notes += [
            f"{note}, in {test.path.name}" for note in test.notes if note.startswith(("warn", "dropped"))
        ]
        trained = set(map(plain_spelling, set(source.groups)))
        if shared := sorted(x for x in set(test.groups) if plain_spelling(x) in trained):
            notes.append(f"warning: group {shared[0][:40]!r} is in {test.path.name} too")
    elif (source.groups or source.origins or source.per_step) and names:
        absent = set(range(len(names))) - set(parts.test.labels.unique().tolist())
        if absent:
            notes.append(f"warning: the test part has no class {names[min(absent)][:40]!r}")
    train, val, held = parts
    assert isinstance(train, Series) and isinstance(val, Series) and isinstance(held, Series)
    notes += duplicate_warnings([train], {"validation": val, "test": held})[::-1]
    shortest, longest = lengths.min(), lengths.max()
    notes.sort(key=lambda note: note.startswith("warning"))
    return (
        f"{source.path.name}: {f'{shortest} to ' if shortest < longest else ''}{longest} steps × {channels} "
        f"channel{'s' * (channels > 1)}{' with times' * bool(source.gaps)}, "
        f"{f'{len(names)} classes' if names else 'a target each'}"
    ) + f" ({'; '.join(notes)})" * bool(notes)
