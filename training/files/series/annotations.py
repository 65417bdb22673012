"""The events that recordings bring with them, in their own files or in files beside them."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from wetcow_torch._files.limits import FileError

from ..events import Events, Found, in_steps
from ..recordings import Expected, Recordings
from ..series.edf import TRIGGERS, trigger_channel
from ..series.edf_annotations import edf_events
from ..series.label_track import is_label_track, label_track, track_events
from ..series.layouts import bids_events, how_to_list, how_to_list_bids
from ..series.listing import KINDS, hypnogram
from ..series.physionet import wfdb_events

_SORTS = ("", "waves", "beats", "rhythms", "marks")  # in the order of preference; only WFDB has several
_MOST_NOTES = 8


def may_have_events(recording: Path) -> bool:
    return KINDS[recording.suffix.lower()] in ("EDF", "BDF", "WFDB") or label_track(recording) is not None


def read_annotations(
    recordings: Recordings, files: Sequence[tuple[Path, Path | None]], expected: Expected
) -> Events:
    """Events in steps, for each recording and any file that was named for its events.

    Recordings that need no labels may all lack events. Then there are none, and they are cut as any others.
    """
    held = [_read(recording, named) for recording, named in files]
    sort = _one_sort(recordings, [sorts for sorts, _ in held], bool(expected.per_step))
    found = [sorts.get(sort, Found([], Counter())) for sorts, _ in held]
    bare = [recording for (recording, _), own in zip(files, found, strict=True) if not own.events]
    notes = [note.format(count) for note, count in sum((own.notes for own in found), Counter()).items()]
    if len(bare) == len(files) and not expected.labels:
        recordings.warn("no annotations, so the windows follow one another and are not cut at events")
        return []
    if len(bare) == len(files):
        why = f" that label it ({notes[0].removeprefix('warning: ')})" if notes else ""
        raise FileError(f"{bare[0]}: has no label and no annotations{why}{_way_to_labels(bare[0])}")
    if not (recordings.rate or recordings.gaps):
        raise FileError(
            f"{files[0][0]}: states no rate or times, so events in seconds can't be placed. Give each event "
            "a row of the file list, with its start and end in steps."
        )
    sources = " and ".join(dict.fromkeys(source for sorts, source in held if sort in sorts))
    count = sum(len(own.events) for own in found)
    recordings.notes.append(f"{count:,} events from {f'the {sort} in ' * bool(sort)}{sources}")
    recordings.notes += sorted(notes, key=lambda note: not note.startswith("warning"))[:_MOST_NOTES]
    if bare:
        recordings.warn(f"{len(bare):,} of the recordings, such as {bare[0].name}, have no events to use")
    return in_steps(recordings, [own.events for own in found])


def _one_sort(recordings: Recordings, held: list[dict[str, Found]], per_step: bool) -> str:
    """That which most recordings have. Sorts are never mixed, since the beat B is not the rhythm B."""
    counts = Counter(sort for sorts in held for sort in sorts)
    useful = [sort for sort in counts if not (per_step and sort in ("beats", "marks"))]  # with durations
    sort = max(useful or counts, key=lambda each: (counts[each], -_SORTS.index(each)), default="")
    if lost := {other for sorts in held if sort not in sorts for other in sorts}:
        recordings.warn(
            f"left out the {' and '.join(sorted(x or 'annotations' for x in lost))} of the recordings that "
            f"have no {sort or 'other annotations'}: to use them, list those recordings apart"
        )
    return sort


def _way_to_labels(recording: Path) -> str:
    if events := bids_events(recording):
        return f", and {events.name} is not read. {how_to_list_bids(recording, events)}"
    if recording.suffix.lower() in (".edf", ".bdf") and (name := trigger_channel(recording)):
        first = f"raw = mne.io.read_raw({str(recording)!r}, stim_channel={name!r}); e = mne.find_events(raw)"
        advice = how_to_list(recording, "e[:, 0] / raw.info['sfreq']", "e[:, 2]", first)
        return f", and the triggers in its channel {name!r} are not read. {advice}"
    return (
        "; expected its own, a hypnogram, a label track or a WFDB .atr file. Sort the recordings into a "
        "folder for each class, or list them in a table with the columns file, and label or events."
    )


def warn_of_triggers(recordings: Recordings, expected: Expected) -> None:
    triggers = [name for name in recordings.channel_names if TRIGGERS.fullmatch(name.partition(" [")[0])]
    if triggers and expected.labels and not expected.chosen_channels:
        recordings.warn(
            f"channel {triggers[0]!r} may give the labels away: name the others in --data.channels"
        )


def _read(recording: Path, named: Path | None) -> tuple[dict[str, Found], str]:
    """The recording's events by their sort, and where they are from."""
    source = named or hypnogram(recording) or label_track(recording) or recording
    if source.suffix.lower() in (".edf", ".bdf"):
        note = "the annotations" if source == recording else "annotation files" if named else "hypnograms"
        return {"": edf_events(source, recording)}, note
    if is_label_track(source):
        return {"": track_events(source)}, "label tracks"
    if KINDS[recording.suffix.lower()] == "WFDB" and source.suffix.lower() not in (".csv", ".tsv", ".txt"):
        source = named or recording.with_suffix(".atr")
        return wfdb_events(source, recording) if source.is_file() else {}, f"{source.suffix} files"
    if named:
        advice = "Give each event a row of the file list, with its file, start, end and label."
        raise FileError(
            f"{named}: is not read as events; expected EDF+, BDF or WFDB annotations, or a label track. "
            f"{how_to_list_bids(recording, named) if named.name.endswith('events.tsv') else advice}"
        )
    return {}, ""
