"""Which files in a folder are recordings, of what class, and in what order."""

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

# A folder's recordings are of the first kind that it has. Text beside them is taken for notes on them.
KINDS = {".wav": "WAV", ".edf": "EDF", ".npy": "NPY", ".csv": "CSV", ".tsv": "CSV", ".txt": "text"}
MAX_DEPTH = 8
_TEXT = ("CSV", "text")
_UNREAD_RECORDINGS = (
    ".flac", ".mp3", ".ogg", ".opus", ".m4a", ".aif", ".aiff", ".sph", ".bdf", ".mat", ".npz", ".parquet",
)  # fmt: skip
_HIDDEN = re.compile(r"\.|~\$|__MACOSX$|__pycache__$|@eaDir$|\$RECYCLE\.BIN$")
_ABOUT = re.compile(r"(?:readme|licen[cs]e|copying|changelog|citation|sha\d+sums|md5sums)(?![a-z])", re.I)
_TRAIN = re.compile(r"train(?:ing)?(?:[ _-]?(?:set|data))?", re.I)
_TEST = re.compile(r"(?:test(?:ing)?|val(?:id(?:ation)?)?|dev|eval)(?:[ _-]?(?:set|data))?", re.I)
_LAYOUT = "a folder for each class, with a WAV, EDF, CSV or NPY file for each recording"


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


def list_recordings(path: Path, labelled: bool, per_step: bool = False) -> Listing:
    """The recordings at `path`, in the order of their names.

    `labelled` ones must be in class folders, unless their labels are `per_step`.
    """
    classed = labelled and not per_step
    if not path.is_dir():
        return Listing(KINDS[path.suffix.lower()], [Entry(path, _spelling(path.name))], [])
    entries = []
    for entry in _walk(path, "", ()):
        entries.append(entry)
        if len(entries) > limits.MAX_LINES:
            raise FileError(f"{path}: is past the limit of {limits.MAX_LINES:,} files. Name a part of it.")
    found = [entry for entry in entries if entry.kind]
    # What lies beside the class folders, such as a table of speakers, has no class.
    if (inner := [entry for entry in found if entry.folders]) and (classed or _few_tables(found, inner)):
        found = inner
    kinds = {entry.kind for entry in found}
    kind = next((each for each in KINDS.values() if each in kinds), None)
    recordings = [entry for entry in found if entry.kind == kind]
    _check_none_is_lost(entries, found, recordings)
    if kind is None:
        held = Counter(entry.path.suffix or entry.path.name for entry in entries).most_common(3)
        only = f", only {', '.join(suffix for suffix, _ in held)}" if held else ""
        raise FileError(f"{path}: holds no recordings{only}; expected {_LAYOUT}.")
    _check_splits(path, recordings, labelled)
    if classed:
        _check_classes(path, recordings)
    taken = set(recordings)
    return Listing(kind, recordings, [entry for entry in entries if entry not in taken])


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
        elif entry.kind and not child.is_file():
            raise FileError(f"{child}: is a broken link or not a regular file. Fetch or remove it.")
        else:
            yield entry


def _few_tables(found: list[Entry], inner: list[Entry]) -> bool:
    loose = [entry for entry in found if not entry.folders]
    return len(loose) < len(inner) and all(entry.kind in _TEXT for entry in loose)


def _check_none_is_lost(entries: list[Entry], found: list[Entry], recordings: list[Entry]) -> None:
    """Refuse what looks like a recording of another kind, unless it shares the name of one that is read."""
    stems = {entry.name.rpartition(".")[0] for entry in recordings}
    others = [entry for entry in found if entry.name.rpartition(".")[0] not in stems]
    for entry in others:
        if entry.kind not in _TEXT or len(others) > len(recordings):
            raise FileError(
                f"{entry.path}: is {entry.kind}, but {recordings[0].name} is {recordings[0].kind}; expected "
                "recordings of one format. Convert or move the others."
            )
    homes = {entry.path.parent for entry in recordings}
    for entry in entries:
        unread = entry.path.suffix.lower() in _UNREAD_RECORDINGS and not _HIDDEN.match(entry.path.name)
        among = entry.folders or entry.path.parent in homes or not recordings
        if unread and among and entry.name.rpartition(".")[0] not in stems:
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
    train, test = (shlex.quote(str(path / top)) for top in (trains[0], last))
    flags = f"--data.source {train} --data.test_source {test}" if labelled else f"--data.source {test}"
    raise FileError(f"{path}: holds the splits {trains[0]}/ and {last}/, which are not classes. Use {flags}")


def _check_classes(path: Path, recordings: list[Entry]) -> None:
    if not recordings[0].folders:
        raise FileError(
            f"{path}: its {len(recordings):,} recordings have no class; expected {_LAYOUT}. "
            "Name the folder above it, sort them into folders, or use wetcow predict."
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
