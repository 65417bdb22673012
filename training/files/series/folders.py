"""Recordings in files of their own, with a folder for each class."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from wetcow_torch._files.arrays import map_npy
from wetcow_torch._files.formats import check_format
from wetcow_torch._files.limits import FileError, check_values

from .. import step_labels
from ..events import at_events
from ..packed import check_room
from ..recordings import Expected, Recordings, without_padding
from ..series.annotations import may_have_events, read_annotations
from ..series.edf import edf_extent, read_edf
from ..series.label_track import label_track
from ..series.listing import KINDS, TEXT, Entry, Listing, hypnogram, list_recordings
from ..series.mat import mat_extent, read_mat_recording
from ..series.physionet import read_wfdb, wfdb_extent
from ..series.wav import read_wav, wav_extent
from ..signals import Clock, Extent, Signal, hertz
from ..tables.step_table import read_step_table

_MAX_SLOWING = 8  # One slow file may lower the others' rate by this much.
# The kinds that may state a rate: what reads the header, and what reads the samples at a given rate.
_WITH_RATES: dict[str, tuple[Callable[[Path], Extent], Callable[[Path, float], Signal]]] = {
    "WAV": (wav_extent, read_wav),
    "FLAC": (wav_extent, read_wav),
    "EDF": (edf_extent, read_edf),
    "BDF": (edf_extent, read_edf),
    "WFDB": (wfdb_extent, read_wfdb),
    "MAT": (mat_extent, read_mat_recording),
}


def read_recordings(path: Path, expected: Expected) -> Recordings:
    """A folder of class folders or, if no series needs a class, any folder of recordings or one of them."""
    listing = _annotated(path, expected)
    annotated = listing is not None
    listing = listing or list_recordings(path, expected.labels, bool(expected.per_step))
    _check_options(path, listing, expected, annotated)
    classed = expected.labels and not (expected.per_step or annotated)
    labels = [entry.folders[0] if classed else "" for entry in listing.recordings]
    recordings, _ = read_listed(path, listing, labels, expected, classed)
    if not annotated:
        return recordings
    events = read_annotations(recordings, [(entry.path, None) for entry in listing.recordings], expected)
    return at_events(recordings, events, expected) if events else recordings


def _annotated(path: Path, expected: Expected) -> Listing | None:
    """The recordings, if their annotations are to label them. Class folders come first, unless overruled."""
    asked = expected.events or expected.before is not None
    if not (expected.labels if expected.per_step else expected.window and (expected.labels or asked)):
        return None
    if not (expected.per_step or asked) and path.is_dir():
        with suppress(FileError):  # If there are no annotations either, the caller meets the fault again.
            if not any(hypnogram(entry.path) for entry in list_recordings(path, True).recordings):
                return None
    listing = list_recordings(path, expected.labels, own_labels=True)
    flat = not any(entry.folders for entry in listing.recordings)
    meant = expected.per_step or asked or flat or any(hypnogram(each.path) for each in listing.recordings)
    if not (meant and any(may_have_events(entry.path) for entry in listing.recordings)):
        return None
    tracks = {label_track(entry.path) for entry in listing.recordings}
    return listing._replace(skipped=[entry for entry in listing.skipped if entry.path not in tracks])


def read_listed(
    path: Path, listing: Listing, own_labels: Sequence[str | float], expected: Expected, classed: bool = False
) -> tuple[Recordings, Clock]:
    """Each recording whole, at one rate and with the same channels, and their column of times."""
    recordings = Recordings(path, limited=False)
    recordings.folder = True
    recordings.notes.append(_summary(listing, classed))
    for entry in listing.recordings:
        if not entry.path.is_file():
            raise FileError(f"{entry.path}: is a broken link or not a regular file. Fetch or remove it.")
        check_format(entry.path, list(KINDS))
    recordings.rate = _settle_rate(recordings, listing, expected)

    first: Signal | None = None
    notes: dict[str, None] = {}
    labels: list[np.ndarray] = []
    classes: list[str] = []
    stated: dict[float, str] = {expected.rate: "the training series"} if expected.rate else {}
    for entry, label in zip(listing.recordings, own_labels, strict=True):
        signal = _read(entry, recordings.rate, expected)
        if first is None:
            names = (signal.channels and expected.channel_names) or signal.channels
            recordings.channel_names = list(names)
        source = "the training series" if expected.channel_names else listing.recordings[0].name
        signal = _in_order(entry.path, signal, recordings.channel_names, source)
        first = first or signal
        _check_alike(entry, signal, listing.recordings[0], first, expected)
        recordings.add(entry.name, signal.values, label, signal.times)
        recordings.names.append(entry.name)
        notes |= dict.fromkeys(signal.notes)
        if signal.stated_rate:
            stated.setdefault(signal.stated_rate, entry.name)
        if expected.per_step:
            labels.append(_step_labels(signal, classes, expected))
    if labels:
        step_labels.store(recordings, np.concatenate(labels), classes)
    if len(stated) > 1:
        rates = _some([f"{hertz(rate)} for {name}" for rate, name in sorted(stated.items())], 4)
        recordings.warn(
            f"the files state different rates ({rates}), and tables are not resampled: keep one sensor's "
            "files, or bring them to one rate"
        )
    if listing.kind == "WFDB" and expected.channels is not None and not expected.channel_names:
        recordings.warn("WFDB records are read in physical units, but the training series stated no units")
    if recordings.channel_names:
        recordings.notes.append(f"channels {_some(recordings.channel_names, 8)}")
    elif expected.channel_names:
        recordings.notes.append(f"unnamed channels taken as {_some(expected.channel_names, 8)}")
    if notes:
        recordings.notes.append(_some(sorted(notes, key=lambda x: not x.startswith("warning")), 6, "; "))
    return recordings, first.clock if first else Clock()


def _step_labels(signal: Signal, classes: list[str], expected: Expected) -> np.ndarray:
    """The file's targets, or its labels' places in `classes`, to which its own are added."""
    if expected.task == "regression":
        return np.full(len(signal.values), np.nan, np.float32) if signal.labels is None else signal.labels
    first = len(classes)
    classes += signal.classes or [""]
    return first + (np.zeros(len(signal.values)) if signal.labels is None else signal.labels).astype(np.int32)


def _some(names: Sequence[str], count: int, between: str = ", ") -> str:
    return between.join(names[:count]) + f" and {len(names) - count:,} more" * (len(names) > count)


def _check_options(path: Path, listing: Listing, expected: Expected, annotated: bool) -> None:
    """Refuse an option that would do nothing. Later files inherit the options of the training file."""
    if expected.labels and expected.per_step and not (annotated or listing.kind in TEXT):
        if listing.kind in ("WAV", "FLAC") and expected.channels is None:
            raise FileError(
                f"{path}: no labels of steps are read from {listing.kind} files; expected Audacity's label "
                "track beside each, as a .txt file of its name. Export those, or list the events in a table "
                "with the columns file, start, end and label, or leave out --data.per_step."
            )
        raise step_labels.cannot_hold(
            path, f"no labels of steps are read from {listing.kind} files", expected
        )
    if expected.labels and not (expected.per_step or annotated or path.is_dir()):
        events = "Give --data.window or --data.per_step true to use its annotations. "
        raise FileError(
            f"{path}: is one recording, with no label. {events * may_have_events(path)}Name a folder "
            "that has a folder for each class, or use wetcow predict."
        )
    unused = {"id_column": expected.id_column, "group_column": expected.group_column}
    if listing.kind not in TEXT:
        unused |= {"time_column": expected.time_column, "label_column": expected.column}
    for option, value in unused.items():
        if value and expected.channels is None:
            raise FileError(
                f"{path}: --data.{option} is {value!r}, but in a folder of {listing.kind} files each file is "
                f"one series{' and its folder is its class' * (not (expected.per_step or annotated))}. Leave "
                f"it out{', or list the files and their groups in a table' * (option == 'group_column')}."
            )


def _summary(listing: Listing, classed: bool) -> str:
    count, skipped = len(listing.recordings), [entry.name for entry in listing.skipped]
    summary = f"{count:,} {listing.kind} file{'s' * (count > 1)}"
    summary += f", labelled by {'their' if count > 1 else 'its'} folder" * classed
    if skipped:
        summary += f"; skipped {len(skipped):,} other file{'s' * (len(skipped) > 1)}: {_some(skipped, 3)}"
    return summary


def _settle_rate(recordings: Recordings, listing: Listing, expected: Expected) -> float | None:
    """The training rate, or else the lowest: a band that only some files have could give their class away."""
    readers = _WITH_RATES.get(listing.kind)
    extents = [readers[0](entry.path) for entry in listing.recordings] if readers else []
    if not any(extent.rate for extent in extents):
        if expected.rate:
            recordings.notes.append(f"no sampling rate is stated, so it is taken as {hertz(expected.rate)}")
        return None
    for entry, extent in zip(listing.recordings, extents, strict=True):
        if not extent.rate:
            raise FileError(f"{entry.path}: states no sampling rate, unlike other files. Save it with one.")
    counts = Counter(extent.rate for extent in extents)
    rate = expected.rate or min(counts)
    usual = counts.most_common(1)[0][0]
    unknown = expected.channels is not None and not expected.rate
    if not expected.rate and len(counts) > 1 and (unknown or usual > _MAX_SLOWING * rate):
        slowest, fastest = (
            listing.recordings[[extent.rate for extent in extents].index(each)]
            for each in (rate, max(counts))
        )
        cause = "the training series have no rate" if unknown else "the lower rate would lose too much"
        raise FileError(
            f"{slowest.path}: is at {hertz(rate)} and {fastest.name} at {hertz(max(counts))}, but {cause}. "
            "Resample the files to one rate, or remove the odd ones."
        )
    sizes = [math.ceil(each.steps * rate / each.rate) * each.channels for each in extents]
    check_values(f"{listing.recordings[sizes.index(max(sizes))].path}, at {hertz(rate)}", [max(sizes)])
    check_room(sum(sizes))

    note = hertz(rate) + ", which the training series are taken to have" * unknown
    if others := [f"{counts[each]:,} from {hertz(each)}" for each in sorted(counts) if each != rate]:
        note += f", the {'training' if expected.rate else 'lowest'} rate; resampled {_some(others, 4)}"
    if min(counts) < rate:
        note += f"; the slowest lack what the model saw above {hertz(min(counts) / 2)}"
    recordings.notes.append(note)
    return rate


def _read(entry: Entry, rate: float | None, expected: Expected) -> Signal:
    kind = KINDS[entry.path.suffix.lower()]
    if kind in _WITH_RATES:
        return _WITH_RATES[kind][1](entry.path, rate or 0)
    if kind != "NPY":
        return read_step_table(entry.path, expected)
    values = map_npy(entry.path)
    if values.ndim not in (1, 2) or not values.size or len(values) == 1 < values.size:
        raise FileError(
            f"{entry.path}: has shape {values.shape}; expected (steps,) or (steps, channels). "
            "Save one recording in each file, with time first."
        )
    values = values.reshape(len(values), -1)
    wide = values.shape[1] > len(values)
    doubt = "warning: some arrays have more channels than steps: save them transposed if time is not first"
    return Signal(without_padding(values), notes=[doubt] * wide)


def _in_order(path: Path, signal: Signal, names: Sequence[str], source: str) -> Signal:
    """Channels are matched by their names, which hold their units, in either case."""
    own, keys = ([_key(name) for name in each] for each in (signal.channels, names))
    plain = [_key(name.encode("ascii", "ignore").decode()) for name in signal.channels]  # as wfdb 4 has them
    if keys in (own, plain) or not own or not keys:
        return signal
    if sorted(own) != sorted(keys):
        extra = [name for name in signal.channels if _key(name) not in keys]
        lacking = [name for name in names if _key(name) not in own]
        faults = [f"{verb} {_some(each, 4)}" for verb, each in (("has", extra), ("lacks", lacking)) if each]
        raise FileError(
            f"{path}: {' and '.join(faults) or 'repeats a channel'}, unlike {source}; expected the same "
            "channels in the same units. Export the files alike."
        )
    if len(set(own)) < len(own):
        raise FileError(
            f"{path}: its channels repeat a name, in another order than in {source}. Rename them."
        )
    place = {key: column for column, key in enumerate(own)}
    return signal._replace(values=signal.values[:, [place[key] for key in keys]], channels=names)


def _key(name: str) -> str:
    label, bracket, unit = name.partition("[")  # mA is not MA.
    return label.casefold() + bracket + unit


def _check_alike(entry: Entry, signal: Signal, first_entry: Entry, first: Signal, expected: Expected) -> None:
    def describe(each: Signal) -> str:
        count = each.values.shape[1] * (1 + (each.values.dtype.kind == "c"))
        timing = f" and times in {each.clock.name!r}" if each.times is not None else ""
        return f"{count:,} {'named ' * bool(each.channels)}channel{'s' * (count > 1)}{timing}"

    advice = {"WAV": "Mix stereo down to mono, or the reverse", "NPY": "The axes are (steps, channels)"}.get(
        entry.kind or "", "Export the files alike"
    )
    if describe(signal).lower() != describe(first).lower():
        raise FileError(
            f"{entry.path}: has {describe(signal)}, but {first_entry.name} has {describe(first)}. {advice}."
        )
    fits = expected.chosen_channels or expected.channels in (None, signal.values.shape[1])
    if entry.kind in ("WAV", "FLAC") and not fits:
        raise FileError(
            f"{entry.path}: has {describe(signal)}, but the training series have {expected.channels}. "
            f"{advice}."
        )
