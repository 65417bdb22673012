"""Labels and weights for each step, as programs hold them."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..targets import IGNORED
from . import frames

_SHAPES = "(series, steps), or a list with an array of steps for each series"


def rows_of(y: Any, name: str = "y", several: bool = False) -> list[np.ndarray]:
    """An array for each series, which may have an axis of `several` outputs."""
    if y is None:
        raise ValueError("The estimator requires y to be passed, but the target y is None.")
    if isinstance(y, Tensor):
        y = y.detach().cpu().numpy()
    elif frames.has_levels(y) and np.ndim(y.iloc[0]) == 0:
        y = frames.unstacked(y)
    elif hasattr(y, "columns"):
        y = y.to_numpy()
    rows = [_as_array(row) for row in y] if np.iterable(y) else []
    rows = [row[:, 0] if row.shape[1:] == (1,) and not several else row for row in rows]
    if not rows or any(not 1 <= row.ndim <= 1 + several for row in rows):
        found = f"its first entry has shape {rows[0].shape}" if rows else "it has no series"
        raise ValueError(
            f"{name} must be {_SHAPES}, but {found}. For one long recording, give [X] and [{name}]. "
            f"For one answer a series, use Wetcow{'Regressor' if several else 'Classifier'}."
        )
    if len(shapes := {row.shape[1:] for row in rows}) > 1:
        raise ValueError(
            f"The series in {name} have steps of the shapes {sorted(shapes)}. Give all the same outputs."
        )
    return rows


def _as_array(row: Any) -> np.ndarray:
    """NumPy would turn a NaN or a -1 in a list of strings into a string."""
    array = np.asanyarray(row)
    return np.array(row, object) if array.dtype.kind in "US" and isinstance(row, list | tuple) else array


def end_to_end(rows: list[np.ndarray], given: list[int], lengths: list[int], name: str = "y") -> np.ndarray:
    """Without the padding. `given` are the series' lengths with it, and `lengths` without."""
    if len(rows) != len(given):
        raise ValueError(f"X has {len(given)} series, but {name} has {len(rows)}. Give one row each.")
    for i, (row, steps, length) in enumerate(zip(rows, given, lengths, strict=True)):
        if len(row) not in (steps, length):
            raise ValueError(
                f"{name}[{i}] has {len(row)} steps, but X[{i}] has {steps}. Give one value for each step, "
                "and check X's axes against channels_first."
            )
    if len({row.dtype.kind in "US" for row in rows}) > 1:
        rows = [row.astype(object) for row in rows]
    return np.ma.concatenate([row[:length] for row, length in zip(rows, lengths, strict=True)])


def is_known(labels: np.ndarray) -> np.ndarray:
    """-1 is no label. Nor is NaN, None, an empty string or a masked value. Any other string is a class."""
    values, known = np.ma.getdata(labels), ~np.ma.getmaskarray(labels)
    if values.dtype.kind in "biuf":
        known &= (values == values) & (values.astype(np.float64) != -1)
        odd = values == np.iinfo(values.dtype).max if values.dtype.kind == "u" else values < -1
    else:
        text = (values if values.dtype.kind in "US" else values.astype(object)).astype(str)
        blank = known & np.isin(text, ["-1", "-1.0", "None", "nan", "<NA>"])
        strings = blank.copy()
        strings[blank] = [isinstance(each, str | bytes) for each in values[blank]]
        if (minus_one := strings & np.isin(text, ["-1", "-1.0"])).any():  # An array of text has no other -1.
            warnings.warn(
                "y holds the text '-1', which is taken as no label. If it is a class, rename it. "
                "If not, write '' in its place.",
                stacklevel=4,
            )
        known &= (text != "") & (~blank | strings) & ~minus_one
        odd = np.isin(text, ["nan", "<NA>", "-100", "-100.0"])
    if len(found := values[odd & known]):
        warnings.warn(
            f"y holds {found[:1].tolist()[0]!r}, which is taken as a class. If it marks steps that have no "
            "label, as -100 does in torch, write -1 in its place, or '' among strings.",
            stacklevel=4,
        )
    return known


def amounts(values: np.ndarray) -> np.ndarray:
    """In float64, with NaN for none. Each output must have some."""
    try:
        if values.dtype.kind in "cUS":
            raise TypeError(values.dtype)
        values = np.ma.filled(values.astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"y holds {values.dtype}; expected real numbers. For classes, use WetcowStepClassifier, and for "
            "complex numbers give both parts as outputs."
        ) from error
    if (np.abs(values) > 1e30).any():
        raise ValueError(
            f"y holds {np.nanmax(np.abs(values)):g}; expected sizes below 1e30. Write NaN for none."
        )
    if (empty := np.isnan(values).all(0)).any() or not values.size:
        raise ValueError(
            f"Output {np.argmax(empty) + 1} of y has no value but NaN. Give it some, or leave it out."
        )
    return values


def numbered(labels: np.ndarray) -> tuple[np.ndarray, Tensor]:
    """The classes, and each step's place among them."""
    known = is_known(labels)
    values = np.ma.getdata(labels)[known]
    classes, places = np.unique(
        np.array(values.tolist()) if values.dtype == object else values, return_inverse=True
    )
    if classes.dtype.kind == "f" and not (classes % 1 == 0).all():
        raise ValueError(
            f"y holds continuous values such as {classes[classes % 1 != 0][0]}; expected classes. "
            "To predict a number for each step, use WetcowStepRegressor."
        )
    if len(classes) < 2:
        raise ValueError(
            f"y has {len(classes)} class, {classes.tolist()}, but a classifier needs two or more."
            + " -1 marks a step with no label: if it is a class here, give it another number, such as 0."
            * (not known.all())
        )
    numbers = np.full(len(known), IGNORED)
    numbers[known] = places
    return classes, torch.from_numpy(numbers)


def step_weights(sample_weight: Any, given: list[int], lengths: list[int]) -> np.ndarray | None:
    """A weight for each step, from one for each series or for each step."""
    if sample_weight is None:
        return None
    if np.iterable(sample_weight) and all(np.ndim(each) == 0 for each in sample_weight):
        sample_weight = [np.full(n, each) for each, n in zip(sample_weight, given * 2, strict=False)]
    return np.ma.filled(
        end_to_end(rows_of(sample_weight, "sample_weight"), given, lengths, "sample_weight"), 0
    )
