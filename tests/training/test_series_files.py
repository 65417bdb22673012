"""Series in .ts and .npz files, and what files of any format do when they are damaged or too large."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from file_kit import NAN, assert_holds, reader, refusal, seeded, table
from hypothesis import given, settings
from hypothesis import strategies as st

from wetcow_torch._files import limits
from wetcow_training.errors import InputError


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return reader(tmp_path_factory.mktemp("series"))


TAGS = "# made by hand\n@problemName demo\n@timeStamps false\n@classLabel true up down\n@data\n"
TS = TAGS + "1,2,?:4,5,6:up\n7,8:9:Down\n"
TIMED = TAGS.replace("false", "true")


def test_ts_has_channels_of_unequal_length(read):
    assert_holds(read(TS, "data.TS"), [[[1, 4], [2, 5], [NAN, 6]], [[7, 9], [8, NAN]]], ["up", "down"])


@pytest.mark.parametrize("stamp", ["{}", "2024-01-31 12:00:0{}"])
def test_ts_times_of_all_channels_are_merged_into_durations(read, stamp):
    line = "({},1),({},2):({},3),({},4):up\n".format(*map(stamp.format, (0, 5, 2, 5)))
    recordings = read(TIMED + line, "data.ts")
    assert_holds(recordings, [[[1, NAN], [NAN, 3], [2, 4]]], ["up"])
    np.testing.assert_array_equal(recordings.gaps, [[2, 3, NAN]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TAGS, "no series after a @data line"),
        (TS + "1,2:3", "line 8: has 1 channels before its label; expected 2"),
        (TS + "1:2:do", "line 8: the label 'do' is not in @classLabel"),
        (TS + "1:2,x:up", "line 8, channel 2, step 2: 'x' is not a real number"),
        (
            "@equalLength true\n@seriesLength 99999999999\n" + TS,
            "has 3 steps, but @seriesLength is 99999999999",
        ),
        ("@dimensions 99999999999\n" + TS, "expected 99999999999"),
        ("@dimensions two\n" + TS, "line 1: @dimensions is 'two'"),
        ("@targetLabel true\n" + TS, "the target is 'up'; regression needs a number"),
        (TIMED + "(1,2),(0,3):up", "step 2: the time does not rise"),
        (TIMED + "(1,2),(2,:up", "expected (time,value) pairs"),
        (TIMED + "(noon,2):up", "the time 'noon' is neither"),
    ],
)
def test_a_faulty_ts_file_gets_its_place_and_cause(read, text, message):
    assert message in refusal(read, text, "data.ts")


X = np.arange(12.0).reshape(2, 3, 2)


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + np.array([0, 1, 3]),
        np.array([[0, 1, 3], [10, 11, 0]], np.uint8),
        np.datetime64("2024-01-31") + np.array([0, 1000, 3000], "timedelta64[ms]"),
    ],
)
def test_npz_times_become_durations_and_padding_is_ignored(read, times):
    x = X.copy()
    x[1, 2] = np.inf
    recordings = read({"X": x, "y": [[1.0], [2.0]], "lengths": [3, 2], "times": times, "notes": [{}]})
    assert_holds(recordings, [X[0], X[1, :2]], "12")
    for found, wanted in zip(recordings.gaps, ([1, 2, NAN], [1, NAN]), strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X[0, 0]}, "x has shape (2,)"),
        ({"x": X.astype(str)}, "not numbers"),
        ({"y": [[1, 0], [0, 1]]}, "y has shape (2, 2); expected (2,)"),
        ({"y": [1, NAN]}, "x[1]: the label is missing"),
        ({"y": np.array(["a", "b"], object)}, "pickled objects, which are never loaded"),
        ({"lengths": [3, 4]}, "lengths[1] is 4; expected a whole number from 1 to 3"),
        ({"length": [3, 2]}, "Save it as lengths"),
        ({"x": np.ones((2, 5)), "times": [0.1] * 5}, "most steps have the same time"),
        ({"times": [0, 1]}, "times has shape (2,)"),
        ({"times": [0, 2, 1]}, "from 2 to 1 at step 3"),
        ({"times": [0, NAN, 1]}, "the time of step 2 is nan"),
    ],
)
def test_a_faulty_npz_file_gets_its_place_and_cause(read, arrays, message):
    assert message in refusal(read, {"x": X, "y": [1, 2]} | arrays)


def peak_memory(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_false_header_and_a_bomb_are_refused_before_they_are_allocated(read, monkeypatch):
    header, false, bomb = io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**4, 10**4)}
    )
    with zipfile.ZipFile(false, "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    np.savez_compressed(bomb, x=np.zeros((1000, 1000)), y=np.zeros(1000))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**6)

    def refuse():
        assert "claims 800,000,000 bytes" in refusal(read, false.getvalue(), "data.npz")
        assert "unpacks past the limit" in refusal(read, bomb.getvalue(), "data.npz")

    assert peak_memory(refuse) < 10**6


def test_channels_padded_to_one_length_count_towards_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    assert "past the limit of 1,000" in refusal(read, TAGS + "1," * 50 + "1:" * 50 + "up", "data.ts")


def test_memory_grows_linearly_with_one_long_series_among_short_ones(read):
    def peak(count):
        return peak_memory(lambda: read("a," + "1.5," * count + "\n" + "b,1.5,2\na,3,4.5\n" * count))

    assert peak(2000) < 12 * peak(200)


NPZ = io.BytesIO()
np.savez(NPZ, x=X, y=["a", "b"], lengths=[3, 2], times=[0, 1, 2])
SAMPLES = [
    ("data.csv", table("{i},{label},{row}", above=",label,0,1,2\n").encode()),
    ("data.csv", table("{row},{label}", "1212").encode()),
    ("data.ts", TS.encode()),
    ("data.ts", (TIMED + "(0,1),(1,2):(0,3):up\n").encode()),
    ("data.npz", NPZ.getvalue()),
]


@settings(seeded, max_examples=600)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.text(',;:\n"()?@ .-1ay', max_size=4)), max_size=3
    ),
    labels=st.booleans(),
)
def test_a_damaged_file_gives_series_or_one_line(read, sample, edits, labels):
    name, content = sample
    for place, cut, text in edits:
        start = int(place * len(content))
        content = content[:start] + text.encode() + content[start + cut :]
    try:
        recordings = read(content, name, labels=labels)
    except InputError as error:
        assert name in str(error) and "\n" not in str(error)
    else:
        assert len(recordings.values) == len(recordings.labels) > 0
        assert all(np.isfinite(each).any() and not np.isinf(each).any() for each in recordings.values)


def test_ts_lines_without_labels_may_end_in_a_colon(read):
    text = "@classLabel false\n@data\n1,2:3,4:\n5,6:7,8:\n"
    assert_holds(read(text, "data.ts", labels=False), [[[1, 3], [2, 4]], [[5, 7], [6, 8]]], ["", ""])


def test_ts_targets_imply_regression(read):
    recordings = read("@targetLabel true\n@data\n1,2:0.5\n3,4:-7\n", "data.ts")
    assert (recordings.task, list(recordings.labels)) == ("regression", [0.5, -7])
