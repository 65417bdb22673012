"""pandas' ways to hold series, and the names of their columns. pandas itself is never imported."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and getattr(X, "shape", None) is not None


def names_of(X: Any, axis: str = "columns") -> tuple[str, ...]:
    """A frame's labels along an axis, if all are strings. Numbers there are mostly just places."""
    labels = tuple(getattr(X, axis, ())) if is_frame(X) else ()
    return labels if all(isinstance(each, str) for each in labels) else ()


def has_levels(X: Any) -> bool:
    return hasattr(X, "iloc") and X.index.nlevels > 1


def unstacked(X: Any) -> list[Any]:
    """The series in a frame whose rows are steps. All levels of its index but the last name them."""
    levels = list(range(X.index.nlevels - 1))
    groups = X.groupby(level=levels if len(levels) > 1 else 0, sort=False, dropna=False, observed=True)
    return [
        each.sort_index(level=-1, sort_remaining=False) if _counts_steps(each) else each for _, each in groups
    ]


def _counts_steps(series: Any) -> bool:
    return series.index.get_level_values(-1).dtype.kind in "iufmM"


def is_nested(X: Any) -> bool:
    """Whether a frame has a row for each series, and in each cell the steps of one channel."""
    return hasattr(X, "iloc") and X.ndim == 2 and X.size > 0 and np.ndim(X.iloc[0, 0]) > 0


def order_of(names: Sequence[str], wanted: Sequence[str], what: str) -> list[int] | None:
    """Where each of the `wanted` names is among `names`, or None if nothing has to move."""
    if not (names and wanted) or tuple(names) == tuple(wanted):
        return None
    if sorted(names) == sorted(wanted) and len(set(names)) == len(names):
        return [names.index(name) for name in wanted]
    difference = (
        f"X has the {what} {', '.join(names):.200}, but the training series have {', '.join(wanted):.200}."
    )
    if set(names) & set(wanted):
        raise ValueError(f"{difference} Name them alike, or pass plain arrays to go by place.")
    warnings.warn(f"{difference} They are matched by place. Name them alike to be sure.", stacklevel=2)
    return None
