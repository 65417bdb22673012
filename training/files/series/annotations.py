"""The events that recordings bring with them, in their own files or in files beside them."""

import re
from collections.abc import Sequence
from pathlib import Path

from wetcow_torch._files.limits import FileError

from ..events import Event, Events, in_steps
from ..recordings import Expected, Recordings
from ..series.edf import TRIGGERS, edf_events, trigger_channel
from ..series.listing import KINDS, bids_events, how_to_list, how_to_list_bids, hypnogram
from ..series.physionet import wfdb_events

ANNOTATED = ("EDF", "BDF", "WFDB")


def read_annotations(
    recordings: Recordings, files: Sequence[tuple[Path, Path | None]], expected: Expected
) -> Events:
    """Events in steps, for each recording and any file that was named for its events.

    Recordings that need no labels may all lack events. Then there are none, and they are cut as any others.
    """
    events, notes = [], dict[str, None]()
    for row, (recording, named) in enumerate(files):
        found, note = _read(recording, named, expected)
        events.append(in_steps(recordings, row, found))
        notes |= {note: None} if found else {}
    bare = [recording for (recording, _), own in zip(files, events, strict=True) if not own]
    if len(bare) == len(files) and not expected.labels:
        recordings.warn("no annotations, so the windows follow one another and are not cut at events")
        return []
    if len(bare) == len(files):
        raise FileError(f"{bare[0]}: has no label and no annotations{_way_to_labels(bare[0])}")
    recordings.notes.append(f"{sum(map(len, events)):,} events from {' and '.join(notes)}")
    if bare:
        recordings.warn(f"{len(bare):,} of the recordings, such as {bare[0].name}, have no events to use")
    if expected.labels:
        _warn_of_bad_marks(recordings, events)
    return events


def _way_to_labels(recording: Path) -> str:
    if events := bids_events(recording):
        return f", and {events.name} is not read. {how_to_list_bids(recording, events)}"
    if recording.suffix.lower() in (".edf", ".bdf") and (name := trigger_channel(recording)):
        first = f"raw = mne.io.read_raw({str(recording)!r}, stim_channel={name!r}); e = mne.find_events(raw)"
        advice = how_to_list(recording, "e[:, 0] / raw.info['sfreq']", "e[:, 2]", first)
        return f", and the triggers in its channel {name!r} are not read. {advice}"
    return (
        "; expected its own, a hypnogram or a WFDB .atr file. Sort the recordings into a folder for each "
        "class, or list them in a table with the columns file, and label or events."
    )


def warn_of_triggers(recordings: Recordings, expected: Expected) -> None:
    triggers = [name for name in recordings.channel_names if TRIGGERS.fullmatch(name.partition(" [")[0])]
    if triggers and expected.labels and not expected.chosen_channels:
        recordings.warn(
            f"channel {triggers[0]!r} may give the labels away: name the others in --data.channels"
        )


def _warn_of_bad_marks(recordings: Recordings, events: Events) -> None:
    """MNE takes these for no class, and drops the epochs that they overlap."""
    labels = {str(event.label) for own in events for event in own}
    if bad := sorted(label for label in labels if re.match("BAD[_ ]", label)):
        recordings.warn(
            f"{bad[0][:40]!r} is read as a class, and rejects nothing: to choose the events, list them in a "
            "table with the columns file, start, end and label"
        )


def _read(recording: Path, named: Path | None, expected: Expected) -> tuple[list[Event], str]:
    kind = KINDS[recording.suffix.lower()]
    source = named or hypnogram(recording) or recording
    if source.suffix.lower() in (".edf", ".bdf"):
        note = "the annotations" if source == recording else "annotation files" if named else "hypnograms"
        return edf_events(source, recording), note
    if kind == "WFDB" and source.suffix.lower() not in (".csv", ".tsv", ".txt"):
        source = named or recording.with_suffix(".atr")
        return wfdb_events(source, recording, bool(expected.per_step)) if source.is_file() else ([], "")
    if named:
        advice = "Give each event a row of the file list, with its file, start, end and label."
        raise FileError(
            f"{named}: is not read as events; expected EDF+ or BDF annotations, or those of a WFDB record. "
            f"{how_to_list_bids(recording, named) if named.name.endswith('events.tsv') else advice}"
        )
    return [], ""
