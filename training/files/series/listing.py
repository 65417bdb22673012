"""Which files in a folder are recordings, of what class, and in what order.

Files are taken in the order of their names. Hidden files, a README, and files outside the class folders are
skipped and counted. A second format is refused unless its files are copies, as with a.flac beside a.wav. So
are folders within class folders.
"""

import os
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wetcow_torch._files import limits
from wetcow_torch._files.formats import check_format
from wetcow_torch._files.limits import FileError

from ..series.layouts import (
    BIDS_RECORDING,
    BIDS_TABLE,
    bids_events,
    check_not_a_file_a_channel,
    how_to_list_bids,
)

# A folder's recordings are of the first kind that it has. Text beside them is taken for notes on them.
_FIRST = {".wav": "WAV", ".edf": "EDF", ".npy": "NPY", ".csv": "CSV", ".tsv": "CSV", ".txt": "text"}
# These yield to a copy of the same name in one of those formats.
_SECOND = {".flac": "FLAC", ".bdf": "BDF", ".hea": "WFDB", ".mat": "MAT"}
KINDS = _FIRST | _SECOND
MAX_DEPTH = 8
TEXT = ("CSV", "text")
_UNREAD_RECORDINGS = (".mp3", ".ogg", ".opus", ".m4a", ".aif", ".aiff", ".sph", ".npz", ".parquet")
_UNREAD_EEG = (".vhdr", ".gdf", ".fif", ".set")
_HIDDEN = re.compile(r"\.|~\$|__MACOSX$|__pycache__$|@eaDir$|\$RECYCLE\.BIN$")
_ABOUT = re.compile(r"(?:readme|licen[cs]e|copying|changelog|citation|sha\d+sums|md5sums)(?![a-z])", re.I)
_TRAIN = re.compile(r"train(?:ing)?(?:[ _-]?(?:set|data))?", re.I)
_TEST = re.compile(r"(?:test(?:ing)?|val(?:id(?:ation)?)?|dev|eval)(?:[ _-]?(?:set|data))?", re.I)
_LAYOUT = "a folder for each class, with a WAV, FLAC, EDF, BDF, WFDB, CSV, NPY or MAT file for each recording"


class Entry(NamedTuple):
    path: Path
    name: str  # from the listed folder on, with / between its parts

    @property
    def folders(self) -> list[str]:
        return self.name.split("/")[:-1]

    @property
    def kind(self) -> str | None:
        hidden = _HIDDEN.match(self.path.name) or _ABOUT.match(self.path.name)
        return None if hidden else KINDS.get(self.path.suffix.lower())


class Listing(NamedTuple):
    kind: str
    recordings: list[Entry]
    skipped: list[Entry]


def list_recordings(path: Path, labelled: bool, own_labels: bool = False) -> Listing:
    """The recordings at `path`, in the order of their names.

    `labelled` ones must be in class folders, unless they have their `own_labels`, for steps or events.
    """
    classed = labelled and not own_labels
    if not path.is_dir():
        return Listing(KINDS[path.suffix.lower()], [Entry(path, _spelling(path.name))], [])
    entries = []
    for entry in _walk(path, "", ()):
        entries.append(entry)
        if len(entries) > limits.MAX_LINES:
            raise FileError(f"{path}: is past the limit of {limits.MAX_LINES:,} files. Name a part of it.")
    kind, found, recordings = _choose(entries, _FIRST, classed)
    second = [entry for entry in _unmatched(entries, recordings) if entry.kind in _SECOND.values()]
    lost = [entry for entry in second if entry.kind != "WFDB"]  # A few headers may be notes on tables.
    if kind in (None, *TEXT) and (lost or len(second) > len(recordings)):
        kind, found, recordings = _choose(entries, _SECOND | _FIRST, classed)
    else:
        found += lost
    _check_not_bids(path, entries, found, recordings)
    _check_none_is_lost(entries, found, recordings)
    paired = {hypnogram(entry.path) for entry in recordings}
    recordings = [entry for entry in recordings if entry.path not in paired]
    if kind is None:
        _name_the_format(entries)
        held = Counter(entry.path.suffix or entry.path.name for entry in entries).most_common(3)
        only = f", only {', '.join(suffix for suffix, _ in held)}" if held else ""
        raise FileError(f"{path}: holds no recordings{only}; expected {_LAYOUT}.")
    _check_splits(path, recordings, labelled)
    if classed and kind in TEXT:
        check_not_a_file_a_channel(path)
    if classed:
        check_classes(path, recordings)
    taken = set(recordings)
    stems = {entry.path.with_suffix("") for entry in recordings if kind == "WFDB"}
    entries = [each for each in entries if each.path not in paired and each.path.with_suffix("") not in stems]
    return Listing(kind, recordings, [entry for entry in entries if entry not in taken])


def hypnogram(recording: Path) -> Path | None:
    """Sleep-EDF keeps the stages of SC4001E0-PSG.edf in SC4001EC-Hypnogram.edf: the C is the scorer."""
    if not recording.name.lower().endswith("-psg.edf"):
        return None
    stem = recording.name[: -len("-psg.edf")]
    for start in (re.escape(stem) + ".?", re.escape(stem[:-1]) + "[a-z]"):
        pattern = re.compile(start + r"-hypnogram\.edf", re.I)
        found = sorted(each for each in recording.parent.iterdir() if pattern.fullmatch(each.name))
        # One that bears another recording's very name is that one's.
        found = [each for each in found if _owner(each, recording) == recording]
        if len(found) > 1:
            raise FileError(
                f"{recording}: both {found[0].name} and {found[1].name} may be its hypnogram. Remove one, or "
                "name it in a file list's column events."
            )
        if found:
            return found[0]
    return None


def _owner(hypnogram: Path, recording: Path) -> Path:
    namesake = hypnogram.with_name(hypnogram.name[: -len("-hypnogram.edf")] + recording.name[-8:])
    return namesake if namesake.exists() else recording


def _spelling(name: str) -> str:
    """The same on every file system, and printable."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="backslashreplace"))


def _walk(folder: Path, prefix: str, above: tuple[Path, ...]) -> Iterator[Entry]:
    """Every file, and every hidden folder as if it were one."""
    if (real := folder.resolve()) in above or len(above) > MAX_DEPTH:
        raise FileError(
            f"{folder}: links to a folder above it, or is past the limit of {MAX_DEPTH} levels; expected "
            f"{_LAYOUT}."
        )
    for name, child in sorted((_spelling(child.name), child) for child in folder.iterdir()):
        entry = Entry(child, prefix + name)
        if child.is_dir() and not _HIDDEN.match(name):
            yield from _walk(child, f"{entry.name}/", (*above, real))
        elif entry.kind in _FIRST.values() and not child.is_file():
            raise FileError(f"{child}: is a broken link or not a regular file. Fetch or remove it.")
        else:
            yield entry


def _choose(
    entries: list[Entry], kinds: dict[str, str], classed: bool
) -> tuple[str | None, list[Entry], list[Entry]]:
    """The first of `kinds` that is there, the files of any of them, and those of that one."""
    found = [entry for entry in entries if entry.kind in kinds.values()]
    # What lies beside the class folders, such as a table of speakers, has no class.
    if (inner := [entry for entry in found if entry.folders]) and (classed or _few_tables(found, inner)):
        found = inner
    held = {entry.kind for entry in found}
    kind = next((each for each in kinds.values() if each in held), None)
    return kind, found, [entry for entry in found if entry.kind == kind]


def _unmatched(entries: list[Entry], recordings: list[Entry]) -> list[Entry]:
    """The files that lie where recordings may, and share no recording's name."""
    stems = {entry.name.rpartition(".")[0] for entry in recordings}
    homes = {entry.path.parent for entry in recordings}
    among = (entry for entry in entries if entry.folders or entry.path.parent in homes or not recordings)
    return [entry for entry in among if entry.name.rpartition(".")[0] not in stems]


def _few_tables(found: list[Entry], inner: list[Entry]) -> bool:
    loose = [entry for entry in found if not entry.folders]
    return len(loose) < len(inner) and all(entry.kind in TEXT for entry in loose)


def _name_the_format(entries: list[Entry]) -> None:
    """Refuse by its content a file of the commonest sort, or one of EEG, which lies among many others."""
    files = [each.path for each in entries if each.path.is_file() and not _HIDDEN.match(each.path.name)]
    files = [file for file in files if file.suffix.lower() not in KINDS and not _ABOUT.match(file.name)]
    counts = Counter(file.suffix.lower() for file in files)
    if files:
        chosen = max(
            files, key=lambda file: (file.suffix.lower() in _UNREAD_EEG, counts[file.suffix.lower()])
        )
        check_format(chosen, list(KINDS))


def _check_not_bids(path: Path, entries: list[Entry], found: list[Entry], recordings: list[Entry]) -> None:
    """Refuse a BIDS data set whose tables would be taken for recordings, or for those of a second format."""
    tables = {entry for entry in found if BIDS_TABLE.fullmatch(entry.path.name)}
    files = [
        each.path for each in entries if BIDS_RECORDING.fullmatch(each.path.name) and each.path.is_file()
    ]
    if not files or len(tables) <= len(set(recordings) - tables):
        return
    file = max(files, key=lambda each: each.suffix in KINDS)
    check_format(file, list(KINDS))
    advice = "List its recordings in a table with the columns file, label and subject."
    if events := bids_events(file):
        advice = how_to_list_bids(file, events)
    raise FileError(f"{path}: is laid out as BIDS, which is not read; expected a file list. {advice}")


def _check_none_is_lost(entries: list[Entry], found: list[Entry], recordings: list[Entry]) -> None:
    """Refuse what looks like a recording of another kind, unless it shares the name of one that is read."""
    stems = {entry.name.rpartition(".")[0] for entry in recordings}
    others = [entry for entry in found if entry.name.rpartition(".")[0] not in stems]
    for entry in others:
        if entry.kind not in TEXT or len(others) > len(recordings):
            raise FileError(
                f"{entry.path}: is {entry.kind}, but {recordings[0].name} is {recordings[0].kind}; expected "
                "recordings of one format. Convert or move the others."
            )
    for entry in _unmatched(entries, recordings):
        if entry.path.suffix.lower() in _UNREAD_RECORDINGS and not _HIDDEN.match(entry.path.name):
            check_format(entry.path, list(KINDS))
            raise FileError(f"{entry.path}: is not read; expected {_LAYOUT}. Convert or move it.")


def _check_splits(path: Path, recordings: list[Entry], labelled: bool) -> None:
    tops = list(dict.fromkeys(entry.folders[0] for entry in recordings if entry.folders))
    trains, tests = ([top for top in tops if pattern.fullmatch(top)] for pattern in (_TRAIN, _TEST))
    nested = any(len(entry.folders) > 1 for entry in recordings)
    # Among other classes, a train may be a vehicle.
    if not (trains and tests and (nested or len(trains + tests) == len(tops))):
        return
    last = min(tests, key=lambda top: not top.lower().startswith("test"))
    if labelled:
        check_not_a_file_a_channel(path / trains[0], path / last)
    train, test = (shlex.quote(str(path / top)) for top in (trains[0], last))
    flags = f"--data.source {train} --data.test_source {test}" if labelled else f"--data.source {test}"
    raise FileError(f"{path}: holds the splits {trains[0]}/ and {last}/, which are not classes. Use {flags}")


def check_classes(path: Path, recordings: list[Entry]) -> None:
    if not recordings[0].folders:
        raise FileError(
            f"{path}: its {len(recordings):,} recordings have no class; expected {_LAYOUT}. "
            "Name the folder above it, sort them into folders, list them in a table with the columns file "
            "and label, or use wetcow predict."
        )
    if deep := next((entry for entry in recordings if len(entry.folders) > 1), None):
        if len({tuple(entry.folders[:1]) for entry in recordings}) == 1:
            inner = path / deep.path.relative_to(path).parts[0]
            list_recordings(inner, True)  # Its own fault is the one to report.
            raise FileError(f"{path}: the class folders are one level down. Name {inner} in its place.")
        raise FileError(
            f"{path}: {deep.name} is in a folder within a folder, and either may be its class; expected "
            f"{_LAYOUT}. Move the files up, or name the folder that holds the classes."
        )
