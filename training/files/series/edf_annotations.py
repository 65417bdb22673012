"""The annotations of EDF+ and BDF+ files. edfio refuses those in Latin-1, and drops those of two lines."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wetcow_torch._files.limits import FileError, check_held, decoding

from ..events import Event, Found
from ..signals import decode

PADDING = "BAD_ACQ_SKIP"  # MNE's mark on the steps with which it fills the last record
LABELS = ("EDF Annotations", "BDF Annotations")  # Some BDF files have the first.
_UNSCORED = ("", "?", "Sleep stage ?", PADDING, "BAD boundary", "EDGE boundary")
_BAD = re.compile("(?i:bad)(?![a-z])")  # and not badminton
_NO_CLASS_IN_MNE = re.compile("bad|edge", re.I)
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*?)\x14(?:\0|\Z)")
_BLOCK = 256  # bytes in the fixed header, and in each signal's
_BEFORE_COUNTS = 216  # bytes for each signal that precede the numbers of samples in a record
_DAY = 86400
_BLANK_DATE = date(1985, 1, 1)
_OVERRULE = "list the events in a table with the columns file, start, end and label"


class Layout(NamedTuple):
    header: bytes  # the fixed part
    labels: list[str]
    sizes: list[int]  # each signal's bytes in a record
    records: int
    seconds: float  # of a record


class Annotations(NamedTuple):
    starts: list[float]  # of the records, in seconds from the header's time
    texts: list[tuple[float, float, bytes]]  # with their onsets, from the first record's start, and durations


def layout_of(path: Path) -> Layout:
    """edfio takes a cut file for a short one, so this checks its size."""
    bdf = path.suffix.lower() == ".bdf"
    with path.open("rb") as file, decoding(path, "a BDF file" if bdf else "an EDF file"):
        header = file.read(_BLOCK)
        records, seconds, count = int(header[236:244]), float(header[244:252]), int(header[252:256])
        if count < 1 or int(header[184:192]) != _BLOCK * (count + 1):
            raise ValueError("the header's size does not fit its number of channels")
        labels = [file.read(16).decode("latin-1").strip() for _ in range(count)]
        file.seek(_BLOCK + _BEFORE_COUNTS * count)
        sizes = [(3 if bdf else 2) * int(file.read(8)) for _ in range(count)]
        if min(sizes) < 1 or not seconds >= 0:
            raise ValueError("a record's duration or number of samples is not above 0")
    held = path.stat().st_size - _BLOCK * (count + 1)
    if records == -1:  # The recorder never filled it in.
        records = -(-held // sum(sizes))
    check_held(path, records * sum(sizes), held)
    if records < 1 or held // sum(sizes) > records:
        raise FileError(
            f"{path}: the header states {records:,} records and {held // sum(sizes):,} follow; expected the "
            "same number, above 0. Export it again."
        )
    return Layout(header, labels, sizes, records, seconds)


def annotations_of(path: Path, only: slice = slice(None)) -> Annotations:
    """Those of all the records, or of `only` some."""
    _, labels, sizes, count, _ = layout_of(path)
    records = np.memmap(path, np.uint8, "r", _BLOCK * (len(sizes) + 1), (count, sum(sizes)))[only]
    starts, texts = list[float](), []
    for nth, i in enumerate(i for i, label in enumerate(labels) if label in LABELS):
        for row in np.asarray(records[:, sum(sizes[:i]) : sum(sizes[: i + 1])]):
            if not (lists := _LIST.findall(row.tobytes())) and row.any():
                raise FileError(f"{path}: its annotations are damaged. Copy or export it again.")
            starts += [float(lists[0][0])] if lists and not nth else []
            for onset, duration, joined in lists:
                texts += [(float(onset), float(duration or 0), x) for x in joined.split(b"\x14") if x]
    first = starts[0] if starts else 0
    return Annotations(starts, sorted((round(at - first, 12), span, text) for at, span, text in texts))


def edf_events(path: Path, recording: Path) -> Found:
    """The annotations in `path`, in seconds from the start of `recording`, which may be the same file."""
    events, notes, linked = [], Counter[str](), set[Event]()
    for onset, duration, raw in annotations_of(path).texts:
        text, link, _ = " ".join(decode(raw).splitlines()).partition("@@")  # EDF+ names a channel after it.
        event = Event(onset, onset + duration, text := text.strip())
        if text in _UNSCORED or (link and event in linked):
            continue
        if _BAD.match(text):
            doubt = f"{_shown(text)} is no class, as in MNE, and its {{:,}} marks reject nothing"
            notes[f"warning: {doubt} (to choose otherwise, {_OVERRULE})"] += 1
            continue
        if _NO_CLASS_IN_MNE.match(text):
            notes[f"warning: {_shown(text)} is read as a class, unlike in MNE"] += 1
        notes["{:,} events are of single channels, and are taken for all"] += bool(link)
        notes["{:,} annotations are not UTF-8, and are read as Latin-1"] += decode(raw).encode() != raw
        linked |= {event} if link else set()
        events.append(event)
    if events and path != recording and recording.suffix.lower() in (".edf", ".bdf"):
        late, note = _lateness(path, recording, events)
        events = [each._replace(start=late + each.start, end=late + each.end) for each in events]
        notes.update([note] * bool(note))
    return Found(events, notes)


def _shown(text: str) -> str:
    return repr(text[:40]).replace("{", "{{").replace("}", "}}")


def _lateness(path: Path, recording: Path, events: list[Event]) -> tuple[float, str]:
    """By how many seconds the annotations' file starts after the recording, and what to say of that."""
    (day, clock), (own_day, own_clock) = _start(path), _start(recording)
    *_, records, seconds = layout_of(recording)

    def within(late: float) -> int:
        return sum(each.end + late >= 0 and each.start + late < records * seconds for each in events)

    moved = "the events of {{:,}} of the annotation files are moved by {:+,.10g} s"
    if day and own_day and within(late := (day - own_day).days * _DAY + clock - own_clock):
        return late, f"{moved.format(late)}, as the files' starts differ" * bool(late)
    if (own_day and not (day or clock)) or (day and not (own_day or own_clock)):
        return 0, "{:,} of the annotation files are taken to start with their recordings, as a start is blank"
    nearest = (clock - own_clock + _DAY / 2) % _DAY - _DAY / 2
    late = max(nearest, nearest % _DAY, key=within)
    cause = "their dates are far from the recordings'" if day and own_day else "a date is blank"
    doubt = f"warning: {moved.format(late)}, by the time of day, as {cause} (if that is wrong, {_OVERRULE})"
    return late, doubt if late or (day and own_day) else ""


def _start(path: Path) -> tuple[date | None, float]:
    """The date, unless it was blanked, and the seconds since midnight."""
    header, day = layout_of(path).header, None
    with suppress(ValueError):
        days, month, year = (int(header[i : i + 2]) for i in (168, 171, 174))
        day = date(year + (1900 if year >= 85 else 2000), month, days)
    with decoding(path, "an EDF file"):
        hours, minutes, seconds = (int(header[i : i + 2]) for i in (176, 179, 182))
    fraction = sum(annotations_of(path, slice(1)).starts)
    return None if day == _BLANK_DATE else day, 3600 * hours + 60 * minutes + seconds + fraction
