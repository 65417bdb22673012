"""File lists, the events that label stretches of recordings, and the formats that labs keep."""

import datetime
import struct
import sys

import edfio
import numpy as np
import pytest
import soundfile
import wfdb
from scipy.io import savemat

from wetcow_training.data import splits
from wetcow_training.files import Expected, read_series

UNLABELLED = Expected(labels=False)
RAMP = np.arange(100.0)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        (tmp_path / name).mkdir()


@pytest.fixture
def listed(tmp_path):
    """Reads a list of ramps, whose values are their steps' numbers."""
    for name in "ab":
        np.save(f"{name}/1.npy", RAMP)
        soundfile.write(f"{name}.wav", RAMP, 10, subtype="FLOAT")
        (tmp_path / f"{name}.csv").write_text("time_ms,v\n" + "".join(f"{100 * i},{i}\n" for i in range(100)))

    def read(text, **options):
        (tmp_path / "list.csv").write_text(text)
        return read_series(tmp_path / "list.csv", Expected(**options))

    return read


def ends(read):
    return [(round(each[0, 0]), round(each[-1, 0])) for each in read.values]


def steps(read):
    return "".join("." if x != x else read.labels.names[int(x)] for x in read.labels.values)


def write_edf(path, *annotations):
    bdf = path.suffix == ".bdf"
    signals = [(edfio.BdfSignal if bdf else edfio.EdfSignal)(RAMP, 10, label="Cz", physical_dimension="uV")]
    signals += [edfio.BdfSignal(RAMP, 10, label="Status")] * bdf
    marks = [edfio.EdfAnnotation(*each) for each in annotations]
    (edfio.Bdf if bdf else edfio.Edf)(signals, annotations=marks or None).write(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "file,label\na/1.npy,a\nb/1.npy,b\n",
        "My study\n\nKind;File\na;a\\1.npy\nb;b\\1.npy\n",
        '"","file","age","class"\n"1","a/1.npy",31,"a"\n"2","b/1.npy",47,"b"\n',
    ],
)
def test_a_list_gives_what_a_folder_does(listed, tmp_path, text):
    read = listed(text)
    assert read.folder and read.digest() == read_series(tmp_path, Expected()).digest()


def test_targets_groups_and_lists_with_no_labels(listed):
    text = "file;subject;score\na.wav;ann;0,5\nb.wav;ann;1,25\n"
    read = listed(text, task="regression", column="score", group_column="subject")
    assert (list(read.labels), read.groups, read.rate) == ([0.5, 1.25], ["ann", "ann"], 10)
    assert "give --data.group_column subject" in listed(text, task="regression").note
    assert listed("file\nb.wav\na.wav\n", labels=False).names == ["b.wav", "a.wav"]


def test_a_list_in_a_code_page_says_how_it_was_read(listed, tmp_path):
    (tmp_path / "old.csv").write_bytes("file,label\na.wav,café\n".encode("cp1252"))
    assert "cp1252's 'café'" in read_series(tmp_path / "old.csv", Expected()).note


def test_a_table_of_samples_may_name_its_series_by_their_files(listed):
    assert ends(listed("file,label,t1,t2,t3\na.wav,x,1,2,3\nb.wav,y,4,5,6\n")) == [(1, 3), (4, 6)]
    read = listed("file,label,low,high\nc.wav,x,1,2\nd.wav,y,4,5\n")
    assert ends(read) == [(1, 2), (4, 5)] and "if it is a file list" in read.note


@pytest.mark.parametrize(
    ("row", "unit"), [("a.wav,2,3.5", "seconds"), ("a.csv,2,3.5", "seconds"), ("a/1.npy,20,35", "steps")]
)
def test_stretches_are_series_or_windows_or_the_labels_of_steps(listed, row, unit):
    text = f"file,start,end,label\n{row},x\n"
    assert ends(read := listed(text)) == [(20, 34)] and f"start and end in {unit}" in read.note
    assert ends(listed(text, window=6)) == [(20, 25), (26, 31)]
    assert ends(listed(text, window=6, before=2)) == [(18, 23)]
    assert steps(listed(text, per_step=True)) == "." * 20 + "x" * 15 + "." * 65
    background = text + row.split(",")[0] + ",,,o\n"
    assert steps(listed(background, per_step=True)) == "o" * 20 + "x" * 15 + "o" * 65


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("file,label\na.wav,x\nc.wav,y", {}, "line 3, column 1: there is no file 'c.wav'"),
        ("file,label\na.wav,x\nb/../a.wav,y", {}, "line 2 again"),
        ("file,label\na.wav,x\nb.csv,y", {}, "one format"),
        ("file\na.wav", {}, "no labels"),
        ("file,hand,mood\na.wav,x,y", {}, "--data.label_column"),
        ("file,start,end,label\na.wav,20,35,x", {}, "has 100 steps; expected start and end in seconds"),
        ("file,start,end,label\na/1.npy,2,3.5,x", {}, "has a fraction"),
        ("file,start,end,label\na.wav,NA,1,x", {}, "the start is missing"),
        ("file,start,end,label\na.wav,3,1,x", {}, "before its start"),
        ("file,start,duration,label\na.wav,3,1,x", {"window": 4}, "'duration' would be ignored"),
        ("file,start,label\na.wav,3,x", {}, "--data.window"),
        ("file,start,label\na.wav,3,x", {"per_step": True}, "label no steps"),
        ("file,label\na.wav,x", {"window": 4, "before": 1}, "no events"),
        ("file,start,label\na.wav,3,x", {"window": 4, "before": 5}, "--data.before is 5"),
        ("file,start,y,g\na.wav,3,x,1\na.wav,3.1,x,2", {"window": 4, "group_column": "g"}, "another group"),
    ],
)
def test_faults_in_a_list(listed, text, options, message):
    with pytest.raises(ValueError, match=message):
        listed(text, **options)


@pytest.mark.parametrize("seed", range(4))
def test_windows_that_overlap_are_never_parted(listed, seed):
    rows = [f"{name}/1.npy,{i},{'xy'[i % 2]}\n" for i in range(96, 3, -1) for name in "ab"]
    read = listed("file,start,label\n" + "".join(rows), window=8)
    assert "4 steps before each event" in read.note
    classes = np.array([label == "x" for label in read.labels], int)
    parts = splits.hold_out(read, classes, {"test_fraction": 0.2, "val_fraction": 0.1}, seed)
    held = [{(read.origins[i], x) for i in part for x in read.values[i][:, 0]} for part in parts]
    assert all(held) and sum(map(len, held)) == len(set.union(*held))


@pytest.mark.parametrize("name", ["x.edf", "x.bdf"])
def test_annotations_label_windows_and_steps(tmp_path, name):
    path = write_edf(tmp_path / name, (1, 2, "r"), (5, None, "c"))
    read = read_series(path, Expected(window=10))
    assert (ends(read), list(read.labels)) == ([(10, 19), (20, 29), (45, 54)], ["r", "r", "c"])
    assert read.channel_names == ["Cz [uV]"]
    assert steps(read_series(tmp_path, Expected(per_step=True))) == "." * 10 + "r" * 20 + "." * 70
    assert len(read_series(path, UNLABELLED._replace(window=10)).values) == 10
    assert ends(read_series(path, UNLABELLED._replace(window=10, events=True))) == ends(read)


def test_class_folders_come_before_annotations(tmp_path):
    write_edf(tmp_path / "a/1.edf", (5, None, "c"))
    assert list(read_series(tmp_path, Expected(window=50)).labels) == ["a", "a"]
    assert list(read_series(tmp_path, Expected(window=50, before=0)).labels) == ["c"]
    np.save("beside.npy", RAMP)
    assert list(read_series(tmp_path, Expected(window=50)).labels) == ["a", "a"]


def test_a_hypnogram_is_found_or_named_and_may_start_later(tmp_path, listed):
    write_edf(tmp_path / "a/SC4001E0-PSG.edf")
    stages = [edfio.EdfAnnotation(*each) for each in ((0, 6, "W"), (6, 3, "R"), (9, 50, "Sleep stage ?"))]
    edfio.Edf([], annotations=stages, starttime=datetime.time(0, 0, 1)).write("a/SC4001EC-Hypnogram.edf")
    (tmp_path / "a/1.npy").unlink()
    read = read_series(tmp_path / "a", Expected(window=30))
    assert (ends(read), list(read.labels)) == ([(10, 39), (40, 69), (70, 99)], ["W", "W", "R"])
    text = "file,events\na/SC4001E0-PSG.edf,a/SC4001EC-Hypnogram.edf\n"
    assert listed(text, window=30).digest() == read.digest()
    assert read_series(tmp_path / "a", UNLABELLED).names == ["SC4001E0-PSG.edf"]


def test_wfdb_records_with_beats_rhythms_and_waves(tmp_path, monkeypatch):
    wfdb.wrsamp("r", 10, ["mV"], ["II"], RAMP[:, None] / 1000, fmt=["16"])
    wfdb.wrann("r", "atr", np.array([0, 20, 50, 60]), list("+N+V"), aux_note=["(N", "", "(B", ""])
    wfdb.wrann("r", "ii", np.array([10, 12, 14]), list("(p)"))
    for path in (tmp_path, tmp_path / "r.hea", tmp_path / "r.dat"):
        read = read_series(path, Expected(window=10, before=3))
        assert (ends(read), list(read.labels)) == ([(17, 26), (57, 66)], ["N", "V"])
    assert steps(read_series(tmp_path, Expected(per_step=True))) == "N" * 50 + "B" * 50
    (tmp_path / "list.csv").write_text("file,events\nr,r.ii\n")
    assert steps(read_series(tmp_path / "list.csv", Expected(per_step=True))) == "." * 10 + "ppppp" + "." * 85
    (tmp_path / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes()[:100])
    with pytest.raises(ValueError, match="cut short"):
        read_series(tmp_path / "r.hea", UNLABELLED)
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(ValueError, match="pip install wfdb"):
        read_series(tmp_path / "r.hea", UNLABELLED)


def test_flac_is_read_but_yields_to_a_copy_and_is_refused_if_cut(tmp_path):
    values = np.random.default_rng(0).uniform(-1, 1, 9000)
    soundfile.write(path := tmp_path / "a/1.flac", values, 8000)
    (tmp_path / "speakers.csv").write_text("name\nann\n")
    np.testing.assert_allclose(read_series(tmp_path, Expected()).values[0][:, 0], values, atol=1e-4)
    path.write_bytes(path.read_bytes()[:12000])
    with pytest.raises(ValueError, match="again"):
        read_series(tmp_path, Expected())
    np.save("a/1.npy", RAMP)
    assert read_series(tmp_path, Expected()).names == ["a/1.npy"]


def test_matlab_files_hold_one_recording_or_many_series(tmp_path):
    savemat("a/1.mat", {"eeg": np.stack([RAMP, RAMP]), "Fs": 10})
    savemat("b/1.mat", {"data": np.stack([RAMP, RAMP], 1), "t": RAMP, "Fs": 10})
    read = read_series(tmp_path, Expected())
    assert (ends(read), list(read.labels), read.rate) == ([(0, 99)] * 2, ["a", "b"], 10)
    assert "longer axis" in read.note
    arrays = {"x": RAMP.reshape(4, 25), "y": [1, 2, 1, 2]}
    savemat("all.mat", arrays)
    np.savez("all.npz", **arrays)
    assert len({read_series(tmp_path / name, Expected()).digest() for name in ("all.mat", "all.npz")}) == 1
    savemat("b/1.mat", {"u": RAMP, "v": RAMP})
    with pytest.raises(ValueError, match="variable named data"):
        read_series(tmp_path, Expected())


def test_the_advice_for_an_archive_in_a_folder_works(tmp_path):
    np.savez("a/1.npz", x=RAMP)
    with pytest.raises(ValueError, match=r"NumPy archive.*numpy\.save\("):
        read_series(tmp_path, Expected())
    np.save("a/1.npy", np.load("a/1.npz")["x"])
    assert ends(read_series(tmp_path, Expected())) == [(0, 99)]


@pytest.mark.parametrize("size", [0x7FFFF000 // 9 * 9, 0x80000000])
def test_a_wav_file_that_was_written_to_a_pipe(tmp_path, size):
    soundfile.write(path := tmp_path / "x.wav", np.zeros((10, 3)), 8000, subtype="PCM_24")
    header, mark, rest = path.read_bytes().partition(b"data")
    path.write_bytes(header + mark + struct.pack("<I", size) + rest[4:])
    assert read_series(path, UNLABELLED).values[0].shape == (10, 3)
