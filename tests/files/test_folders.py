"""Folders of recordings, and single WAV and EDF files."""

import shutil
import tracemalloc

import edfio
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch._files import limits
from wetcow_training.files.recordings import Expected
from wetcow_training.files.series.read import read_series

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
UNLABELLED = Expected(labels=False)


def tone(rate, frequency=5, seconds=1):
    return 0.5 * np.sin(2 * np.pi * frequency * np.arange(rate * seconds) / rate)


def write_edf(path, *channels):
    """Each channel is (name, unit, rate, values)."""
    signals = [
        edfio.EdfSignal(x, rate, label=name, physical_dimension=unit) for name, unit, rate, x in channels
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, "start")]).write(path)


def write(path, values=None, rate=100, **options):
    values = tone(rate) if values is None else values
    values = values.reshape(len(values), -1)
    path.parent.mkdir(parents=True, exist_ok=True)
    names = [f"c{i}" for i in range(values.shape[1])]
    match path.suffix.lower():
        case ".wav" | ".flac":
            soundfile.write(path, values, rate, **options)
        case ".edf":
            write_edf(path, *((name, "uV", rate, x) for name, x in zip(names, values.T, strict=True)))
        case ".npy":
            np.save(path, values)
        case _:
            np.savetxt(path, values, delimiter=",", header=",".join(names), comments="")
    return path


@seeded
@given(
    suffix=st.sampled_from([".wav", ".WAV", ".edf", ".npy", ".csv", ".txt"]),
    names=st.permutations(["b/2", "a/10", "a/9", "é 1/x", "b/B"]),
    channels=st.integers(1, 3),
    strays=st.sets(
        st.sampled_from([".DS_Store", "a/._9.wav", "b/Thumbs.db", "a/README.txt", "__MACOSX/a/x.wav"])
    ),
    seed=st.integers(0, 99),
)
def test_any_folder_gives_its_recordings_in_the_order_of_their_names(
    tmp_path_factory, suffix, names, channels, strays, seed
):
    folder, rng = tmp_path_factory.mktemp("classes"), np.random.default_rng(seed)
    values = {name + suffix: rng.uniform(-1, 1, (10 * rng.integers(1, 4), channels)) for name in names}
    for name, each in values.items():
        write(folder / name, each, rate=10)
    for name in strays:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"\0\5\26\7")
    read = read_series(folder, Expected())
    assert (read.names, list(read.labels)) == (sorted(values), ["a", "a", "b", "b", "é 1"])
    for name, each in zip(read.names, read.values, strict=True):
        np.testing.assert_allclose(each, values[name], atol=1e-4)
    assert (f"skipped {len(strays)} other" in read.note) == bool(strays)
    assert read.rate == (10 if suffix.lower() in (".wav", ".edf") else None)


@pytest.mark.parametrize("layout", ["WAV", "WAVEX", "RF64"])
def test_every_wav_encoding_has_the_same_scale(tmp_path, layout):
    for encoding in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"):
        read = read_series(write(tmp_path / "x.wav", subtype=encoding, format=layout), UNLABELLED)
        np.testing.assert_allclose(read.values[0][:, 0], tone(100), atol=0.02)
        assert read.names == ["x.wav"]


def test_rates_are_brought_to_the_lowest_or_to_the_training_rate_without_aliasing(tmp_path):
    write(tmp_path / "a/slow.wav", rate=100)
    write(tmp_path / "b/fast.wav", tone(441) + tone(441, 130) / 2, rate=441)
    for expected, rate, note in (
        (Expected(), 100, "lowest rate; resampled 1 from 441 Hz"),
        (Expected(channels=1, rate=150), 150, "training rate; resampled 1 from 100 Hz, 1 from 441 Hz"),
    ):
        read = read_series(tmp_path, expected)
        assert read.rate == rate and note in read.note
        for values in read.values:
            np.testing.assert_allclose(values[15:-15, 0], tone(rate)[15:-15], atol=3e-3)
    with pytest.raises(ValueError, match=r"100 Hz and b/fast.wav at 441 Hz, but the training series have no"):
        read_series(tmp_path, Expected(channels=1))


def test_edf_channels_are_matched_by_name_unit_and_rate(tmp_path):
    cz, pulse = 80 * tone(100), 70 + tone(100, 1)
    write_edf(tmp_path / "1.edf", ("Cz", "uV", 100, cz), ("Pulse", "bpm", 100, pulse))
    write_edf(tmp_path / "2.edf", ("Pulse", "bpm", 50, pulse[::2]), ("CZ", "mV", 100, cz / 1000))
    read = read_series(tmp_path, UNLABELLED)
    assert read.channel_names == ["Cz [uV]", "Pulse [bpm]"] and "'Pulse' resampled from 50 Hz" in read.note
    np.testing.assert_allclose(read.values[1], np.stack([cz, pulse], 1), atol=0.03)
    trained = UNLABELLED._replace(channels=2, rate=100, channel_names=["Pulse [bpm]", "Cz [uV]"])
    later = read_series(tmp_path / "1.edf", trained)
    np.testing.assert_allclose(later.values[0], np.stack([pulse, cz], 1), atol=0.01)
    write_edf(tmp_path / "3.edf", ("Cz", "uV", 100, cz), ("Pulse", "Hz", 100, pulse))
    with pytest.raises(ValueError, match=r"3.edf: has Pulse \[Hz\] and lacks Pulse \[bpm\], unlike 1.edf"):
        read_series(tmp_path, UNLABELLED)


@pytest.mark.parametrize(
    ("text", "gaps"),
    [
        ("time,x,y\n0,1,2\n0.5,3,4\n2,5,6\n", [0.5, 1.5]),
        ("Walk 3\n\ny;Time (s);x\n2;0;1\n4;0,5;3\n6;2;5\n", [0.5, 1.5]),
        ("at,x,y\n2020-01-01 23:59:59,1,2\n2020-01-02 00:00:00,3,4\n2020-01-02 00:00:02,5,6\n", [1, 2]),
        (",x,y,label,who\n0,1,2,7,ann\n1,3,4,7,ann\n2,5,6,7,ann\n", None),
        ("# x y\n1.0 2.0\n3 4\n5 6\n", None),
    ],
)
def test_a_table_has_a_row_for_each_step_and_its_times_are_no_channel(tmp_path, text, gaps):
    (tmp_path / "walk.csv").write_text(text)
    read = read_series(tmp_path, UNLABELLED._replace(channel_names=["x", "y"]))
    assert read.values[0].tolist() == [[1, 2], [3, 4], [5, 6]]
    assert [each[:-1].tolist() for each in read.gaps] == ([gaps] if gaps else [])


def test_a_first_step_with_a_fault_is_not_taken_for_a_header(tmp_path):
    (tmp_path / "walk.csv").write_text("t,a,b\n#DIV/0!,9.5,0.5\n0.5,1.5,2\n1.5,3,1\n")
    with pytest.raises(ValueError, match="line 2"):
        read_series(tmp_path, UNLABELLED)


def test_windows_know_their_file(tmp_path):
    write(tmp_path / "a/1.npy", np.arange(7.0))
    read = read_series(tmp_path, Expected(window=3))
    assert [each[:, 0].tolist() for each in read.values] == [[0, 1, 2], [3, 4, 5]]
    assert (read.names, list(read.origins)) == (["a/1.npy:1", "a/1.npy:4"], [0, 0])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("train/a/1.wav test/a/1.wav", r"Use --data.source \S+train --data.test_source \S+test$"),
        ("all/a/1.wav all/b/1.wav", "one level down"),
        ("ann/a/1.wav bob/a/1.wav", "either may be its class"),
        ("1.wav 2.wav", "have no class"),
        ("a/1.wav b/1.npy", "one format"),
        ("a/1.wav a/2.flac", "2.flac: is FLAC, but a/1.wav is WAV"),
        ("a/1.pdf", "no recordings, only .pdf"),
    ],
)
def test_other_layouts_are_refused(tmp_path, names, message):
    for name in names.split():
        write(tmp_path / name)
    with pytest.raises(ValueError, match=message):
        read_series(tmp_path, Expected())


@settings(seeded, max_examples=100)
@given(
    name=st.sampled_from(["x.wav", "x.edf"]), at=st.integers(0, 2000), byte=st.none() | st.integers(0, 255)
)
def test_a_cut_file_is_refused_and_a_damaged_one_gives_series_or_one_line(tmp_path_factory, name, at, byte):
    path = write(tmp_path_factory.getbasetemp() / name)
    content = path.read_bytes()
    at %= len(content)
    path.write_bytes(content[:at] + (b"" if byte is None else bytes([byte]) + content[at + 1 :]))
    try:
        read_series(path, UNLABELLED)
    except ValueError as error:
        assert name in str(error) and "\n" not in str(error)
    else:
        assert byte is not None


@pytest.mark.parametrize("name", ["1.wav", "1.edf"])
@pytest.mark.parametrize(
    ("limit", "size", "message"),
    [("MAX_VALUES", 150_000, "past the limit of 150,000"), ("VALUES_IN_MEMORY", 300_000, "set TMPDIR")],
)
def test_the_limits_are_checked_before_samples_are_read(tmp_path, monkeypatch, name, limit, size, message):
    path = write(tmp_path / name, rate=200_000)
    shutil.copy(path, path.with_stem("2"))
    monkeypatch.setattr(limits, limit, size)
    full = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    tracemalloc.start()
    try:
        with pytest.raises((ValueError, OSError), match=message):
            read_series(tmp_path, UNLABELLED)
        assert tracemalloc.get_traced_memory()[1] < 400_000
    finally:
        tracemalloc.stop()


def test_a_first_step_that_counts_up_is_kept_with_a_warning(tmp_path):
    (tmp_path / "a.csv").write_text("0,1\n5,3\n2,8\n")
    recordings = read_series(tmp_path, UNLABELLED)
    assert recordings.values[0].tolist() == [[0, 1], [5, 3], [2, 8]]
    assert "warning: a first row that counts up is read as a step" in recordings.note
    (tmp_path / "a.csv").write_text("0,1\n5.5,3\n2,8\n")
    assert read_series(tmp_path, UNLABELLED).values[0].tolist() == [[5.5, 3], [2, 8]]
