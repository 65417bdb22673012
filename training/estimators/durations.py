"""`dt`, as numbers or as timedeltas of any library."""

import datetime
import warnings
from typing import Any

import numpy as np

from wetcow_torch._files import pieces

_SECOND = np.timedelta64(1, "s")


def is_timedelta(value: Any) -> bool:
    """Whether it is one, or an array or a list of them."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if isinstance(value, list | tuple) or (kind == "O" and np.ndim(value)):
        return len(value) > 0 and is_timedelta(next(iter(value)))
    return isinstance(value, datetime.timedelta) or kind == "m"


def as_seconds(value: Any) -> Any:
    """Timedeltas in seconds, in a frame's columns too. Anything else stays as it is."""
    if (
        hasattr(value, "columns")
        and hasattr(value, "iloc")
        and any(each.kind == "m" for each in value.dtypes)
    ):
        return value.apply(as_seconds)
    if not is_timedelta(value):
        return value
    array = np.asanyarray(value)
    return (array.astype("m8[ns]") if array.dtype.kind == "O" else array) / _SECOND


def durations(dt: Any, steps: list[int], lengths: list[int], unit: str | None) -> list[np.ndarray]:
    """For each series of so many `steps`, how long each of its first `lengths` samples lasts.

    `unit` is that of the training series: seconds if they had timedeltas, and None if 0.2 fitted them.
    """
    if unit is None and is_timedelta(dt):
        warnings.warn(
            "This model was fitted by a version that dropped a timedelta's unit, so it is dropped here too. "
            "Give dt in the unit that the fit had, or fit again.",
            stacklevel=5,
        )
    elif unit and (unit == "seconds") != is_timedelta(dt):
        warnings.warn(
            "dt was a timedelta in only one of the fit and this call, so the plain numbers are taken as "
            "seconds. Give it in the same way to both.",
            stacklevel=5,
        )
    alone = isinstance(dt, datetime.timedelta) or np.isscalar(dt) or getattr(dt, "ndim", None) == 0
    given = [dt] * len(steps) if alone else list(dt.to_numpy() if hasattr(dt, "columns") else dt)
    if len(given) != len(steps):
        raise ValueError(
            f"dt must be a number, or have an entry for each of {len(steps)} series, not {len(given)}."
        )
    gaps = []
    for i, (each, count, length) in enumerate(zip(given, steps, lengths, strict=True)):
        if np.shape(each) not in ((), (count,)):
            raise ValueError(f"dt[{i}] must be a number or have shape ({count},), but got {np.shape(each)}.")
        each = np.asanyarray(as_seconds(each) if unit else each)
        if each.dtype.kind == "M":
            raise ValueError(
                f"dt[{i}] holds dates, but it is how long each sample lasts. Give their differences."
            )
        if np.ma.isMaskedArray(each) or each.dtype.kind not in "iuf":
            each = np.ma.filled(each.astype(np.float32), np.nan)
        gaps.append(np.broadcast_to(each, count)[:length])
        rounded = (piece.astype(np.float32) for piece in pieces(gaps[-1] if each.ndim else gaps[-1][:1]))
        if not all(((piece > 0) & (piece < np.inf)).all() for piece in rounded):
            raise ValueError(f"dt[{i}] must be positive and finite: it is how long each sample lasts.")
    return gaps
