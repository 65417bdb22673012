"""Series as programs hold them: one array, a list of arrays of unequal length, or a pandas panel."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.utils import check_array

from wetcow_torch._files import largest

from ..data.examples import Series
from ..data.scattered import end_to_end, in_pieces
from ..files import without_padding
from . import epochs, frames
from .durations import as_seconds, durations, is_timedelta

_SHAPES = "(series, steps), (series, steps, channels), or a list with an array of steps for each series"
_FEW_COLUMNS = 8  # in a table, which may then be the channels of one recording
_LARGEST = float(np.finfo(np.float32).max)


class Layout(NamedTuple):
    """How the training series came, and so how later ones are read. The defaults are for 0.2's pickles."""

    stacked: bool = False  # whether the rows of a frame with a MultiIndex are steps
    channel_names: tuple[str, ...] = ()
    step_names: tuple[str, ...] = ()
    steps: int | None = None  # if X is a table of (series, steps), or could be
    dt_unit: str | None = None  # "seconds" if dt was a timedelta, and otherwise "own"
    only_dt: float | None = None  # if every sample lasted as long
    rate: float | None = None  # samples a second, if X came from MNE
    span: epochs.Span | None = None  # if X came from MNE, and was cut around events


class Given(NamedTuple):
    series: Series  # with labels of 0
    layout: Layout
    is_table: bool
    steps: list[int]  # of each series, with its padding


def as_series(
    X: Any,
    dt: Any,
    channels_first: bool,
    dt_channel: int | str | None,
    known: Layout | None,
    count: int | None = None,
    padded: bool = True,
) -> Given:
    """NaN and masked values are missing. If X is `padded`, steps at the end that have no value are padding.

    Training series come with the `count` of their labels, if any, and later ones with what is `known`.
    """
    rate = epochs.rate_of(X, known.rate if known else None)
    span = epochs.span_of(X, known.span) if known else epochs.shared_span(X)
    stacked = (
        frames.has_levels(X) and not frames.is_nested(X) and (known.stacked if known else count != len(X))
    )
    arrays, names, step_names, is_table = _arrays(
        frames.unstacked(X) if stacked else X, channels_first and not stacked, known
    )
    order = "channels, steps" if channels_first else "steps, channels"
    reading = f"channels_first={channels_first} reads a series as ({order})"
    if len(counts := sorted({each.shape[1] for each in arrays})) > 1 or not counts[0]:
        raise ValueError(f"Every series needs the same channels, but X has {counts[:4]} of them. {reading}.")
    if counts[0] > (longest := max(map(len, arrays))) and not known:
        warnings.warn(
            f"X has {counts[0]} channels and only {longest} steps. {reading}: change it if they are swapped.",
            stacklevel=4,
        )
    elif longest <= (_FEW_COLUMNS if known and is_table else 1) < len(arrays) and (
        not known or known.steps != longest
    ):
        warnings.warn(
            f"X is read as {len(arrays)} series of {longest} step{'s' * (longest > 1)}. "
            "If it is one recording, put it in a list: [X], and [y] likewise.",
            stacklevel=4,
        )
    unit = "seconds" if is_timedelta(dt) else "own"
    channels: Any = slice(None)
    if dt_channel is not None:
        channels, dt = _without_channel(arrays, names, dt_channel, dt)
    values = [without_padding(each, channels) for each in arrays] if padded else arrays
    if not all(lengths := [len(each) for each in values]):
        raise ValueError(f"X[{lengths.index(0)}] has no values but NaN. Remove it.")
    gaps = (
        [] if dt is None else durations(dt, list(map(len, arrays)), lengths, known.dt_unit if known else unit)
    )
    series = Series(
        end_to_end(values, channels),
        torch.zeros(len(values), dtype=torch.long),
        torch.tensor(lengths),
        end_to_end(gaps, dtype=np.float32) if gaps else None,
    )
    steps = longest if counts == [1] and longest == min(map(len, arrays)) and _is_flat(X, is_table) else None
    only_dt = None if series.dt is None else float(str(series.dt[:1].numpy()[0]))  # 0.02, not 0.0199999
    if series.dt is not None and any(each.ne(series.dt[:1]).any() for each in in_pieces(series.dt)):
        only_dt = None
    return Given(
        series,
        Layout(stacked, names, step_names, steps, unit, only_dt, rate, span),
        is_table,
        list(map(len, arrays)),
    )


def _is_flat(X: Any, is_table: bool) -> bool:
    return is_table or (_is_listed(X) and np.ndim(next(iter(X))) == 1)


def _is_listed(X: Any) -> bool:
    """Whether `X` holds its series one by one: in a list, or an array or a pandas Series of objects."""
    listed = isinstance(X, Sequence) or (getattr(X, "ndim", 0) == 1 and getattr(X.dtype, "kind", "") == "O")
    return listed and len(X) > 0 and all(np.ndim(each) > 0 for each in X)


def _arrays(
    X: Any, channels_first: bool, known: Layout | None
) -> tuple[list[np.ndarray], tuple[str, ...], tuple[str, ...], bool]:
    """Each series as (steps, channels), the names of the channels and of the steps, and if X is a table."""
    step_names, is_table = (), False
    if parts := epochs.parts_of(X):  # whatever channels_first says
        kept = epochs.channels_of(parts[0], known.channel_names if known else ())
        arrays = [_numbers(each) for part in parts for each in epochs.series_of(part, kept)]
        names, channels_first = [kept] * len(arrays), True
    elif frames.is_nested(X):
        arrays = [_side_by_side([_numbers(cell) for cell in row]) for row in X.itertuples(index=False)]
        names, channels_first = [frames.names_of(X)] * len(arrays), False
    elif _is_listed(X):
        arrays = [_numbers(each) for each in X]
        names = [frames.names_of(each, "index" if channels_first else "columns") for each in X]
    else:
        whole, step_names = _numbers(X, table=True), frames.names_of(X)  # type: ignore[assignment]
        if places := frames.order_of(step_names, known.step_names if known else (), "columns"):
            whole = whole[:, places]
        arrays, names, is_table = list(whole), [()] * len(whole), whole.ndim == 2
    if (axes := max(each.ndim for each in arrays)) > 2:
        raise ValueError(f"X must be {_SHAPES}, but a series has {axes} axes.")
    arrays = [each[:, None] if each.ndim == 1 else each.T if channels_first else each for each in arrays]
    wanted = (known.channel_names if known else ()) or names[0]
    orders = {each: frames.order_of(each, wanted, "channels") for each in set(names)}
    arrays = [x[:, places] if (places := orders[each]) else x for x, each in zip(arrays, names, strict=True)]
    return arrays, wanted, step_names, is_table


def _side_by_side(channels: list[np.ndarray]) -> np.ndarray:
    if len(shapes := {each.shape for each in channels}) > 1:
        raise ValueError(
            f"The channels of a series in X have the shapes {sorted(shapes)}. Pad them with NaN."
        )
    return np.stack(channels, 1)


def _numbers(array: Any, table: bool = False) -> np.ndarray:
    """A plain array is not copied, since it may be mapped from a file larger than memory.

    Values that may need float64 keep it: they are rounded only after they are centred.
    """
    if isinstance(array, torch.Tensor):
        array = array.detach().cpu()
        array = (array.float() if array.dtype == torch.bfloat16 else array).numpy()
    if isinstance(array, list | tuple) and any(map(np.ma.isMaskedArray, array)):
        array = np.ma.stack(array)
    array = as_seconds(array)
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "biuf":
        array = np.ma.filled(array.astype(np.result_type(array.dtype, np.float32), copy=False), np.nan)
    plain = type(array) in (np.ndarray, np.memmap) and array.dtype.kind in "biuf" and array.itemsize <= 8
    if plain and array.ndim > table and array.size:
        array = np.asarray(array)
    else:
        array = check_array(
            array,
            dtype=(np.float64, np.float32),
            ensure_all_finite="allow-nan",
            ensure_2d=table,
            allow_nd=True,
        )
    if (size := largest(array)) > _LARGEST:
        raise ValueError(
            f"X holds infinity or a value too large for float32: {size:g}. Write NaN for a missing value."
        )
    return array


def _without_channel(
    arrays: list[np.ndarray], names: tuple[str, ...], channel: int | str, dt: Any
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The other channels' places, and each series' dt."""
    if dt is not None:
        raise ValueError(f"dt is given, but dt_channel={channel!r} says that X holds it. Give only one.")
    count = arrays[0].shape[1]
    if count < 2 or channel not in (*names, *range(-count, count)):
        raise ValueError(
            f"dt_channel is {channel!r}, but X has the channels {', '.join(names) or f'0 to {count - 1}'}. "
            "Name one of two or more."
        )
    place = names.index(channel) if isinstance(channel, str) else channel
    return np.delete(np.arange(count), place), [each[:, place] for each in arrays]
