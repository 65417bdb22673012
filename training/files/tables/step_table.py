"""One recording in a table of its own, with a row for each step."""

from pathlib import Path

import numpy as np

from wetcow_torch._files.numbers import is_number

from ..recordings import Expected
from ..signals import Clock, Signal
from ..tables.column_names import LABEL_NAMES, read_header
from ..tables.columns import Columns
from ..tables.loggers import below_start_time, survey_steps
from ..tables.long import read_long
from ..tables.long_columns import long_columns

_FLAGS = ("--data.time_column", "--data.label_column", "--data.channels")  # Not those of ids and groups.


def read_step_table(path: Path, expected: Expected) -> Signal:
    """It is a long table of one series. A column of labels is left out, unless the steps' are wanted."""
    expected = expected._replace(id_column=None, group_column=None, window=None)
    if not expected.per_step:
        expected = expected._replace(labels=False, task=None)
    survey, comma_notes = survey_steps(path)
    table, header = survey.table, read_header(survey, expected, steps=True)
    above = survey.head[: header.top]
    header, start_notes, rate = below_start_time(survey, header)
    columns = Columns(survey, header)
    for row in above:
        full = len(row.cells) == columns.width and row.cells != header.names
        if header.names and full and 2 * sum(map(is_number, row.cells)) > len(row.cells):
            raise table.error(
                row, "is mostly numbers, so it may be a step with a fault. Correct or remove it."
            )
    named = columns.named(expected)
    if named.label is None and expected.column != 0:
        named = named._replace(label=next(iter(columns.headed(LABEL_NAMES - {"y"})), None))
    roles = long_columns(columns, named, expected if expected.per_step else expected._replace(column=0))
    # Times that only count are kept too, since another file's may have a gap.
    read = read_long(table, columns, roles, expected._replace(timed=True), alone=True)

    values, time = read.values[0], roles.named.time
    label = roles.named.label if expected.per_step else None
    used = {time, label, *roles.channels}
    others = [i for i in range(columns.width) if i not in used and any(columns.cells(i))]
    notes = ["a row for each step", *start_notes, *read.notes, *comma_notes]
    notes += [] if label is None else [f"labels in {columns.title(label)}"]
    notes += [] if time is None else [f"times in {columns.title(time)}"]
    notes += [f"left out {columns.titles(others)}"] if others else []
    notes += [f"warning: {doubt}" for doubt in roles.doubts if any(flag in doubt for flag in _FLAGS)]
    if header.doubt:
        notes.append(
            f"warning: a first row that {header.doubt} is read as a step; "
            "if it is a header, write names in its place"
        )
    if values.shape[1] > len(values):
        notes.append("warning: some files have more columns than rows; transpose them if a row is a channel")
    signal = Signal(values, read.channel_names, stated_rate=rate, notes=notes)
    if label is not None:
        signal = signal._replace(labels=read.labels.values, classes=read.labels.names)
    if time is None:
        return signal
    times = np.append(0, read.gaps[0][:-1].cumsum(dtype=np.float64))
    first = table.number(next(filter(None, columns.cells(time)), ""))
    return signal._replace(
        times=times, clock=Clock(columns.name(time), first if isinstance(first, float) else None)
    )
