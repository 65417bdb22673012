"""A column of times, in numbers or dates."""

import contextlib
import math
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.numbers import ONES
from wetcow_torch._files.text.block import Block, changes
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.text.conversion import REAL, WORD

from ..tables.columns import Columns

_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[ T,]+(.*))?")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?", re.IGNORECASE
)
_ISO_SHAPE = re.compile(rb"1111-11-11(?:[ T]11:11(?::11(?:\.1+)?)?(Z|[+-]11:11)?)?")
_ISO_FIELDS = (0, 4), (5, 7), (8, 10), (11, 13), (14, 16), (17, 19)
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def looks_like_a_date(cell: str) -> bool:
    return bool(
        _CLOCK.fullmatch(cell) or ((date := _DATE.fullmatch(cell)) and 4 in map(len, date.group(1, 4)))
    )


class Clock:
    """Reads each time as a float that loses nothing: dates in microseconds, of which `unit` make a second."""

    def __init__(self, table: Table, column: int, columns: Columns) -> None:
        cells = columns.cells(column)
        self._table, self._column = table, column
        self._zoned: bool | None = None  # whether the first time has a zone
        first = next(filter(None, cells), "")
        kinds = table.numbers(columns.block, columns.block.column(column)).kinds
        self.dated = 2 * int((kinds == WORD).sum()) > sum(map(bool, cells))
        self.time_of_day = bool(_CLOCK.fullmatch(first))
        self.unit = 1e6 if self.dated else 1.0
        self._origin = int(first) if first.isdecimal() and 15 < len(first) < 30 else 0  # as of nanoseconds
        dates = [date for date in map(_DATE.fullmatch, cells) if date and len(date[4]) == 4]
        orders = {int(date[1]) > 12 for date in dates if max(int(date[1]), int(date[3])) > 12}
        self._day_first = orders.pop() if len(orders) == 1 else None
        self._one_day = len({date.group(1, 3, 4) for date in dates}) == 1
        self._day = dates[0].group(1, 3, 4) if dates else None

    def read(self, block: Block) -> np.ndarray:
        cells = block.column(self._column)
        if self.dated:
            self._read(block.row(0), block.texts(cells[:1])[0])  # It says whether times have zones.
            times = _iso_microseconds(block.strings(cells), bool(self._zoned))
        elif self._origin:
            times = np.full(len(block), np.nan)
            with contextlib.suppress(ValueError, OverflowError):
                times = block.map(lambda cell: float(int(cell) - self._origin), cells, float)
        else:
            values, kinds = self._table.numbers(block, cells)
            times = np.where(kinds == REAL, values.real, np.nan)
        if len(rest := (~np.isfinite(times)).nonzero()[0]):
            rows = (Row(line, []) for line in block.lines[rest].tolist())
            times[rest] = list(map(self._read, rows, block.texts(cells[rest])))
        return times

    def _read(self, row: Row, cell: str) -> float:
        try:
            if self.dated:
                return self._microseconds(row, cell)
            value = float(int(cell) - self._origin) if self._origin else self._table.number(cell)
            if isinstance(value, float) and math.isfinite(value):
                return value
        except FileError:
            raise
        except (ValueError, OverflowError):
            pass
        kind = "a date such as 2024-01-31 12:00:00" if self.dated else "a number"
        raise self._table.error(
            row,
            f"the time is {repr(cell[:40]) if cell else 'missing'}; expected {kind}. Correct it, or give "
            "--data.time_column 0 to take the rows as they stand.",
            self._column,
        )

    def _microseconds(self, row: Row, cell: str) -> float:
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            moment = datetime.fromisoformat(self._as_iso(row, cell))
        if self._zoned is None:
            self._zoned = moment.tzinfo is not None
        if self._zoned != (moment.tzinfo is not None):
            raise self._table.error(
                row, "some times have a time zone and others none. Write them alike.", self._column
            )
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / _MICROSECOND

    def _as_iso(self, row: Row, cell: str) -> str:
        day, time = "1970-01-01", cell
        if not self.time_of_day:
            if not (date := _DATE.fullmatch(cell)):
                raise ValueError(cell)
            first, mark, second, third, time = date.groups("0:00")
            day_first = mark == "." or self._day_first
            if len(first) == 4:
                parts = first, second, third
            elif day_first is not None or (self._one_day and date.group(1, 3, 4) == self._day):
                parts = (third, second, first) if day_first else (third, first, second)
            else:
                raise self._table.error(
                    row, f"{cell[:40]!r} may have the day or the month first. Write dates as 2024-01-31."
                )
            day = "{}-{:0>2}-{:0>2}".format(*parts)
        if not (clock := _CLOCK.fullmatch(time)):
            raise ValueError(cell)
        hour, minute, seconds, half, zone = clock.groups("")
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        return f"{day}T{hours:02}:{minute}{seconds}{zone.upper().replace('UTC', 'Z')}"


def _iso_microseconds(cells: np.ndarray, zoned: bool) -> np.ndarray:
    """For valid dates such as 2024-01-31 12:00:00.5 that have a zone, or that have none. Others get NaN."""
    times = np.full(len(cells), np.nan)
    if cells.dtype == object:
        return times
    shapes = np.frombuffer(cells.tobytes().translate(ONES), cells.dtype)
    for shape in set(shapes[changes(shapes)].tolist()):
        if not (iso := _ISO_SHAPE.fullmatch(shape)) or bool(iso[1]) != zoned:
            continue
        rows = (shapes == shape).nonzero()[0]
        end = len(shape) - len(iso[1] or "")
        codes = cells[rows].view(np.uint8).reshape(len(rows), -1)
        year, month, day, hour, minute, second = (_field(codes[:, :end], *each) for each in _ISO_FIELDS)
        micro = _field(codes[:, :end], 20, 26) * 10 ** (26 - min(max(end, 20), 26))
        hours, minutes = (_field(codes[:, : len(shape)], end + i, end + i + 2) for i in (1, 4))
        months = (year - 1970) * 12 + month - 1
        start, stop = ((months + i).astype("M8[M]").astype("M8[D]").astype(np.int64) for i in (0, 1))
        valid = (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (day <= stop - start)
        valid &= (hour < 24) & (minute < 60) & (second < 60) & (hours < 24) & (minutes < 60)
        minute -= (60 * hours + minutes) * (-1 if shape[end : end + 1] == b"-" else 1)
        seconds = (((start + day - 1) * 24 + hour) * 60 + minute) * 60 + second
        times[rows] = np.where(valid, seconds * 10**6 + micro, np.nan)
    return times


def _field(codes: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The number that these digits of each row make, which is 0 if the rows end before them."""
    number = np.zeros(len(codes), np.int64)
    for digit in codes.T[start:stop]:
        number = 10 * number + (digit - ord("0"))
    return number
