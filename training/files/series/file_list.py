"""Recordings that a table lists, with their labels, their groups and the stretches that are meant."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.formats import check_format
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.cells import Row
from wetcow_torch._files.text.spelling import MISSING, label_name

from ..events import Event, Events, at_events, in_steps
from ..recordings import Expected, Recordings
from ..series.annotations import may_have_events, read_annotations
from ..series.folders import read_listed
from ..series.list_columns import FileList, locate
from ..series.listing import KINDS, TEXT, Entry, Listing
from ..signals import Clock
from ..tables.wide import as_class, as_target, has_numbered_classes

_UNIT = re.compile(
    r"(?:^|[\W_]|time|stamp)([mnuµ]s|milli|micro|nano|min|h|hours|days)(?:ec|s|sec|seconds)?\W*$", re.I
)
_SECONDS = {
    "seconds": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "h": 3600,
    "hours": 3600,
    "days": 86400,
}
_SECONDS |= {"milli": 1e-3, "micro": 1e-6, "µs": 1e-6, "μs": 1e-6, "nano": 1e-9}
_IN_SECONDS = re.compile(r"(?<![a-z/])(s|secs?|seconds)(?![a-z])", re.I)
_OVERRUN = 0.01  # An end may pass the recording's by this share, as a rounded one does.
_TOO_EARLY = 0.002  # Seconds on a clock of milliseconds reach half this share of a recording at most.


class _Item(NamedTuple):
    row: Row
    entry: Entry
    event: Event  # An end that is not given is infinite, unless the event has no duration.
    events: Path | None


def read_file_list(listed: FileList, expected: Expected) -> Recordings:
    path, roles = listed.table.path, listed.roles
    files = _items(listed, expected)
    firsts, timed = [items[0] for items in files], "start" in roles or "end" in roles
    kind = KINDS[firsts[0].entry.path.suffix.lower()]
    cut = bool(expected.window or expected.per_step)
    asked = expected.events or expected.before is not None
    annotated = not timed and ("events" in roles or ("label" not in roles and _bring_events(files)))
    annotated &= bool(expected.labels and cut) or bool(expected.window and (asked or "events" in roles))
    _check(listed, files, kind, annotated, expected)

    own = expected._replace(column=expected.column or None)
    if "label" in roles:
        own = own._replace(column=None, trained_column=None)
    own = own._replace(per_step=expected.per_step and "label" not in roles and not annotated)
    whole = not (timed or annotated or expected.per_step)
    listing = Listing(kind, [item.entry for item in firsts], [])
    recordings, clock = read_listed(
        path, listing, [each.event.label if whole else "" for each in firsts], own
    )
    recordings.notes[1:1] = listed.notes
    recordings.groups = [item.event.group for item in firsts if item.event.group is not None]
    if annotated:
        recordings.notes += ["the events' labels are used, and not the list's"] * ("label" in roles)
        events = read_annotations(recordings, [(item.entry.path, item.events) for item in firsts], expected)
    elif whole or (expected.per_step and not ("label" in roles and expected.labels)):
        return recordings
    else:
        events = _stretches(listed, recordings, files, clock)
    return at_events(recordings, events, expected) if events else recordings


def _bring_events(files: list[list[_Item]]) -> bool:
    return any(may_have_events(items[0].entry.path) for items in files)


def _items(listed: FileList, expected: Expected) -> list[list[_Item]]:
    """The rows of each file, in the order in which the files first appear."""
    table, columns, roles, _ = listed
    numbered = "label" in roles and has_numbered_classes(columns.cells(roles["label"]))
    files: dict[Path, list[_Item]] = {}
    for row in table:
        if row.line < columns.rows[0].line:
            continue
        if len(row.cells) > columns.width:
            raise table.error(
                row, f"has {len(row.cells)} cells, but the header has {columns.width}. Correct one of them."
            )
        cells = {role: row.cells[i] if i < len(row.cells) else "" for role, i in roles.items()}
        path, text = _existing(listed, row, "file", cells["file"]), cells.get("label", "")
        if path.suffix.lower() not in KINDS:
            check_format(path, list(KINDS))
            raise table.error(row, f"{path.name} is not read; expected {', '.join(KINDS)}. Convert it.")
        regression = expected.task == "regression"
        label = as_target(table, row, text, expected) if regression else as_class(text, numbered)
        start, end = (_time(listed, row, role, cells.get(role, "")) for role in ("start", "end"))
        if start is None and "start" in roles and (end is not None or "end" not in roles):
            raise table.error(row, "the start is missing. Add it, or remove the row.", roles["start"])
        if end is None:
            end = math.inf if start is None else start
        if end < (start := start or 0):
            raise table.error(row, f"ends at {end:g}, before its start at {start:g}. Give no duration there.")
        if start == end and not (expected.window or expected.per_step):
            raise table.error(row, "has no duration. Give it an end, or cut a window with --data.window.")
        event = Event(start, end, label, label_name(cells["group"]) if "group" in cells else None)
        events = _existing(listed, row, "events", cells["events"]) if cells.get("events") else None
        files.setdefault(path.resolve(), []).append(_Item(row, Entry(path, cells["file"]), event, events))
    return list(files.values())


def _existing(listed: FileList, row: Row, role: str, cell: str) -> Path:
    if not (cell and (path := locate(listed.table.path, cell)).is_file()):
        cause = f"there is no file {cell[:200]!r}; expected a path from {listed.table.path.absolute().parent}"
        raise listed.table.error(row, f"{cause}. Correct it, or remove the row.", listed.roles[role])
    return path


def _time(listed: FileList, row: Row, role: str, cell: str) -> float | None:
    value = listed.table.number("" if cell in MISSING else cell)
    if not isinstance(value, float) or value < 0 or value == math.inf:
        cause = f"the {role} is {cell[:40]!r}; expected a number of seconds or steps, from 0. Correct it."
        raise listed.table.error(row, cause, listed.roles[role])
    return None if math.isnan(value) else value


def _check(
    listed: FileList, files: list[list[_Item]], kind: str, annotated: bool, expected: Expected
) -> None:
    table, roles, first = listed.table, listed.roles, files[0][0]
    timed = "start" in roles or "end" in roles
    if timed and "events" in roles:
        raise FileError(f"{table.path}: has both a column events and a start or an end. Keep one of them.")
    own_labels = annotated or (expected.per_step and kind in TEXT and not timed)
    if expected.labels and not (own_labels or "label" in roles):
        events = ", or give --data.window or --data.per_step true to use the recordings' events"
        raise FileError(
            f"{table.path}: lists files, but no labels. Add a column headed label, or name one with "
            f"--data.label_column{events * (not timed and (_bring_events(files) or 'events' in roles))}."
        )
    if expected.time_column and expected.channels is None and kind not in TEXT:
        raise FileError(f"{table.path}: --data.time_column is set, but {kind} files have none. Leave it out.")
    for item, *again in files:
        if (other := KINDS[item.entry.path.suffix.lower()]) != kind:
            raise table.error(
                item.row,
                f"{item.entry.name} is {other}, but {first.entry.name} is {kind}; expected recordings of one "
                "format. Convert or remove the others.",
            )
        for each in again:
            if not timed:
                cause = f"lists the file of line {item.row.line} again. Remove it, or add a start and an end."
                raise table.error(each.row, cause)
            if expected.per_step and expected.labels and each.event.group != item.event.group:
                raise table.error(
                    each.row,
                    f"gives the file of line {item.row.line} another group, but with --data.per_step a "
                    "recording has one. Correct it, or give --data.group_column 0.",
                )


def _named_unit(clock: Clock) -> str:
    """That of a table's times, if they are dates or their name gives it."""
    if clock.first is not None and (found := _UNIT.search(clock.name)):
        return found[1].lower()
    return "seconds" * bool(clock.first is None or _IN_SECONDS.search(clock.name))


def _likely_unit(clock: Clock, shares: np.ndarray) -> str:
    """A Unix time shows it by its size. If the events reach far too far for that, they count as it does."""
    unit = next((x for x in ("ms", "us", "ns") if 9e8 < (clock.first or 0) * _SECONDS[x] < 2.2e9), "seconds")
    return "seconds" if len(shares) and np.median(shares) > 10 * _SECONDS[unit] else unit


def _shares(recordings: Recordings, events: Events) -> np.ndarray:
    """How far into its recording each event reaches, if both count in the same unit."""
    lengths = (float(np.nansum(gaps)) or 1 for gaps in recordings.gaps)
    reaches = [[each.end / length for each in own] for own, length in zip(events, lengths, strict=True)]
    return np.array([reach for own in reaches for reach in own if 0 < reach < math.inf])


def _stretches(listed: FileList, recordings: Recordings, files: list[list[_Item]], clock: Clock) -> Events:
    """The rows as events, in steps."""
    given = [[item.event for item in items] for items in files]
    unit, advice = "seconds", ""
    taken = "seconds" if recordings.rate or recordings.gaps else "steps, from 0"
    if recordings.gaps:
        if not (unit := _named_unit(clock)):
            unit = _likely_unit(clock, shares := _shares(recordings, given))
            advice = f": if {clock.name!r} is not in {unit}, name it time_s, time_ms, time_us or time_ns"
            if 0 < shares.max(initial=0) < _TOO_EARLY * _SECONDS[unit]:
                recordings.warn(f"every event is at the very start of its recording{advice}")
        taken += f" from the first step, with {clock.name!r} taken to be in {unit}"
    if "start" in listed.roles or "end" in listed.roles:
        recordings.notes.append(f"start and end in {taken}")
    placed, events = in_steps(recordings, given, _SECONDS.get(unit, 1), advice), []
    for items, own, length in zip(files, placed, recordings.values.lengths, strict=True):
        for item, event in zip(items, own, strict=True):
            start, end = item.event[:2]
            if event.start >= length or (end < math.inf and event.end > (1 + _OVERRUN) * length + 1):
                cause = f"reaches step {event.end:,.0f}, but {item.entry.name} has {length:,} steps"
            elif taken.startswith("steps") and (start % 1 or end % 1 > 0):
                cause = f"has a fraction, but {item.entry.name} states no rate or times"
            else:
                continue
            raise listed.table.error(item.row, f"{cause}; expected start and end in {taken}. Correct them.")
        events.append([event._replace(end=min(event.end, length)) for event in own])
    return events
