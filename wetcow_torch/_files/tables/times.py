"""A column of times, in numbers or dates."""

import math
import re
from datetime import UTC, datetime, timedelta

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.cells import Row, Table

_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[ T,]+(.*))?")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?", re.IGNORECASE
)
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def looks_like_a_date(cell: str) -> bool:
    return bool(
        _CLOCK.fullmatch(cell) or ((date := _DATE.fullmatch(cell)) and 4 in map(len, date.group(1, 4)))
    )


class Clock:
    """Reads each time as a float that loses nothing: dates in microseconds, of which `unit` make a second."""

    def __init__(self, table: Table, column: int, cells: list[str]) -> None:
        self._table, self._column, self._zoned = table, column, set[bool]()
        first = next(filter(None, cells), "")
        self.dated = 2 * sum(table.number(cell) is None for cell in cells) > sum(map(bool, cells))
        self.time_of_day = bool(_CLOCK.fullmatch(first))
        self.unit = 1e6 if self.dated else 1.0
        self._origin = int(first) if first.isdecimal() and 15 < len(first) < 30 else 0  # as of nanoseconds
        dates = [date for date in map(_DATE.fullmatch, cells) if date and len(date[4]) == 4]
        orders = {int(date[1]) > 12 for date in dates if max(int(date[1]), int(date[3])) > 12}
        self._day_first = orders.pop() if len(orders) == 1 else None
        self._one_day = len({date.group(1, 3, 4) for date in dates}) == 1
        self._day = dates[0].group(1, 3, 4) if dates else None

    def read(self, row: Row, cell: str) -> float:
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
        self._zoned.add(moment.tzinfo is not None)
        if len(self._zoned) > 1:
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
