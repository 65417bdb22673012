"""Each refusal of a format gives a way on. These tests take it, and run the very calls that are printed."""

import gzip
import json
import os
import pickle
import re
import shlex
import shutil
import sqlite3
import tarfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import edfio
import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import soundfile
import torch
import wfdb

from wetcow_torch import io
from wetcow_torch._files import formats
from wetcow_training.files import Expected, read_series

X, Y = np.random.default_rng(0).normal(size=(6, 8)).round(3), ["slow", "up"] * 3
FRAME = pandas.DataFrame(X, columns=[f"t{i}" for i in range(8)]).assign(label=Y)
RAMP = np.arange(100.0)
FORMATS = {*formats._STARTS.values(), *formats._MEMBERS.values()}
FORMATS |= {each for each in vars(formats).values() if isinstance(each, formats._Format)}
MODULES = {each.__name__: each for each in (edfio, np, os, pandas, scipy, soundfile, sqlite3, wfdb)}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("all/a").mkdir(parents=True)


def read(name, **options):
    return read_series(Path(name), Expected(**options))


def refusal(name, **options):
    with pytest.raises(ValueError) as error:
        read(name, **options)
    return str(error.value)


def calls(message):
    return re.findall("`(.*?)`", message)


def follow(message, **names):
    exec(calls(message)[0], MODULES | names)


def assert_is_the_table(name):
    found = read(name)
    np.testing.assert_allclose(np.stack(list(found.values))[..., 0], X, atol=1e-6)
    assert list(found.labels) == Y


def write_edf(name, *annotations, beside=None):
    whole, signal = (edfio.Bdf, edfio.BdfSignal) if name.endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
    signals = [signal(RAMP, 10, label=label) for label in ("Cz", beside) if label]
    whole(signals, annotations=[edfio.EdfAnnotation(*each) for each in annotations] or None).write(name)


@pytest.mark.parametrize("suffixes", [[".npz"], [".npy"], [".npz", ".mtx"]])
def test_every_format_has_advice_whose_calls_are_python(suffixes):
    for each in FORMATS:
        advice = formats._advice(Path("it's {a}.x"), each.advice, suffixes)
        assert len(advice.split()) > 3, f"{each.name} needs advice"
        for call in calls(advice):
            if call.startswith("ffmpeg"):
                assert shlex.split(call) == ["ffmpeg", "-i", "it's {a}.x", "it's {a}.wav"]
            else:
                compile(call, each.name, "exec")


def through_hdf5(path):
    with h5py.File(path, "w") as file:
        file["signals"], file["labels"] = X, Y
    with h5py.File(path) as file:
        return file["signals"][:], file["labels"][:]


def through_netcdf(path):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, size in zip("ab", X.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("signals", "d", ("a", "b"))[:] = X
    return X, Y


def through_pickle(path):
    Path(path).write_bytes(pickle.dumps((X, FRAME.label)))
    return pickle.loads(Path(path).read_bytes())


def through_torch(path):
    torch.save((torch.tensor(X), Y), path)
    return torch.load(path)


def through_json(path):
    Path(path).write_text(json.dumps({"signals": X.tolist(), "labels": Y}))
    return json.loads(Path(path).read_text()).values()


@pytest.mark.parametrize(
    "through", [through_hdf5, through_netcdf, through_pickle, through_torch, through_json]
)
def test_arrays_are_saved_as_many_series_or_one_recording_or_a_matrix(through):
    x, y = through("all/a/1.data")
    Path("list.csv").write_text("file,label\nall/a/1.data,a\n")
    alone, in_folder = refusal("all/a/1.data"), refusal("all")
    assert refusal("list.csv") == in_folder
    with pytest.raises(ValueError) as error:
        io.load_matrix("all/a/1.data")
    assert calls(str(error.value))[-1] == calls(in_folder)[-1]
    for message in (alone, in_folder):
        exec(calls(message)[-1], MODULES | {"x": x, "y": y})
    assert_is_the_table("all/a/1.npz")
    np.testing.assert_allclose(read("all").values[0], X, atol=1e-6)
    np.testing.assert_allclose(io.load_matrix("all/a/1.npy").to_dense(), X, atol=1e-6)


def to_sqlite(path):
    FRAME.to_sql("NAME", database := sqlite3.connect(path), index=False)
    database.close()


@pytest.mark.parametrize(
    "write",
    [
        to_sqlite,
        lambda path: FRAME.to_json(path, orient="records"),
        lambda path: FRAME.to_xml(path, index=False, parser="etree"),
    ],
)
@pytest.mark.parametrize(("name", "new"), [("t.data", "t.csv"), ("t.csv", "t-2.csv")])
def test_a_table_is_converted_and_never_overwritten(write, name, new):
    write(name)
    follow(refusal(name))
    assert_is_the_table(new)


@pytest.mark.parametrize(("start", "reader"), [(b"PAR1\x15", "read_parquet"), (b"ARROW1\0", "read_feather")])
def test_a_frame_keeps_its_index_of_times(monkeypatch, start, reader):
    """pandas needs pyarrow to read these, so only its frame is real."""
    frame = pandas.DataFrame({"v": X[0]}, pandas.date_range("2020", periods=8, freq="500ms"))
    monkeypatch.setattr(pandas, reader, {"all/a/1.data": frame}.get)
    Path("all/a/1.data").write_bytes(start)
    follow(refusal("all"))
    assert read("all").channel_names == ["v"] and read("all").gaps[0][0] == 0.5


def test_the_rows_of_an_arff_table_are_a_table():
    rows = FRAME.to_csv(header=False, index=False)
    Path("t.arff").write_text(f"% from Weka\n@relation t\n@attribute t0 numeric\n@data\n{rows}")
    assert "save the lines after @data as 't.csv'" in refusal("t.arff")
    Path("t.csv").write_text(rows)
    assert_is_the_table("t.csv")


def test_archives_are_unpacked():
    FRAME.to_csv("t.csv")
    with tarfile.open("t.tar", "w") as tar, zipfile.ZipFile("t.zip", "w") as archive:
        tar.add("t.csv")
        archive.write("t.csv")
    for name in ("t.gz", "t.bz2", "t.xz"):
        FRAME.to_csv(name)
    for name in ("t.tar", "t.zip", "t.gz", "t.bz2", "t.xz"):
        assert "Unpack it" in refusal(name)
    shutil.unpack_archive("t.zip", "out")
    assert_is_the_table("out/t.csv")
    Path("t.rds").write_bytes(gzip.compress(b"X\n\0\0\0\3"))
    assert "readRDS" in refusal("t.rds")


@pytest.mark.parametrize("kind", ["MP3", "OGG", "AIFF", "NIST", "AU", "CAF", "W64"])
def test_audio_is_converted_to_wav(kind):
    tone = np.sin(np.arange(8000) / 5)[:, None] * [0.5, 0.25]
    soundfile.write(f"all/a/1.{kind.lower()}", tone, 16000, format=kind)
    follow(refusal("all"))
    found = read("all")
    assert found.rate == 16000
    np.testing.assert_allclose(found.values[0][1000:7000], tone[1000:7000], atol=0.05)


def test_any_part_of_a_brainvision_recording_leads_to_its_header():
    Path("x.vhdr").write_text("Brain Vision Data Exchange Header File Version 1.0\n")
    Path("x.vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")
    Path("x.eeg").write_bytes(b"\xff\xfb\0\0")  # samples, which begin as MP3 does
    for name in ("x.vhdr", "x.vmrk", "x.eeg", "."):
        assert calls(refusal(name))[0].startswith("mne.io.read_raw('x.vhdr')")


@pytest.mark.parametrize("kind", [str, object])
def test_text_in_a_matlab_file_is_kept_with_the_groups(kind):
    scipy.io.savemat("t.mat", {"X": X, "y": np.array(Y, kind), "groups": [1, 1, 2, 2, 3, 3]})
    follow(refusal("t.mat"))
    assert_is_the_table("t.npz")
    assert read("t.npz").groups == list("112233")


def test_a_matlab_file_with_other_names_is_told_the_names():
    scipy.io.savemat("t.mat", {"trials": X, "labels": [1, 2] * 3})
    assert re.search(r"holds 'trials' \(6, 8\).*expected x.*labels y", refusal("t.mat"))
    scipy.io.savemat("t.mat", {"x": X, "y": [1, 2] * 3})
    assert list(read("t.mat").labels) == list("121212")


def test_the_segments_of_a_wfdb_record_are_joined():
    for name, part in (("r_1", RAMP[:40]), ("r_2", RAMP[50:])):
        wfdb.wrsamp(name, 10, ["uV"], ["II"], part[:, None], fmt=["16"], write_dir="all/a")
    Path("all/a/r_layout.hea").write_text("r_layout 1 10 0\n~ 0 1/uV 16 0 0 0 0 II\n")
    Path("all/a/r.hea").write_text("r/4 1 10 100\nr_layout 0\nr_1 40\n~ 10\nr_2 50\n")
    wfdb.wrann("r", "atr", np.array([20, 70]), ["N", "V"], write_dir="all/a")
    follow(refusal("all"))
    shutil.copy("all/a/r.atr", "joined")
    whole = read("joined", labels=False)
    np.testing.assert_allclose(whole.values[0][:, 0], np.where(RAMP // 10 == 4, np.nan, RAMP), atol=0.01)
    assert (whole.rate, whole.channel_names) == (10, ["II [uV]"])
    beats = read("joined", window=4, before=0)
    assert ([round(each[0, 0]) for each in beats.values], list(beats.labels)) == ([20, 70], ["N", "V"])


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("fault", ["gaps", "the same minimum and maximum"])
def test_an_edf_file_is_mended(suffix, fault):
    write_edf(name := f"x{suffix}", (1, 1, "cue"), beside="Pz" * (fault != "gaps"))
    content = Path(name).read_bytes()
    if fault == "gaps":
        content = content.replace(b"DF+C", b"DF+D").replace(b"+8\x14", b"+9\x14")
    else:
        content = content.replace(b"99      99      ", b"99      0       ")
    Path(name).write_bytes(content)
    message = refusal(name, labels=False)
    assert fault in message
    follow(message)
    np.testing.assert_allclose(read(f"x-2{suffix}", labels=False).values[0], RAMP[:, None], atol=0.01)


@pytest.mark.parametrize("source", ["bids", "bids/sub-1/eeg", "bids/sub-1/eeg/sub-1_eeg.edf", "mine.csv"])
def test_the_events_of_bids_become_a_file_list(source):
    Path("bids/sub-1/eeg").mkdir(parents=True)
    write_edf(f"{(stem := 'bids/sub-1/eeg/sub-1')}_eeg.edf")
    Path(f"{stem}_channels.tsv").write_text("name\ttype\nCz\tEEG\n")
    rows = "\ufeffonset\tduration\ttrial_type\n1\t2\tleft\n4\t1\tn/a\n6\tn/a\tright\n"
    Path(f"{stem}_events.tsv").write_text(rows, encoding="utf-8")
    Path("mine.csv").write_text(f"file,events\n{stem}_eeg.edf,{stem}_events.tsv\n")
    follow(refusal(source, window=10))
    found = read("list.csv", window=10)
    assert [round(each[0, 0]) for each in found.values] == [10, 20, 55]
    assert list(found.labels) == ["left", "left", "right"]


def test_the_tables_of_bids_are_not_taken_for_its_recordings():
    Path("all/a/sub-1_events.tsv").write_text("onset\tduration\n1.5\t2\n4.5\t1\n")
    Path("all/a/sub-1_eeg.vhdr").write_text("Brain Vision Data Exchange Header File Version 1.0\n")
    assert "BrainVision" in refusal("all")
    write_edf("all/a/sub-1_eeg.bdf")
    assert read("all").names == ["a/sub-1_eeg.bdf"]


def test_triggers_in_place_of_annotations_are_named():
    write_edf("x.bdf", beside="Status")
    (call,) = calls(refusal("x.bdf", window=10))
    assert call.startswith("raw = mne.io.read_raw('x.bdf', stim_channel='Status'); e = mne.find_events(raw);")
    from_mne = {"raw": SimpleNamespace(info={"sfreq": 10}), "e": np.array([[30, 0, 7]])}
    exec(call.split("; ")[-1], MODULES | from_mne)
    found = read("list.csv", window=10, before=0)
    assert (round(found.values[0][0, 0]), list(found.labels), found.channel_names) == (30, ["7"], ["Cz"])


def test_what_mne_adds_to_an_export_is_no_class_or_gets_a_warning():
    marks = (1, 1, "left"), (3, 1, "BAD_blink"), (5, 0, "EDGE boundary"), (9.4, 0.6, "BAD_ACQ_SKIP")
    write_edf("x.edf", *marks, beside="STI 014")
    found = read("x.edf", window=5, before=0)
    assert list(found.labels) == ["left"]
    for note in ("kept the padding", "'STI 014' may give the labels away", "'BAD_blink' is no class"):
        assert note in found.note
    assert "labels away" not in read("x.edf", window=5, chosen_channels=["Cz"]).note
