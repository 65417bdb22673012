"""A label or a target for each step. Readers store what the file holds, and `settle` checks it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import parse

from .packed import Arrays
from .recordings import LARGEST, Expected, Recordings

_MANY_CLASSES = 100


def store(recordings: Recordings, labels: np.ndarray, names: Sequence[str] = ()) -> None:
    """Keep the targets of all the series' steps, end to end, or else their places in `names`."""
    if names:
        places = {name: i for i, name in enumerate(dict.fromkeys(names))}
        labels = np.array([places[name] for name in names], np.float32)[labels]
        recordings.step_classes = list(places)
    else:
        recordings.check_rounding("targets", labels[:, None])
    with np.errstate(over="ignore"):  # `settle` reports it.
        for each in np.split(labels, recordings.values.lengths.cumsum()[:-1]):
            recordings.step_labels.append(each)


def check_no_window(path: Path, expected: Expected) -> None:
    if expected.window:
        advice = "" if expected.per_step is None else ", or --data.per_step for a label a window"
        raise FileError(
            f"{path}: is read with a label for each step, but --data.window {expected.window} gives each "
            f"window one label. Leave out --data.window{advice}."
        )


def cannot_hold(path: Path, what: str, expected: Expected) -> FileError:
    return FileError(
        f"{path}: {what}; expected a label for each step. Save a .npz file with y of (series, steps), or a "
        f"table with a row for each step{', or leave out --data.per_step' * (expected.channels is None)}."
    )


def check_not_amounts(path: Path, numbers: np.ndarray, expected: Expected) -> None:
    """Refuse these different numbers as classes, unless the caller knows that they are."""
    numbers = numbers[np.isfinite(numbers)]
    fractions = numbers[numbers != numbers.round()]
    if expected.task or expected.classes or not (len(fractions) or len(numbers) > _MANY_CLASSES):
        return
    example = f", some with fractions such as {fractions[0]:g}" if len(fractions) else ""
    raise FileError(
        f"{path}: its steps' labels are {len(numbers):,} different numbers{example}; expected classes. Give "
        "--data.task regression if they are amounts, or --data.task classification."
    )


def settle(recordings: Recordings, expected: Expected) -> None:
    """Leave only the steps' labels, with NaN where there is none. Optional ones are not refused."""
    recordings.per_step, recordings.step_task = True, expected.task or "classification"
    recordings.labels = [""] * len(recordings.values)
    del recordings.targets[:]
    steps, channels = recordings.values.steps.shape
    if len(recordings.values) == 1 and channels > steps and expected.channels is None:
        recordings.warn(
            f"read as one series of {steps:,} steps and {channels:,} channels: if a row is a whole series, "
            "leave out --data.per_step"
        )
    marked = False
    if recordings.step_classes:
        marked = _settle_classes(recordings, expected)
    elif recordings.step_labels:
        _settle_targets(recordings, expected)
    missing = int(np.isnan(recordings.step_labels.steps).sum())
    what = "target" if recordings.task == "regression" else "label"
    why = " (-1 is taken as no label)" * marked
    if missing < len(recordings.step_labels.steps):
        recordings.notes.append(f"a {what} for each step")
        recordings.notes += [f"{missing:,} of {steps:,} steps have no {what}{why}"] * bool(missing)
    elif expected.labels:
        raise FileError(
            f"{recordings.path}: none of its {steps:,} steps has a {what}{why}. Add them (y in a .npz file, "
            "or a table's --data.label_column), or use wetcow predict."
        )
    else:
        recordings.step_labels = Arrays()


def _settle_classes(recordings: Recordings, expected: Expected) -> bool:
    """Keep the classes that some step has. Says whether any step was marked -1."""
    labels, names = recordings.step_labels.steps, recordings.step_classes
    codes = labels.astype(np.int32)
    numbers = {int(code): parse(names[code], ".") for code in np.unique(codes) if names[code]}
    kept = [code for code, number in numbers.items() if number != -1]
    amounts = np.array([number for code in kept if isinstance(number := numbers[code], float)])
    if len(amounts) == len(kept):
        check_not_amounts(recordings.path, amounts, expected)
    known = set(expected.classes)
    for code in kept if expected.labels else []:
        if known and names[code] not in known:
            cause = f"is not among the training labels ({', '.join(expected.classes):.200})"
        elif len(amounts) == len(kept) and numbers[code] in (np.inf, -np.inf):
            cause = "is neither a class nor a finite number"
        else:
            continue
        raise FileError(
            f"{place(recordings, int((codes == code).argmax()))}: the label {names[code][:40]!r} {cause}. "
            "Correct it, or write -1 for no label."
        )
    if expected.labels and (amounts < 0).any():
        recordings.warn(f"{amounts.min():g} is taken as a class: only -1 means no label")
    places = np.full(len(names), np.nan, np.float32)
    places[kept] = np.arange(len(kept))
    labels[:] = places[codes]
    recordings.step_classes = [names[code] for code in kept]
    return len(kept) < len(numbers)


def _settle_targets(recordings: Recordings, expected: Expected) -> None:
    targets = recordings.step_labels.steps
    wrong = np.flatnonzero(np.abs(targets) >= LARGEST)
    if len(wrong) and expected.labels:
        raise FileError(
            f"{place(recordings, wrong[0])}: the target is {targets[wrong[0]]:g}; regression needs a finite "
            f"number below {LARGEST:g}. Correct it, or write NaN for no target."
        )
    targets[wrong] = np.nan


def place(recordings: Recordings, step: int) -> str:
    """Where a step is, given its place among all the series' steps."""
    starts = np.append(0, recordings.values.lengths.cumsum())
    row = int(np.searchsorted(starts, step, side="right")) - 1
    return f"{recordings.path}, {recordings.places[row]}, step {step - starts[row] + 1}"
