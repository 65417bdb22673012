"""Whether a row is a whole series or one step: what the options say, and what speaks against the default."""

import itertools
import re
from collections import Counter

import numpy as np

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.cells import Table

from ..recordings import Expected
from ..tables.columns import Columns, NamedColumns, is_id_name, is_time_name
from ..tables.steps import names_channels, names_steps
from ..tables.wide_columns import STEPS, WideColumns

_TIME_OF_DAY = re.compile(r"\d:\d\d")
_PLAINLY_STEPS = re.compile(r"(t|time|step|h|hour|day)?[ _.-]?\d", re.IGNORECASE)
_FEW_STEPS = 16
_ROWS_TO_JUDGE = 40


def has_a_row_for_each_step(table: Table, columns: Columns, named: NamedColumns, expected: Expected) -> bool:
    if expected.window or expected.per_step or named.time is not None:
        return True
    if columns.headed({name.lower() for name in expected.chosen_channels if not name.isdecimal()} - {"y"}):
        return True
    if (column := named.id) is None:
        return False
    if len(set(columns.cells(column))) < len(columns.rows):
        return True
    blocks = table.blocks(columns.rows[0].line)
    ids = np.concatenate([each.map(hash, each.column(column)) + (each.widths <= column) for each in blocks])
    # Ids that never repeat name whole series, unless the model learnt its channels from such a table.
    return len(np.unique(ids)) < len(ids) or bool(columns.headed({x.lower() for x in expected.channel_names}))


def check_rows_are_series(table: Table, columns: Columns, wide: WideColumns, expected: Expected) -> list[str]:
    """Refuse a table whose rows are plainly steps, and give a warning if they may be."""
    if expected.id_column is not None or len(wide.samples) == expected.steps:
        return []
    names = wide.step_names
    as_steps = names_steps(names)
    # A name that every step has, as in sample, sample.1 and sample.2, is no clock's.
    stems = Counter(re.sub(r"\.\d+$", "", name) for name in names)
    clocks = (i for i in wide.samples if is_time_name(columns.name(i)) and stems[columns.name(i)] < 2)
    clock = next(clocks, None)
    plain = clock is not None and columns.name(clock).lower() not in ("date", "seconds", "elapsed")
    if clock is None:
        clock = next((i for i in wide.others if _is_clock(columns, i)), None)
    ids = [i for i in wide.others if is_id_name(columns.name(i)) and _names_runs(columns, i, wide.label)]
    few = len(wide.samples) <= _FEW_STEPS and not (as_steps and _PLAINLY_STEPS.match(names[-1]))

    signs = [f"{columns.title(clock)} holds times"] if clock is not None and (few or not as_steps) else []
    signs += [f"{columns.title(i)} repeats" for i in ids[:1] if few or not as_steps]
    if _is_smooth(table, columns, wide):
        signs.append("values change little from row to row")
    # Under other names, a row may well be a series that has a time or a subject.
    channels = names and not as_steps and (len(names) <= 3 or names_channels(names))
    if signs and (plain or channels):
        flags = f"--data.id_column {columns.word(ids[-1])}" if ids else "--data.window STEPS"
        flags += f" --data.time_column {columns.word(clock)}" if clock is not None else ""
        raise FileError(
            f"{columns.path}: {' and '.join(signs)}, so a row looks like one sample, not a whole series. "
            f"Give {flags}{'' if ids else ', or --data.id_column if a column names the series'}. "
            f"To label each step, give --data.per_step true{' too' if ids else ' and no window'}. "
            "If each row is a series, give --data.id_column 0."
        )
    if names and not as_steps:
        signs.append("the samples' columns are not named as steps are")
    elif names and len(names) <= sum(_may_be_samples(columns, i) for i in wide.others):
        signs.append("half of the columns of numbers, or more, are left out")
    elif few and not names and wide.label is not None:
        runs, length = columns.runs(wide.label)
        if len(wide.samples) <= 3 or (length >= 4 and runs > len(columns.values(wide.label))):
            signs.append("they are very short")
    if not signs or expected.channels is not None:
        return []
    return [f"each row is read as a series, though {signs[0]}. {STEPS}; if not, --data.id_column 0"]


def _may_be_samples(columns: Columns, column: int) -> bool:
    return bool(columns.name(column)) and not (columns.is_whole(column) or _is_clock(columns, column))


def _is_clock(columns: Columns, column: int) -> bool:
    """Dates alone are none: a row may well hold a day's series."""
    cells = columns.cells(column)[: columns.leading]
    if not columns.is_text(column):
        return is_time_name(columns.name(column))
    return 2 * sum(bool(_TIME_OF_DAY.search(cell)) for cell in cells) > len(cells)


def _names_runs(columns: Columns, column: int, label: int | None) -> bool:
    """Whether the column's values repeat, each under one label."""
    ids = columns.cells(column)
    labels = [""] * len(ids) if label is None else columns.cells(label)
    return len(set(zip(ids, labels, strict=True))) == len(set(ids)) <= len(ids) / 2


def _is_smooth(table: Table, columns: Columns, wide: WideColumns) -> bool:
    """Whether rows are much more like the next one than like later ones, and than their own next cell."""
    rows = columns.rows[: min(columns.leading, 400)]
    if len(rows) < _ROWS_TO_JUDGE:
        return False
    cells = itertools.product(rows, wide.samples[:_FEW_STEPS])
    numbers = (table.number(row.cell(column)) for row, column in cells)
    x = np.array([x if isinstance(x, float) and abs(x) < 1e30 else 0 for x in numbers]).reshape(len(rows), -1)
    along = np.median(np.abs(np.diff(x))) if x.shape[1] > 1 else np.inf
    labels = np.array([] if wide.label is None else columns.cells(wide.label)[: len(rows)])
    if len(set(labels)) <= len(rows) / 4:  # Rows that are sorted by class are like their neighbours too.
        for label in set(labels):
            x[labels == label] -= np.median(x[labels == label], axis=0)
    near, far = (np.median(np.abs(x[lag:] - x[:-lag]), axis=0) for lag in (1, len(rows) // 4))
    return bool((near < 0.5 * far).mean() > 0.5 and np.median(near) < along)
