"""Series from a table with a row for each step, in any order."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.cells import Table

from .. import step_labels
from ..recordings import Expected, Recordings, without_padding
from ..tables.columns import Columns
from ..tables.long_columns import LongColumns
from ..tables.long_rows import StepRows
from ..tables.time_order import RESTARTS, STEPS_BACK, WRAPS, setback
from ..windows import LazyRecording, Stretch, cut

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
    """The rows, gathered into recordings and put in order."""

    def __init__(
        self, table: Table, columns: Columns, roles: LongColumns, expected: Expected, alone: bool
    ) -> None:
        self._alone, self.doubt = alone, ""
        self._table, self._expected, self._named = table, expected, roles.named
        self._regression = expected.task == "regression"
        self.sorted = self.counted = False
        rows = StepRows(table, columns, roles, expected)
        self._clock, self._keys, self._class_names = rows.clock, rows.keys, list(rows.classes)
        self._values = np.asarray(rows.values).reshape(len(rows.owners), -1)
        self._times, self._labels = np.asarray(rows.times), np.asarray(rows.labels)
        self._ends = np.bincount(rows.owners).cumsum()
        self._order = np.argsort(rows.owners, kind="stable").astype(np.int32)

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
        gaps = np.diff(self._times.take(rows))
        if gaps.min(initial=1) > 0:
            self.counted = self.counted and bool((gaps == 1).all())
            return
        where = f"{self._table.path}{f', series {key[0]}' * bool(key[0])}"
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
        tallied = self._labels.take(
            rows[:0] if self._expected.per_step else rows
        )  # Then only steps have any.
        if tallied.tobytes() == tallied[:1].tobytes() * len(tallied):
            found, counts = tallied[:1].tolist(), [len(tallied)] * bool(len(tallied))
        else:
            found, counts = (each.tolist() for each in np.unique(tallied, return_counts=True))
        names = found if self._regression else [self._class_names[code] for code in found]
        labels = {
            name: count for name, count in zip(names, counts, strict=True) if name == name and name != ""
        }
        values = self._values.take(rows, axis=0)
        if self._clock is None or self.counted:
            return Stretch(values, labels, None)
        times = self._times.take(rows)
        return Stretch(values, labels, (times - times[0] * self._clock.dated) / self._clock.unit)


def _in_natural_order(name: str) -> str:
    """s2 comes before s10."""
    return _DIGITS.sub(lambda digits: f"{len(digits[0]):02}{digits[0]}", name)
