"""EDF annotations, audio, clocks and layouts, as recorders and other programs write them."""

import re
import struct
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pandas
import pytest
import soundfile
from scipy.io import savemat

from wetcow_training.files import Expected, read_series

RAMP = np.arange(100.0)
TONE = 0.5 * np.sin(np.arange(9000) / 5)
NIGHT = datetime(2020, 1, 1, 22)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, **options):
    return read_series(Path(name), Expected(**options))


def follow(name, **options):
    with pytest.raises(ValueError) as error:
        read(name, **options)
    exec(re.search("`(.*?)`", str(error.value))[1], {"edfio": edfio, "numpy": np, "pandas": pandas})
    return str(error.value)


def write_edf(name, *marks, values=RAMP, rate=10, **options):
    whole, signal = (edfio.Bdf, edfio.BdfSignal) if name.endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
    signals = [] if values is None else [signal(values, rate, label="C3")]
    whole(signals, annotations=[edfio.EdfAnnotation(*each) for each in marks] or None, **options).write(name)


def replace(name, old, new):
    content = Path(name).read_bytes()
    assert old in content
    Path(name).write_bytes(content.replace(old, new))


def events(name):
    found = read(name, window=5, before=0)
    return list(zip(found.spans[::2], found.labels, strict=True))


def test_an_annotation_of_some_channels_is_one_event_of_its_class():
    write_edf("x.edf", (1, 0, "spike@@C3"), (1, 0, "spike@@C4"), (3, 0, "spike@@C4"), (5, 0, "blink"))
    assert events("x.edf") == [(10, "spike"), (30, "spike"), (50, "blink")]


@pytest.mark.parametrize(
    "mark", ["BAD_blink", "bad_blink", "bad blink", "BAD", "Bad Interval/", "BAD_{x}@@C3"]
)
def test_a_bad_mark_is_no_class(mark):
    write_edf("x.edf", (1, 1, "badminton"), (3, 1, mark))
    assert events("x.edf") == [(10, "badminton")]
    note = read("x.edf", window=5).note
    assert f"warning: {mark.split('@')[0]!r} is no class" in note and "'badminton' is read as a class" in note


@pytest.mark.parametrize("name", ["x.edf", "x.bdf"])
def test_annotations_in_latin_1_or_on_two_lines(name):
    write_edf(name, (0.5, 1, "XtX"), (3, 1, "two\nlines"), (5, 1, "naïve"))
    replace(name, b"XtX", "été".encode("latin-1"))
    replace(name, b"DF+C", b"DF+D")
    replace(name, f"{name[2:].upper()} Annotations".encode(), b"EDF Annotations")
    assert events(name) == [(5, "été"), (30, "two lines"), (50, "naïve")]
    found = read(name, window=5)
    assert found.channel_names == ["C3"] and "Latin-1" in found.note


def test_onsets_count_from_the_first_sample():
    write_edf("x.edf", (1, 0, "cue"), starttime=NIGHT.replace(microsecond=700_000).time())
    assert events("x.edf") == [(10, "cue")]


@pytest.mark.parametrize(
    ("late", "dated", "minute", "note"),
    [
        (25, True, 1500, "moved by +90,000 s"),
        (13, True, 780, "moved by +46,800 s"),
        (0, True, 0, None),
        (2, False, 0, "taken to start with their recordings"),  # at midnight, as edfio leaves it
        (3, False, 180, "warning: the events of 1 of the annotation files are moved by +10,800 s"),
        (13, False, 780, "a date is blank"),
        (24 * 400 + 1, True, 60, "their dates are far"),
    ],
)
def test_a_hypnogram_is_placed_by_its_date_and_time(late, dated, minute, note):
    own = NIGHT + timedelta(hours=late)
    first = {"recording": edfio.Recording(startdate=NIGHT.date()), "starttime": NIGHT.time()}
    write_edf("n-PSG.edf", values=np.arange(2880.0), rate=1 / 60, data_record_duration=3600, **first)
    day = edfio.Recording(startdate=own.date() if dated else None)
    write_edf("n-Hypnogram.edf", (0, 600, "W"), values=None, recording=day, starttime=own.time())
    assert events("n-PSG.edf") == [(minute, "W")]
    found = read("n-PSG.edf", window=5)
    assert note in found.note if note else "moved" not in found.note


@pytest.mark.parametrize(("seconds", "records"), [(0.1, 73), (0.5, 7)])
def test_short_records_are_unbroken_or_joined_as_advised(seconds, records):
    values = np.arange(round(20 * seconds * records), dtype=float)
    write_edf("x.edf", (0, 0, "a"), values=values, rate=20, data_record_duration=seconds)
    replace("x.edf", b"EDF+C", b"EDF+D")
    assert len(read("x.edf", labels=False).values[0]) == len(values)
    replace("x.edf", b"+3\x14\x14", b"+9\x14\x14")
    assert "with gaps" in follow("x.edf", labels=False)
    np.testing.assert_allclose(read("x-2.edf", labels=False).values[0][:, 0], values, atol=0.01)


@pytest.mark.parametrize(
    ("columns", "rows", "labels"),
    [
        ("duration\ttrial_type\tvalue", ["1\tstimulus\t7", "1\tstimulus\t9"], ["7", "9"]),
        ("duration\ttrial_type\tvalue", ["1\tn/a\tface", "1\tn/a\tNone"], ["face", "None"]),
        ("duration\ttrial_type\tvalue", ["1\tleft\t7", "1\tright\t9"], ["left", "right"]),
        ("duration\ttrial_type\tvalue", ["1\tcue\t7", "1\tCue \t9\nn/a\t1\tcue\t8"], ["7", "9"]),
        ("sample\tvalue", ["10\tface", "40\thouse"], ["face", "house"]),
    ],
)
def test_the_labels_of_bids_are_in_the_column_that_varies(columns, rows, labels):
    write_edf("sub-1_eeg.edf")
    Path("sub-1_events.tsv").write_text(f"onset\t{columns}\n1\t{rows[0]}\n4\t{rows[1]}\n")
    follow("sub-1_eeg.edf", window=5)
    assert events("list.csv") == list(zip([10, 40], labels, strict=True))


def assert_is_the_tone(name, warned=False):
    found = read(name, labels=False)
    np.testing.assert_allclose(found.values[0][:, 0], TONE, atol=1e-4)
    assert ("warning" in found.note) == warned


@pytest.mark.parametrize("stated", [0, 4000])
@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
def test_a_wav_file_is_read_past_a_header_that_states_too_little(kind, stated):
    soundfile.write("x.wav", TONE, 8000, format=kind)
    content = bytearray(Path("x.wav").read_bytes())
    at = content.index(b"ds64") + 16 if kind == "RF64" else content.index(b"data") + 4
    struct.pack_into("<I", content, at, stated)
    Path("x.wav").write_bytes(content)
    assert_is_the_tone("x.wav", warned=True)


@pytest.mark.parametrize("tail", [b"bext\4\0\0\0abcd", b"TAG" + b"x" * 125, b"ID3\3" + b"x" * 20, bytes(300)])
def test_what_follows_the_samples_is_no_sample(tail):
    soundfile.write("x.wav", TONE, 8000)
    Path("x.wav").write_bytes(Path("x.wav").read_bytes() + tail)
    assert_is_the_tone("x.wav")


@pytest.mark.parametrize(("tag", "unknown"), [(0, True), (5000, False), (10, True)])
def test_flac_of_unknown_length_or_behind_a_tag(tag, unknown):
    soundfile.write("x.flac", TONE, 8000)
    content = bytearray(Path("x.flac").read_bytes())
    if unknown:
        content[22:26] = bytes(4)
    head = b"ID3\3\0\0\0\0" + bytes(divmod(tag, 128)) + bytes(tag) if tag else b""
    Path("x.flac").write_bytes(head + content)
    assert_is_the_tone("x.flac")


@pytest.mark.parametrize(
    "text", ["0.0\t0.8\thum\n0.8\t2\tlow click\n", "0,0\t0,8\thum\r\n\\\t100\t900\r\n0,8\t2,0\tlow click\r\n"]
)
def test_a_label_track_labels_the_audio_beside_it(text):
    soundfile.write("take.wav", TONE[:30], 10)
    with pytest.raises(ValueError, match="label track beside each"):
        read(".", per_step=True)
    Path("take.txt").write_bytes(text.encode())
    Path("list.csv").write_text("file,events\ntake.wav,take.txt\n")
    for source in (".", "take.wav", "list.csv"):
        assert list(read(source, per_step=True).labels) == ["hum"] * 8 + ["low click"] * 12 + [""] * 10
    assert list(read(".", window=8).labels) == ["hum", "low click"]
    Path("take.txt").write_text("0\t1\thum\n1\t2\t\n50\t60\tfar\n")
    note = read(".", per_step=True).note
    assert "1 labels that have no text" in note and "1 events that lie outside" in note
    Path("take.txt").write_text("0\t1\thum\n2\t1\tback\n")
    with pytest.raises(ValueError, match="line 2"):
        read(".", per_step=True)
    Path("take.txt").write_text("My labels\n0\t1\thum\n")
    with pytest.raises(ValueError, match="line 1"):
        read(".", per_step=True)


def clocked(name, first, gap, end=1):
    Path("x.csv").write_text(f"{name},v\n" + "".join(f"{first + i * gap},{i % 7}\n" for i in range(300)))
    Path("list.csv").write_text(f"file,start,end,label\nx.csv,0,{end},a\nx.csv,{end},{2 * end},b\n")
    return read("list.csv", time_column=name)


@pytest.mark.parametrize(("unit", "name"), [(10**3, "time_ms"), (10**6, "t (usec)"), (10**9, "nanos")])
def test_a_clock_has_the_unit_of_its_name_or_of_its_unix_time(unit, name):
    unix = 1_700_000_000 * unit
    for found in (
        clocked("time", unix, unit // 50),
        clocked("time", unix, unit // 50, end=unit),  # The list counts as the clock does.
        clocked(name, 0, unit // 50),
    ):
        assert list(found.spans) == [0, 50, 50, 100] and "warning" not in found.note
    note = clocked("time", 0, unit // 50).note
    assert "warning: 2 events are shorter than a step" in note and "name it time_s, time_ms" in note


def test_seconds_on_a_clock_of_milliseconds_are_never_silent():
    assert "warning: every event is at the very start" in clocked("time", 0, 1000, end=150).note


def test_tables_that_state_different_rates_get_a_warning():
    for name, rate in (("a", 4), ("b", 4), ("c", 64)):
        assert name == "a" or "warning" not in read(".", labels=False).note
        np.savetxt(f"{name}.csv", [1.6e9, rate, *TONE[:40]], "%.3f")
    assert "warning: the files state different rates (4 Hz for a.csv, 64 Hz" in read(".", labels=False).note


@pytest.mark.parametrize(("source", "inner"), [(".", "Inertial Signals"), ("test", "Signals"), ("test", "")])
def test_a_file_for_each_channel_is_stacked_as_advised(source, inner):
    x = np.random.default_rng(0).normal(size=(6, 8, 3))
    for part in ("train", "test"):
        Path(part, inner).mkdir(parents=True)
        np.savetxt(f"{part}/y_{part}.txt", [1, 2] * 3, "%d")
        np.savetxt(f"{part}/subject_{part}.txt", [4, 4, 5, 5, 6, 6], "%d")
        for axis, values in zip("xyz", x.transpose(2, 0, 1), strict=True):
            np.savetxt(Path(part, inner, f"acc_{axis}_{part}.txt"), values, "%15.7e")
    assert "a file for each channel" in follow(source)
    found = read("test.npz")
    np.testing.assert_allclose(list(found.values), x, atol=1e-6)
    assert (list(found.labels), found.groups) == (list("121212"), list("445566"))
    assert Path("train.npz").exists() == (source == ".")


@pytest.mark.parametrize("shape", [(1, 20), (1, 20, 3)])
def test_a_matlab_file_of_one_series_with_a_label_for_each_step(shape):
    savemat("x.mat", {"x": np.ones(shape), "y": np.arange(20) // 10})
    assert list(read("x.mat", per_step=True).labels) == ["0"] * 10 + ["1"] * 10


def test_many_series_in_a_matlab_file_are_brought_to_the_training_rate():
    x = np.sin(np.arange(400).reshape(2, 200) / 20)
    savemat("x.mat", {"x": x, "y": [1, 2], "fs": 200})
    assert read("x.mat").rate == 200
    np.testing.assert_allclose(np.squeeze(list(read("x.mat", rate=100.0).values)), x[:, ::2], atol=0.02)
    savemat("x.mat", {"x": x, "y": x > 0, "fs": 200})
    with pytest.raises(ValueError, match="training series are at 100 Hz"):
        read("x.mat", rate=100.0)
