"""Audacity's label tracks: a start, an end and a text on each line, with tabs between."""

import itertools
import math
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.characters import each_line, is_unicode

from ..events import Event, Found

_HEAD = 20  # lines, of which one must be a label
_NUMBER = r'[ "]*(\d*[.,]?\d+(?:[eE][+-]?\d+)?)[ "]*'
_LINE = re.compile(rf"{_NUMBER}\t{_NUMBER}(?:\t([^\t]*)\s*)?")


def is_label_track(path: Path) -> bool:
    if path.suffix.lower() != ".txt" or not path.is_file():
        return False
    with suppress(FileError):  # It is no text.
        return any(map(_LINE.fullmatch, itertools.islice(each_line(path), _HEAD)))
    return False


def label_track(recording: Path) -> Path | None:
    """The one that has the name of an audio file, and lies beside it."""
    audio = recording.suffix.lower() in (".wav", ".flac")
    return track if audio and is_label_track(track := recording.with_suffix(".txt")) else None


def track_events(path: Path) -> Found:
    events, notes = [], Counter[str]()
    for number, line in enumerate(each_line(path), 1):
        if not line.strip() or line.startswith("\\"):  # which gives the frequencies of the label above
            continue
        found = _LINE.fullmatch(line)
        start, end = (float(found[i].replace(",", ".")) if found else math.nan for i in (1, 2))
        if not (found and start <= end):
            raise FileError(
                f"{path}, line {number}: is {line[:60]!r}; expected a start, an end that is no earlier, and "
                "a label, with tabs between. Correct it."
            )
        if label := re.sub(r'^"(.*)"$', r"\1", (found[3] or "").strip()).strip():
            events.append(Event(start, end, label))
        notes["warning: left out {:,} labels that have no text"] += not label
    notes["{:,} of the label tracks are not UTF-8, and are read as cp1252"] += not is_unicode(path)
    return Found(events, notes)
