"""A user's labelled series, with their classes numbered and split three ways."""

import re
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.recordings import Expected, Recordings
from wetcow_torch._files.series import read_series

from ..errors import InputError
from .examples import Parts, Series

READING_OPTIONS = ("id_column", "time_column", "group_column", "window", "task")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?", re.ASCII)


def read(path: Path, expected: Expected) -> Recordings:
    try:
        return read_series(path, expected)
    except FileError as error:
        raise InputError(str(error)) from error


def class_names(recordings: Recordings) -> list[str]:
    """In order of size if they are numbers, and otherwise of spelling. Regression has none."""
    if recordings.targets:
        return []
    names, count = sorted(set(recordings.labels)), len(recordings.labels)
    if not 2 <= len(names) <= max(0.75 * count, 2):
        raise InputError(
            f"{recordings.path}: its {count} series have {len(names)} different labels "
            f"({', '.join(names[:3]):.80}{', ...' * (len(names) > 3)}); expected two classes or more, with "
            "several series each. Check the labels, and for a table --data.label_column."
        )
    return sorted(names, key=float) if all(map(_NUMBER.fullmatch, names)) else names


def as_series(recordings: Recordings, names: Sequence[str] | None) -> Series:
    """All the series with their targets, or their classes' places in `names`. None gives labels of 0."""
    labels = torch.zeros(len(recordings.values)) if names is None else _labels(recordings, names)
    return Series.of(recordings, labels)


def _labels(recordings: Recordings, names: Sequence[str]) -> Tensor:
    if recordings.targets:
        return torch.tensor(recordings.targets, dtype=torch.float32)
    numbers = {name: number for number, name in enumerate(names)}
    return torch.tensor([numbers[label] for label in recordings.labels])


def split(
    source: Recordings, test: Recordings | None, val_fraction: float, test_fraction: float, seed: int
) -> Parts:
    """Hold out a test part, unless there is one, and a validation part from the rest."""
    names = class_names(source)
    labels = _labels(source, names)
    classes = torch.zeros(len(labels)) if source.targets else labels
    rows = torch.randperm(len(labels), generator=torch.Generator().manual_seed(seed))
    rows = rows[classes[rows].argsort(stable=True)]

    def hold_out(rows: Tensor, option: str, fraction: float) -> tuple[Tensor, Tensor]:
        """Even steps through the sorted rows give each class its share. Its first row always stays."""
        spare = (classes[rows].diff() == 0).nonzero()[:, 0] + 1
        count = max(round(fraction * len(rows)), 1)
        if count > len(spare):
            raise InputError(
                f"{source.path}: data.{option} {fraction} holds out {count} of {len(rows)} series, which "
                f"leaves none of some of the {len(names)} classes to train on. Lower it, or add series."
            )
        held = torch.zeros(len(rows), dtype=torch.bool)
        held[spare[(2 * torch.arange(count) + 1) * len(spare) // (2 * count)]] = True
        return rows[~held], rows[held]

    if test is None:
        rows, held = hold_out(rows, "test_fraction", test_fraction)
        test_part = Series.of(source, labels, held)
    else:
        test_part = as_series(test, names)
    rows, held = hold_out(rows, "val_fraction", val_fraction)
    return Parts(Series.of(source, labels, rows), Series.of(source, labels, held), test_part)
