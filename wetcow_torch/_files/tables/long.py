"""Series from a table with a row for each step, in any order."""

import itertools
import re
from array import array
from collections.abc import Iterator
from functools import partial

import numpy as np

from wetcow_torch._files import step_labels
from wetcow_torch._files.limits import FileError, check_values
from wetcow_torch._files.recordings import MISSING, Expected, Recordings, label_name, without_padding
from wetcow_torch._files.tables.columns import Columns
from wetcow_torch._files.tables.long_columns import LongColumns
from wetcow_torch._files.tables.time_order import RESTARTS, STEPS_BACK, WRAPS, setback
from wetcow_torch._files.tables.times import Clock
from wetcow_torch._files.tables.wide import as_class, as_target, has_numbered_classes
from wetcow_torch._files.text.cells import Row, Table
from wetcow_torch._files.windows import LazyRecording, Stretch, cut

_DIGITS = re.compile(r"(\d{1,99})")


def read_long(
    table: Table, columns: Columns, roles: LongColumns, expected: Expected, alone: bool = False
) -> Recordings:
    """`alone` says that the file is one recording, which no id or group can divide."""
    if roles.named.id is None and not (expected.window or expected.per_step) and expected.labels:
        raise FileError(
            f"{table.path}: has a row for each step, but nothing parts them into series. Give "
            "--data.id_column if a column names them, or --data.window STEPS, or --data.per_step true to "
            "label each step."
        )
    steps = _Steps(table, columns, roles, expected, alone)
    recordings = Recordings(table.path)
    if expected.window:
        cut(recordings, steps.recordings(), expected)
    else:
        for recording in steps.recordings():
            values, labels, times = recording.take(slice(None))
            if len(labels) > 1:
                first, second, *_ = labels
                raise FileError(
                    f"{table.path}, {recording.place}: has the labels {first!r:.40} and {second!r:.40}; "
                    "expected one for a series. Give --data.window to cut it, --data.per_step true to label "
                    "each step, or another --data.id_column."
                )
            values = without_padding(values)
            label = next(iter(labels), np.nan if expected.task == "regression" else "")
            place = recording.place or "the recording" * bool(expected.per_step)
            recordings.add(place, values, label, None if times is None else times[: len(values)])
            recordings.names += [recording.name] * bool(recording.name)
            recordings.groups += [] if recording.group is None else [recording.group]
    if expected.per_step and roles.named.label is not None:
        step_labels.store(recordings, *steps.labels(recordings.values.lengths))
    names = [columns.name(i) for i in roles.channels]
    recordings.channel_names = names if all(names) and len(set(names)) == len(names) else []
    recordings.notes += ["rows sorted by time"] * steps.sorted
    recordings.notes += ["the times only count steps"] * steps.counted
    if steps.doubt:
        recordings.warn(steps.doubt)
    return recordings


class _Steps:
    """Every row as a few numbers."""

    def __init__(
        self, table: Table, columns: Columns, roles: LongColumns, expected: Expected, alone: bool
    ) -> None:
        self._alone, self.doubt = alone, ""
        self._table, self._expected, self._named = table, expected, roles.named
        self._classes: dict[str, int] = {}
        self._keys: dict[tuple[str, str], int] = {}  # each recording's id and group
        self._regression = expected.task == "regression"
        time, self.sorted, self.counted = roles.named.time, False, False
        self._clock = None if time is None else Clock(table, time, columns.cells(time))
        values, times, owners = array("f"), array("d"), array("i")
        labels = array("d" if expected.per_step else "f") if self._regression else array("i")
        for row, numbers, stamp, owner, label in self._parsed(columns, roles):
            if not len(owners) % 4096:
                check_values(f"{table.path}, line {row.line}", [len(values)])
            values.extend(numbers)
            times.extend(stamp)
            owners.append(owner)
            labels.append(label)  # type: ignore[arg-type]
        self._values = np.asarray(values).reshape(len(owners), -1)
        self._times, self._labels = np.asarray(times), np.asarray(labels)
        self._ends = np.bincount(owners).cumsum()
        self._order = np.argsort(owners, kind="stable").astype(np.int32)
        self._class_names = list(self._classes)

    def _parsed(
        self, columns: Columns, roles: LongColumns
    ) -> Iterator[tuple[Row, list[float], list[float], int, float]]:
        table, named, wanted = self._table, self._named, self._expected.labels or self._expected.per_step
        numbered = named.label is not None and has_numbered_classes(columns.cells(named.label))
        spelt: tuple[str, str] | None = None
        classes: dict[str, int] = {}
        recent: list[Row] = []
        for row in itertools.dropwhile(lambda row: row.line < columns.rows[0].line, table):
            if len(row.cells) + row.padding < columns.width:
                raise table.error(
                    row,
                    f"has {len(row.cells)} cells; expected {columns.width}, as a row is one step. Complete "
                    "it, or save series of a row each as .npz to cut them.",
                )
            cells = row.cells + [""] * row.padding
            key = _cell(cells, named.id), _cell(cells, named.group)
            if key != spelt:
                spelt, owner = key, self._owner(row, key)
            cell = _cell(cells, named.label) if wanted else ""
            if not self._regression and cell not in classes:
                name = label_name(as_class(cell, numbered))
                classes[cell] = self._classes.setdefault(name, len(self._classes))
            label = self._target(row, cell) if self._regression else classes[cell]
            stamp = [self._clock.read(row, _cell(cells, named.time))] if self._clock else []
            recent = [*recent[-5:], row]
            yield row, self._numbers(row, cells, roles.channels), stamp, owner, label
        if not row.padding and columns.width - 1 in roles.channels:
            table.check_ending(row, [each.cells[-1] for each in recent[:-1] if not each.padding])

    def _target(self, row: Row, cell: str) -> float:
        if self._expected.labels or not self._expected.per_step:
            return as_target(self._table, row, cell, self._expected)
        value = self._table.number("" if cell in MISSING else cell)
        return value if isinstance(value, float) else np.nan

    def _owner(self, row: Row, cells: tuple[str, str]) -> int:
        key = label_name(cells[0]), label_name(cells[1])
        if self._named.id is not None and not key[0]:
            raise self._table.error(row, "the id is missing. Write it in every row.", self._named.id)
        return self._keys.setdefault(key, len(self._keys))

    def _numbers(self, row: Row, cells: list[str], channels: list[int]) -> list[float]:
        numbers = []
        for column in channels:
            value = self._table.number("" if cells[column] in MISSING else cells[column])
            if not isinstance(value, float):
                cause = f"{cells[column][:40]!r} is not a real number. Correct it, or leave the cell empty."
                raise self._table.error(row, cause, column)
            numbers.append(value)
        return numbers

    def recordings(self) -> Iterator[LazyRecording]:
        """In the order of their ids, so that the order of the rows changes nothing."""
        self.counted = bool(self._clock and not self._clock.dated and not self._expected.timed)
        for key in self._keys:
            self._sort(key)
        shared = len({name for name, _ in self._keys}) < len(self._keys)
        for key in self._keys_in_order():
            name, rows = (
                "/".join(filter(None, key[::-1])) if shared or not key[0] else key[0],
                self._rows(key),
            )
            group = None if self._named.group is None else key[1]
            yield LazyRecording(
                f"series {name}" if name else "", name, group, len(rows), partial(self._take, rows)
            )

    def labels(self, lengths: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Those of the recordings' first steps, end to end, and the names of any classes."""
        rows = [self._rows(key)[:length] for key, length in zip(self._keys_in_order(), lengths, strict=True)]
        return self._labels[np.concatenate(rows)], self._class_names

    def _keys_in_order(self) -> list[tuple[str, str]]:
        return sorted(self._keys, key=lambda key: tuple(map(_in_natural_order, key)))

    def _rows(self, key: tuple[str, str]) -> np.ndarray:
        owner = self._keys[key]
        return self._order[self._ends[owner - 1] if owner else 0 : self._ends[owner]]

    def _sort(self, key: tuple[str, str]) -> None:
        if self._clock is None:
            return
        rows = self._rows(key)
        where = f"{self._table.path}{f', series {key[0]}' * bool(key[0])}"
        gaps = np.diff(self._times[rows])
        how, step = "", 0
        part = (
            "Give each recording a file of its own"
            if self._alone
            else "Tell recordings apart with --data.id_column or --data.group_column"
        )
        unsorted = "give --data.time_column 0 to take the rows as they stand"
        if falls := bool((gaps < 0).any()):
            if self._clock.time_of_day and gaps.min() < -12 * 3600e6:
                raise FileError(f"{where}: the times seem to pass midnight. Add the date to them.")
            del gaps
            how, step = setback(self._times[rows])
            if how == WRAPS:
                raise FileError(
                    f"{where}: {how} at step {step:,}, as a counter does; expected times that rise. Unwrap "
                    f"them, or {unsorted}."
                )
            if how == RESTARTS and not self.doubt:
                place = f"series {key[0]}" if key[0] else self._table.path.name
                self.doubt = (
                    f"{how} at step {step:,} of {place}, so sorting may mix recordings. {part}, or {unsorted}"
                )
            rows[:] = rows[np.argsort(self._times[rows], kind="stable")]
            gaps, self.sorted = np.diff(self._times[rows]), True
        # Loggers repeat a stamp now and then, which does no harm if the rows are in order.
        if (ties := int((gaps == 0).sum())) > (0 if falls else max(1, len(rows) // 3)):
            raise FileError(
                f"{where}: {f'{how} at step {step:,}, and ' * bool(how)}{ties:,} of {len(rows):,} rows have "
                "the same time as another; expected a row for each step, with a column for each channel. "
                f"{'Correct the times' if how == STEPS_BACK else part}, or {unsorted}."
            )
        self.counted &= bool((gaps == 1).all())

    def _take(self, rows: np.ndarray, steps: slice) -> Stretch:
        rows = rows[steps]
        tallied = rows[:0] if self._expected.per_step else rows  # Then only the steps have labels.
        found, counts = (each.tolist() for each in np.unique(self._labels[tallied], return_counts=True))
        names = found if self._regression else [self._class_names[code] for code in found]
        labels = {
            name: count for name, count in zip(names, counts, strict=True) if name == name and name != ""
        }
        if self._clock is None or self.counted:
            return Stretch(self._values[rows], labels, None)
        origin = self._times[rows[0]] * self._clock.dated
        return Stretch(self._values[rows], labels, (self._times[rows] - origin) / self._clock.unit)


def _cell(cells: list[str], column: int | None) -> str:
    return "" if column is None else cells[column]


def _in_natural_order(name: str) -> str:
    """s2 comes before s10."""
    return _DIGITS.sub(lambda digits: f"{len(digits[0]):02}{digits[0]}", name)
