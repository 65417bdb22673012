"""A label or a target for each step. Readers store what the file holds, and `settle` checks it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import parse

from .labels import LARGEST, Labels
from .recordings import Expected, Recordings

_MANY_CLASSES = 100
MINUS_ONE = "-1 is taken as no label"


def store(recordings: Recordings, labels: np.ndarray, names: Sequence[str] = ()) -> None:
    """Keep the targets of all the series' steps, end to end, or else their places in `names`."""
    places = {name: i for i, name in enumerate(dict.fromkeys(names))}
    if names:
        labels = np.array([places[name] for name in names], np.float32)[labels]
    else:
        recordings.check_rounding("targets", labels.reshape(len(labels), -1))
        places = {f"y{i + 1}": i for i in range(labels.shape[1] if labels.ndim > 1 else 0)}
    with np.errstate(over="ignore"):  # `Labels.check` reports it.
        recordings.labels = Labels("steps", not names, labels.astype(np.float32), list(places))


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
    steps, channels = recordings.values.steps.shape
    if len(recordings.values) == 1 and channels > steps and expected.channels is None:
        recordings.warn(
            f"read as one series of {steps:,} steps and {channels:,} channels: if a row is a whole series, "
            "leave out --data.per_step"
        )
    labels, marked = recordings.labels, False
    if recordings.per_step and not labels.numeric:
        labels, marked = _settle_classes(recordings, expected)
    elif recordings.per_step and not expected.labels:
        labels.values[np.abs(labels.values) >= LARGEST] = np.nan
    missing = (
        int(np.isnan(labels.values).reshape(len(labels), -1).all(1).sum()) if recordings.per_step else steps
    )
    what = "target" if expected.task == "regression" else "label"
    why = f" ({MINUS_ONE})" * marked
    if missing < steps:
        recordings.notes.append(f"a {what} for each step")
        recordings.notes += [f"{missing:,} of {steps:,} steps have no {what}{why}"] * bool(missing)
    elif expected.labels:
        raise FileError(
            f"{recordings.path}: none of its {steps:,} steps has a {what}{why}. Add them (y in a .npz file, "
            "or a table's --data.label_column), or use wetcow predict."
        )
    else:
        labels = Labels("steps", expected.task == "regression")
    recordings.labels = labels


def _settle_classes(recordings: Recordings, expected: Expected) -> tuple[Labels, bool]:
    """Only the classes that some step has, and whether any step was marked -1."""
    labels = recordings.labels
    names, used = labels.names, np.unique(labels.values).astype(int).tolist()
    numbers = {code: parse(names[code], ".") for code in used if names[code]}
    kept = [code for code, number in numbers.items() if number != -1]
    amounts = np.array([number for code in kept if isinstance(number := numbers[code], float)])
    if len(amounts) == len(kept):
        check_not_amounts(recordings.path, amounts, expected)
        if expected.labels:
            endless = [numbers.get(code) in (np.inf, -np.inf) for code in range(len(names))]
            cause = "the label {!r} is neither a class nor a finite number"
            labels.refuse(endless, recordings.where, cause, "write -1 for no label")
    if expected.labels and (amounts < 0).any():
        recordings.warn(
            f"{amounts.min():g} is taken as a class: only -1 means no label, so write that for padding"
        )
    places = np.full(len(names), np.nan)
    places[kept] = np.arange(len(kept))
    codes = labels.recoded(places, np.nan, np.float32)
    return Labels("steps", False, codes, [names[code] for code in kept]), len(kept) < len(numbers)
