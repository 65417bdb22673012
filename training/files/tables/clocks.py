"""Clocks and counters among a table's channels. They can give a recording's class away."""

import re

import numpy as np

from ..chosen import flag_without
from ..tables.columns import Columns, NamedColumns

_CLOCK_NAME = re.compile(
    r"(?<![a-z])(time|timestamps?|seconds|secs|millis|elapsed|epoch|clock|unix)(?![a-z])"
)
_FEWEST_GAPS = 11


def is_unix_time(value: float) -> bool:
    """In seconds, or in thousandths of them and so on, from 2001 to 2036."""
    return any(1e9 <= value / unit < 2.1e9 for unit in (1, 1e3, 1e6, 1e9))


def second_clocks(columns: Columns, named: NamedColumns, channels: list[int]) -> list[int]:
    """Those that are named as clocks are, such as seconds_elapsed, and keep pace with the times."""
    found = [i for i in channels if _CLOCK_NAME.search(columns.name(i).lower())]
    if named.time is None or not found:
        return []
    values, within = _leading(columns, named, [named.time, *found])
    gaps = np.diff(values, axis=0)[within]
    if len(gaps) < 2:
        return []
    if np.isnan(gaps[:, 0]).all():  # dates
        return [i for i, own in zip(found, gaps.T[1:], strict=True) if _rises(own)]
    along = gaps[:, 1:] * np.sign(gaps[:, :1])
    usual = np.abs(gaps).sum(0)
    apart = np.abs(gaps[:, 1:] * usual[0] - gaps[:, :1] * usual[1:]).sum(0)
    paced = (along >= 0).all(0) & (apart < 0.25 * usual[0] * usual[1:])
    return [i for i, each in zip(found, paced, strict=True) if each]


def clock_doubts(columns: Columns, named: NamedColumns, channels: list[int]) -> list[str]:
    """One warning for all the channels that keep rising or hold Unix times, with flags that suit them."""
    values, within = _leading(columns, named, channels)
    gaps = np.diff(values, axis=0)[within]
    found = [
        k
        for k, each in enumerate(values.T)
        if _rises(gaps[:, k]) or (is_unix_time(each.min()) and each.max() < 1.1 * each.min())
    ]
    if not found or len(found) == len(channels):
        return []
    flags = flag_without([columns.name(i) for i in channels], found)
    if named.time is None and len(found) == 1 and (gaps[:, found[0]] > 0).all():
        flags += f" or, if it holds times, --data.time_column {columns.word(channels[found[0]])}"
    what = "is a channel, but looks" if len(found) == 1 else "are channels, but each looks"
    return [
        f"{columns.titles([channels[k] for k in found])} {what} like a clock or a counter, which can give "
        f"the class away: give {flags}"
    ]


def _leading(columns: Columns, named: NamedColumns, wanted: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The first rows' numbers, recording by recording, and which rows have the next in the same one."""
    block = columns.block[: columns.leading]
    values = np.column_stack([_numbers(block.texts(block.column(i))) for i in wanted])
    within = np.ones(len(block) - 1, bool)
    if keys := [block.texts(block.column(i)) for i in (named.id, named.group) if i is not None]:
        owners = np.array(keys)
        order = np.lexsort(owners[::-1])
        values, within = values[order], (owners[:, order[1:]] == owners[:, order[:-1]]).all(0)
    return np.where(np.abs(values) < 1e30, values, np.nan), within


def _numbers(cells: list[str]) -> np.ndarray:
    try:
        return np.fromiter(map(float, cells), float)
    except ValueError:
        return np.fromiter(map(_number, cells), float)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _rises(gaps: np.ndarray) -> bool:
    """Evenly but for jumps, as a counter that wraps, or with hardly a fall, as a clock that stalls."""
    if len(gaps := np.sort(gaps[~np.isnan(gaps)])) < _FEWEST_GAPS:
        return False
    even = 0 < gaps[-len(gaps) // 4] < 1.5 * gaps[len(gaps) // 4]
    return bool(even or (gaps > 0).sum() >= max(3, 20 * (gaps < 0).sum()))
