"""In a table with a row for each step, which columns hold the channels, the labels and the times."""

from typing import NamedTuple

from wetcow_torch._files.limits import FileError

from ..chosen import places_by_name
from ..recordings import Expected
from ..tables.clocks import clock_doubts, second_clocks
from ..tables.columns import (
    CHOOSE,
    Columns,
    NamedColumns,
    is_id_name,
    is_subject_name,
    is_time_name,
)
from ..tables.times import looks_like_a_date

_FEW_CLASSES = 20


class LongColumns(NamedTuple):
    named: NamedColumns
    channels: list[int]
    notes: list[str]
    doubts: list[str]
    subjects: list[int]  # left out, though they seem to name subjects


def long_columns(columns: Columns, named: NamedColumns, expected: Expected) -> LongColumns:
    free = [i for i in range(columns.width) if i not in named]
    channels = _chosen_channels(columns, free, expected) or _trained_channels(columns, free, expected)
    free = [i for i in free if i not in channels and any(columns.cells(i))]
    doubts: list[str] = []
    if named.time is None and expected.time_column != 0 and (expected.timed or expected.channels is None):
        named = named._replace(time=_time(columns, free))
    free = [i for i in free if not _is_time(columns, i)]
    numeric = [i for i in free if not (columns.is_text(i) or _is_name(columns, i))]
    if not channels:
        clocks = second_clocks(columns, named, numeric)
        numeric = [i for i in numeric if i not in clocks] or numeric
    if named.label is None and expected.column != 0:
        if expected.per_step and expected.classes:
            expected = expected._replace(classes=[*expected.classes, "-1"])
        if expected.labels:
            named = named._replace(label=_label(columns, free, expected, doubts))
        elif (
            expected.per_step
            and (channels or not expected.chosen_channels)
            and (label := _label_to_show(columns, free, channels or numeric, expected)) is not None
        ):
            named = named._replace(label=label)
        elif not channels:
            named = named._replace(label=_label_to_skip(columns, numeric, expected))
    if not (channels := channels or [i for i in numeric if i != named.label]):
        advice = next(filter(None, map(columns.spoilt, free)), "check the options")
        raise FileError(f"{columns.path}: has no column of numbers left for samples; {advice}.")

    others = [i for i in range(columns.width) if i not in named and i not in channels]
    others = [i for i in others if columns.name(i) or any(columns.cells(i))]
    notes = ["a row for each step", *["no labels"] * (named.label is None)]
    notes += [
        f"{role}s in {columns.title(i)}"
        for role, i in zip(named._fields, named, strict=True)
        if i is not None
    ]
    notes += [f"samples in {columns.titles(channels)}"]
    notes += [f"left out {columns.titles(others)}"] if others else []
    if expected.channels is None:
        doubts += _doubts(columns, named, channels, others, expected)
    subjects = [i for i in others if is_subject_name(columns.name(i)) and columns.repeats(i)]
    return LongColumns(named, channels, notes, doubts, subjects)


def _chosen_channels(columns: Columns, free: list[int], expected: Expected) -> list[int]:
    """Those chosen by name. Numbers count channels and not columns, so they are applied after reading."""
    chosen, names = expected.chosen_channels, [columns.name(i) for i in free]
    if not columns.end or (all(map(str.isdecimal, chosen)) and not set(chosen) <= set(names)):
        return []
    return [free[place] for place in places_by_name(columns.path, names, chosen)]


def _trained_channels(columns: Columns, free: list[int], expected: Expected) -> list[int]:
    """The training channels, in their order, if both files name them."""
    if not (expected.channel_names and columns.end):
        return []
    channels = []
    for name in expected.channel_names:
        found = [i for i in free if columns.name(i) == name]
        found = found or [i for i in free if columns.name(i).lower() == name.lower()]
        if len(found) != 1:
            raise FileError(
                f"{columns.path}: has {len(found)} columns named {name!r}; expected one for each training "
                f"channel ({', '.join(expected.channel_names):.200}). Add or rename it."
            )
        channels += found
    return channels


def _is_name(columns: Columns, column: int) -> bool:
    """pandas' index has an empty corner over it."""
    return is_id_name(columns.name(column)) or bool(columns.end and not column and not columns.name(0))


def _is_time(columns: Columns, column: int) -> bool:
    return is_time_name(columns.name(column)) or looks_like_a_date(columns.rows[0].cell(column))


def _time(columns: Columns, free: list[int]) -> int | None:
    if len(found := [i for i in free if _is_time(columns, i)]) > 1:
        raise FileError(
            f"{columns.path}: {columns.titles(found)} may hold the times. Name one with --data.time_column, "
            "or give 0 to take the rows as they stand."
        )
    return found[0] if found else None


def _label(columns: Columns, free: list[int], expected: Expected, doubts: list[str]) -> int:
    found = [i for i in columns.label_names() if i in free]
    if len(found) == 1:
        return found[0]
    found = found or [i for i in free if columns.name(i).lower().startswith("is_") and columns.is_whole(i)]
    if not found and expected.task != "regression":
        free = [i for i in free if not _is_name(columns, i)]
        few = [i for i in free if columns.repeats(i) and columns.is_whole(i)]
        found = [i for i in free if expected.classes and columns.values(i) <= set(expected.classes)]
        found = found or [i for i in few if columns.is_text(i)]
        found = found or [
            i for i in few if len(columns.values(i)) <= _FEW_CLASSES and columns.runs(i)[1] >= 3
        ]
    if len(found) > 1:
        raise columns.undecided(found)
    if not found:
        raise FileError(f"{columns.path}: no column is plainly the labels. {CHOOSE}.")
    if not (expected.classes or columns.is_text(found[0])):
        doubts.append(
            f"{columns.title(found[0])} is taken for the labels, though not headed `label`: "
            "confirm or change that with --data.label_column"
        )
    return found[0]


def _label_to_show(columns: Columns, free: list[int], samples: list[int], expected: Expected) -> int | None:
    """Optional labels of steps, found as the training file's were, in a column that no channel needs."""
    if headed := [i for i in columns.label_names() if i in free]:
        return headed[0]
    if expected.channels is not None:
        free = [i for i in free if len(samples) - (i in samples) == expected.channels]
    else:
        free = [i for i in free if i not in samples]
    if isinstance(trained := expected.trained_column, int) and trained:
        column = trained - 1 if trained > 0 else columns.width + trained
        return column if column in free and not _is_name(columns, column) else None
    try:
        column = _label(columns, free, expected, [])
    except FileError:
        return None
    return None if columns.values(column).isdisjoint(expected.classes) else column


def _label_to_skip(columns: Columns, numeric: list[int], expected: Expected) -> int | None:
    """Labels that are numbers, in a file that need not have any."""
    if found := [i for i in columns.label_names() if i in numeric]:
        return found[0]
    if expected.chosen_channels:  # Then the number of columns shows nothing.
        found = [i for i in numeric if columns.values(i) <= set(expected.classes)]
        if found or (expected.task == "regression" and isinstance(expected.trained_column, int)):
            title = columns.title(found[0]) if found else "a column"
            raise FileError(f"{columns.path}: {title} may hold labels. {CHOOSE}, or give 0 for none.")
        return None
    if expected.channels is None or len(numeric) != expected.channels + 1:
        return None
    if isinstance(trained := expected.trained_column, int) and trained:
        return (trained - (trained > 0)) % columns.width
    if len(found := [i for i in numeric if columns.values(i) <= set(expected.classes)]) != 1:
        raise FileError(f"{columns.path}: has one column more than the training channels. {CHOOSE}.")
    return found[0]


def _doubts(
    columns: Columns, named: NamedColumns, channels: list[int], others: list[int], expected: Expected
) -> list[str]:
    doubts = []
    keys = [i for i in (named.id, named.group) if i is not None]
    owners = list(zip(*map(columns.cells, keys), strict=True))
    if expected.chosen_channels:
        empty = [i for i in channels if not any(columns.cells(i))]
        doubts += [f"{columns.title(i)} is empty: leave it out of --data.channels" for i in empty]
        channels = []
    else:
        doubts += clock_doubts(columns, named, channels)
        doubts += [
            f"{doubt}; if not, name the channels with --data.channels"
            for i in others
            if not (_is_time(columns, i) or _is_name(columns, i)) and (doubt := columns.spoilt(i))
        ]
    for i in channels[:8] + channels[8:][-8:]:
        cells = columns.cells(i)
        if len(set(cells)) > 1 and owners and len(set(zip(owners, cells, strict=True))) == len(set(owners)):
            doubts.append(f"{columns.title(i)} is a channel, but never changes within a recording")
        elif not columns.name(i) and columns.is_whole(i) and columns.runs(i)[1] >= min(20, len(cells)):
            doubts.append(f"{columns.title(i)} is a channel; if it names subjects, give --data.group_column")
    if named.id is None and (ids := [i for i in others if _is_name(columns, i) and columns.repeats(i)]):
        parts = "recordings" if expected.per_step else "windows"
        doubts.append(f"{parts} ignore {columns.title(ids[0])}: give --data.id_column {columns.word(ids[0])}")
    return doubts
