"""Series as programs hold them: one array, or a list of arrays of unequal length."""

import warnings
from typing import Any

import numpy as np
import torch
from sklearn.utils import check_array

from wetcow_torch._files import without_padding

from .examples import Series

_SHAPES = "(series, steps), (series, steps, channels), or a list with an array of steps for each series"


def is_ragged(X: Any) -> bool:
    """Whether `X` holds its series one by one, in a list or an array of objects."""
    listed = isinstance(X, list | tuple) or (
        isinstance(X, np.ndarray) and X.dtype.kind == "O" and X.ndim == 1
    )
    return listed and len(X) > 0 and all(np.ndim(each) > 0 for each in X)


def _numbers(array: Any, table: bool) -> np.ndarray:
    array = array.detach().cpu() if isinstance(array, torch.Tensor) else array
    if type(array) is np.ndarray and array.dtype.kind == "f" and array.ndim and array.size and not table:
        array = array.astype(np.float32, copy=False)
        if not np.isinf(array).any():
            return array  # check_array takes longer than the bank does on a short series
    return check_array(array, dtype=np.float32, ensure_all_finite="allow-nan", ensure_2d=table, allow_nd=True)


def as_series(X: Any, dt: Any, channels_first: bool) -> Series:
    """With labels of 0. NaN is a missing value, and steps at the end that have no value are padding."""
    arrays = [_numbers(each, table=False) for each in X] if is_ragged(X) else list(_numbers(X, table=True))
    if (axes := max(each.ndim for each in arrays)) > 2:
        raise ValueError(f"X must be {_SHAPES}, but a series has {axes} axes.")
    arrays = [each[:, None] if each.ndim == 1 else each.T if channels_first else each for each in arrays]
    order = "channels, steps" if channels_first else "steps, channels"
    layout = f"channels_first={channels_first} reads a series as ({order})"
    if len(counts := sorted({each.shape[1] for each in arrays})) > 1 or not counts[0]:
        raise ValueError(f"Every series needs the same channels, but X has {counts[:4]} of them. {layout}.")
    if counts[0] > (longest := max(map(len, arrays))):
        warnings.warn(
            f"X has {counts[0]} channels and only {longest} steps. {layout}: change it if they are swapped.",
            stacklevel=4,
        )
    values = [without_padding(each) for each in arrays]
    if not all(lengths := [len(each) for each in values]):
        raise ValueError(f"X[{lengths.index(0)}] has no values but NaN. Remove it.")
    gaps = [] if dt is None else _durations(dt, arrays, lengths)
    return Series.of_arrays(values, torch.zeros(len(values), dtype=torch.long), gaps)


def _durations(dt: Any, arrays: list[np.ndarray], lengths: list[int]) -> list[np.ndarray]:
    given = [dt] * len(arrays) if np.isscalar(dt) else list(dt)
    if len(given) != len(arrays):
        raise ValueError(
            f"dt must be a number, or have an entry for each of {len(arrays)} series, not {len(given)}."
        )
    gaps = []
    for i, (each, array, length) in enumerate(zip(given, arrays, lengths, strict=True)):
        if np.shape(each) not in ((), (len(array),)):
            raise ValueError(
                f"dt[{i}] must be a number or have shape ({len(array)},), but got {np.shape(each)}."
            )
        gaps.append(np.broadcast_to(np.asarray(each, np.float32), len(array))[:length])
        if not ((gaps[-1] > 0) & (gaps[-1] < np.inf)).all():
            raise ValueError(f"dt[{i}] must be positive and finite: it is how long each sample lasts.")
    return gaps
