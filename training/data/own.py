"""A user's labelled series, with their classes numbered and split three ways."""

import re
from collections.abc import Sequence

import torch
from torch import Tensor

from ..errors import InputError
from .examples import Parts, Series
from .files import Recordings

_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?", re.ASCII)


def class_names(recordings: Recordings) -> list[str]:
    """In order of size if they are numbers, and otherwise of spelling."""
    names, count = sorted(set(recordings.labels)), len(recordings.labels)
    if not 2 <= len(names) <= max(0.75 * count, 2):
        raise InputError(
            f"{recordings.path}: its {count} series have {len(names)} different labels "
            f"({', '.join(names[:3]):.80}{', ...' * (len(names) > 3)}); expected two classes or more, with "
            "several series each. Check the labels, and for a table --data.label_column."
        )
    return sorted(names, key=float) if all(map(_NUMBER.fullmatch, names)) else names


def numbered(recordings: Recordings, names: Sequence[str]) -> Tensor:
    numbers = {name: number for number, name in enumerate(names)}
    return torch.tensor([numbers[label] for label in recordings.labels])


def split(
    source: Recordings, test: Recordings | None, val_fraction: float, test_fraction: float, seed: int
) -> Parts:
    """Hold out a test part, unless there is one, and a validation part from the rest."""
    names = class_names(source)
    labels = numbered(source, names)
    rows = torch.randperm(len(labels), generator=torch.Generator().manual_seed(seed))
    rows = rows[labels[rows].argsort(stable=True)]

    def hold_out(rows: Tensor, option: str, fraction: float) -> tuple[Tensor, Tensor]:
        """Even steps through the sorted rows give each class its share. Its first row always stays."""
        spare = (labels[rows].diff() == 0).nonzero()[:, 0] + 1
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
        test_part = Series.of(test, numbered(test, names))
    rows, held = hold_out(rows, "val_fraction", val_fraction)
    return Parts(Series.of(source, labels, rows), Series.of(source, labels, held), test_part)
